"""`volstream demo`: runs the bundled exchange rates, portfolio and book through the engine."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Annotated

import typer
from prometheus_client import CollectorRegistry

from volstream.cli.arguments import Host
from volstream.cli.console import notice, print_table, progress, until_stopped
from volstream.cli.options import BarSizes, Config, Models
from volstream.errors import UserError
from volstream.messages.alert import Alert
from volstream.messages.car import Car
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.monitoring.market import MarketCollector
from volstream.monitoring.pipeline import PipelineMetrics
from volstream.replay.batches import full_batches
from volstream.replay.bundled import (
    BOOK,
    CREDIT,
    PORTFOLIO,
    bundled_prices,
    early_and_late,
    paced_days,
)
from volstream.replay.parallel import usable_cores
from volstream.replay.pipeline import BATCH, Replay
from volstream.replay.precompile import precompile
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings
from volstream.web.book_view import BookView
from volstream.web.dashboard_state import DashboardState
from volstream.web.series_view import SeriesView, breach_rates, headline_risk
from volstream.web.server import DEFAULT_PORT, serving


def command(
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help=f"For the page and /metrics; 0 takes a free one.  [default: {DEFAULT_PORT}]",
        ),
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Run at full speed, print a summary, and exit.")
    ] = False,
    speed: Annotated[
        float, typer.Option(metavar="DAYS", help="Trading days a second, from 2020 on.")
    ] = 4,
    publish: Annotated[
        bool, typer.Option("--publish", help="Only send the prices to Kafka, for workers.")
    ] = False,
    host: Host = "127.0.0.1",
    models: Models = None,
    bars: BarSizes = None,
    config: Config = None,
) -> None:
    """Replay the European Central Bank's exchange rates since 2008, with a live page."""
    if not speed >= 0.001:
        raise UserError("--speed must be at least 0.001 days a second.")
    settings = _demo_settings(config, models, bars)
    if publish:
        from volstream.cli.demo_feed import publish_rates  # the other modes need no Kafka client

        with until_stopped():
            publish_rates(settings, None if once else speed)
        return

    demo = _Demo(settings)
    with ExitStack() as stack:
        if not once:
            stack.enter_context(until_stopped())
        if not once or port is not None:
            port = DEFAULT_PORT if port is None else port
            address = stack.enter_context(serving(demo.dashboard, host, port, demo.registry))
            notice(f"Live page: {address}  (metrics at /metrics; Ctrl-C stops it)")
        if once:
            demo.run_once()
        else:
            demo.run_live(speed)


class _Demo:
    def __init__(self, settings: Settings) -> None:
        self.dashboard = DashboardState(CREDIT)
        self.dashboard.activity = "Preparing the models"
        self.registry = CollectorRegistry()
        self._settings = settings
        self._replay: Replay | None = None  # created after the page is up, because it is slow
        self._metrics = PipelineMetrics(self.registry, lag_metrics={})
        self._metrics.ready.set(1)
        self._counted: Counter[str] = Counter()
        self._totals: Counter[str] = Counter()  # "bars", and the alerts that fired by kind
        self._speeds: list[float] = []  # bars a second, of each batch
        self.registry.register(MarketCollector(self._stages, settings.metrics))

    def run_once(self) -> None:
        prices = bundled_prices()
        replay = self._fast_forward(prices)
        self._show(replay, replay.finish())
        _print_summary(self.dashboard, str(prices[0].time), self._totals, self._speeds)
        if rejected := replay.counts["rejected"]:
            notice(f"{rejected:,} prices were rejected under these settings.")

    def run_live(self, speed: float) -> None:
        early, late = early_and_late(bundled_prices())
        replay = self._fast_forward(early)
        self.dashboard.activity = f"Replaying {speed:g} days a second"
        notice(f"{self.dashboard.activity}, from {late[0].time}.")
        for day in paced_days(late, speed):
            self._show(replay, replay.feed(day))
        self._show(replay, replay.finish())
        self.dashboard.activity = "The replay has ended"
        notice("The replay has ended. The page stays up until Ctrl-C.")
        while True:
            time.sleep(60)

    def _fast_forward(self, prices: list[Price]) -> Replay:
        with progress("Prices", len(prices)) as advance:
            if usable_cores() > 1:
                precompile(self._settings)
            replay = self._replay = Replay(self._settings)
            for batch in full_batches(prices, BATCH):
                started, bars = time.perf_counter(), self._totals["bars"]
                self._show(replay, replay.feed(batch))
                self._speeds.append((self._totals["bars"] - bars) / (time.perf_counter() - started))
                self.dashboard.activity = "Fast-forwarding"
                advance(len(batch))
        return replay

    def _show(self, replay: Replay, messages: list[Message]) -> None:
        self.dashboard.add(messages)
        self._metrics.count(replay.counts - self._counted, messages)
        self._counted = replay.counts.copy()
        for message in messages:
            if isinstance(message, Forecast) and not message.revision:
                self._totals["bars"] += 1
            elif isinstance(message, Alert) and message.state == "firing":
                self._totals[message.kind] += 1

    def _stages(self) -> list[object]:
        return [*self._replay.stages()] if self._replay else []


def _demo_settings(config: Path | None, models: str | None, bars: str | None) -> Settings:
    bundled = {"portfolios": [str(PORTFOLIO)], "books": [str(BOOK)]}
    return Settings(load_settings(config, models, bars).table | bundled)


def _print_summary(
    state: DashboardState, first_day: str, counts: Mapping[str, int], speeds: Sequence[float]
) -> None:
    """`counts` has "bars" and each kind of alert. `speeds` are bars a second, by batch."""
    views = [view for by_bar in state.views.values() for view in by_bar.values()]
    views.sort(key=lambda view: view.latest.relative or 0, reverse=True)
    if views:
        _print_symbols(views)
    lines = {
        "VaR": _coverage(views),
        "Alerts": f"{counts['shock']:,} shocks, {counts['spike']:,} spikes, "
        f"{counts['car_budget']:,} of Cost-at-Risk over budget",
        "Cost-at-Risk": "; ".join(map(_cost, state.cars.values())),
        "Book": "; ".join(map(_book, state.books.values())),
        # The median leaves out the batches that waited for the compiler.
        "Speed": f"{counts['bars']:,} bars since {first_day}, at {round(median(speeds), -1):,.0f} "
        "a second on one core",
    }
    for label, text in lines.items():
        if text:
            print(f"{label:14}{text}".replace("\n", "\n" + 14 * " "))
    print(f"\n{state.source}\nFor the live page: volstream demo")


def _print_symbols(views: Sequence[SeriesView]) -> None:
    first = views[0].latest
    horizons, risk = list(first.annualized or ()), headline_risk(first)
    level = f"{100 * risk.level:g}% " if risk else ""
    unit = "d" if first.bar == "1d" else f"×{first.bar}"
    several_sizes = len({view.latest.bar for view in views}) > 1

    def row(view: SeriesView) -> list[str]:
        forecast, risk = view.latest, headline_risk(view.latest)
        annualized = forecast.annualized or {}

        def amount(value: float | None, digits: int) -> str:
            if value is None:
                return "-"
            return f"{value:.3g}" if view.in_quote_units else f"{value:.{digits}%}"

        return [
            forecast.symbol + (f" {forecast.bar}" if several_sizes else ""),
            f"{forecast.close:g}",
            *(amount(annualized.get(horizon), 1) for horizon in horizons),
            f"{forecast.relative:.2f}×" if forecast.relative else "-",
            amount(risk.var_long if risk else None, 2),
            amount(risk.var_short if risk else None, 2),
        ]

    print_table(
        f"Annualized volatility and {level}VaR after the close of {first.time}",
        [
            *("Symbol", "Close"),
            *(f"Vol {horizon}{'' if several_sizes else unit}" for horizon in horizons),
            *("Relative", "VaR long", "VaR short"),
        ],
        map(row, views),
    )


def _coverage(views: Sequence[SeriesView]) -> str:
    if not (rates := breach_rates(views)):
        return ""
    return (
        f"breached by {rates.long:.2%} (long) and {rates.short:.2%} (short) "
        f"of {rates.returns:,} returns,\nagainst {rates.expected:.2%} expected"
    )


def _book(view: BookView) -> str:
    risk = view.latest
    if risk.var is None or not view.days:
        return ""
    return (
        f"{risk.var / 1e6:.2f} million {risk.currency} of {100 * risk.level:g}% VaR in {risk.book} "
        f"(undiversified {(risk.undiversified_var or 0) / 1e6:.2f}):\n"
        f"its loss exceeded the VaR on {view.breaches / view.days:.2%} of {view.days:,} days"
    )


def _cost(car: Car) -> str:
    budget = f", budget {car.budget / 1e6:.1f}" if car.budget else ""
    return (
        f"{car.car / 1e6:.1f} million {car.currency} at {100 * car.level:g}% "
        f"(expected {car.expected_cost / 1e6:.1f}{budget}):\n"
        f"the cost of {car.portfolio} from {car.window.first} to {car.window.last}"
    )
