"""Metrics of the market and the models. Each scrape reads the stages again, so a symbol that
has moved to another worker leaves no stale gauge."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, get_args, runtime_checkable

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from volstream.engine.join.stage import FactorStage
from volstream.engine.status import SeriesStatus
from volstream.messages.book import BookRisk
from volstream.messages.car import Car
from volstream.messages.forecast import Status
from volstream.monitoring import books
from volstream.monitoring.selection import CONCERNS, SeriesHealth, check_health, select_series
from volstream.settings.monitoring import MetricsSettings
from volstream.times import SECOND, parse_time, wall_clock

METRICS = {
    "volatility_annualized": "The combined volatility forecast, annualized.",
    "volatility_relative": "The one-bar forecast over its own recent level: 1 is usual.",
    "close": "The close of the last bar.",
    "value_at_risk": "Value-at-Risk, as a positive loss in log-return units.",
    "expected_shortfall": "Expected shortfall, as a positive loss in log-return units.",
    "var_breaches": "Breaches of the highest one-bar VaR among the last 250 returns.",
    "var_breaches_expected": "The expected number of breaches of that VaR on each side.",
    "alert_firing": "1 while the alert is firing, else 0.",
    "alert_age_seconds": "Time since the alert last fired.",
    "forecast_status": "Always 1; the label holds the status of the last forecast.",
    "forecast_age_seconds": "Time since the last forecast of a closed bar was made.",
    "forecast_age_bars": "The same in bars, counting only the time when the market was open.",
    "market_open": "1 while the symbol's market is open, else 0.",
    "model_weight": "The model's weight in the one-bar forecast.",
    "model_volatility_annualized": "The model's own one-bar forecast, annualized.",
    "model_qlike": "One-bar QLIKE loss over about the last 250 bars: lower is better.",
    "model_failures_total": "Bars on which the model failed and was left out.",
    "refit_failures_total": "Refits that failed; the previous parameters stayed in use.",
    "parameter_age_bars": "Bars since the model's parameters were last estimated.",
    "particle_effective_sample_size": "The particle filter's effective sample size.",
    "particle_hurst": "The particle filter's estimate of the Hurst exponent.",
    "served_network_age_seconds": "Time since the end of a network's training data.",
    "served_network_series": "Series whose last forecast came from this version of a network.",
    "series": "Series (a symbol at one bar size), by the status of their last forecast.",
    "series_of_concern": "Series that need attention, whether or not this scrape shows them.",
    "series_omitted": "Series that the limits in [metrics] leave out of this scrape.",
    "car": "Cost-at-Risk, in the portfolio's currency.",
    "car_expected_cost": "The expected cost, in the portfolio's currency.",
    "car_budget": "The portfolio's budget, where it has one.",
    "car_stale_factors": "Risk factors whose close was due and missing at the last valuation.",
    "car_age_seconds": "Time since the start of the day that was last valued.",
    **books.METRICS,
}

# Figures in a model's `details`, and their metrics.
_REFIT_DETAILS = {"refit_failures": "refit_failures_total", "parameter_age": "parameter_age_bars"}
_PARTICLE_DETAILS = {
    "effective_sample_size": "particle_effective_sample_size",
    "hurst": "particle_hurst",
}


@runtime_checkable
class _HasStatuses(Protocol):
    def statuses(self) -> list[SeriesStatus]: ...


@runtime_checkable
class _HasValuations(Protocol):
    def latest(self) -> list[Car]: ...


@runtime_checkable
class _HasBooks(Protocol):
    def books(self) -> list[tuple[BookRisk, set[str]]]: ...


class MarketCollector(Collector):
    """`stages` gives those that this process runs now."""

    def __init__(
        self,
        stages: Callable[[], Iterable[object]],
        settings: MetricsSettings,
        clock: Callable[[], int] = wall_clock,
    ) -> None:
        self._stages = stages
        self._settings = settings
        self._clock = clock

    def describe(self) -> Iterable[Metric]:
        return _Scrape(0).families.values()

    def collect(self) -> Iterable[Metric]:
        scrape, stages = _Scrape(self._clock()), list[object]()
        for stage in self._stages():
            stages += stage.parts if isinstance(stage, FactorStage) else [stage]
        statuses = (
            status
            for stage in stages
            if isinstance(stage, _HasStatuses)
            for status in stage.statuses()
        )
        all_series = [check_health(status, scrape.now) for status in statuses]
        full, brief = select_series(all_series, self._settings)
        for health in full + brief:
            scrape.add_health(health)
        for health in full:
            scrape.add_risk(health.status)
            scrape.add_models(health.status)
        scrape.add_totals(all_series, shown=len(full) + len(brief))
        for stage in stages:
            for car in stage.latest() if isinstance(stage, _HasValuations) else ():
                scrape.add_portfolio(car)
            for risk, firing in stage.books() if isinstance(stage, _HasBooks) else ():
                scrape.add_book(risk, firing)
        return scrape.families.values()


class _Scrape:
    def __init__(self, now: int) -> None:
        self.now = now
        self.families = {
            name: Metric(
                "volstream_" + name.removesuffix("_total"),
                text,
                "counter" if name.endswith("_total") else "gauge",
            )
            for name, text in METRICS.items()
        }

    def add_health(self, health: SeriesHealth) -> None:
        """What the alert rules read."""
        status, series = health.status, _labels(health.status)
        self._add("volatility_relative", status.forecast.relative, **series)
        self._add("forecast_status", 1, status=status.forecast.status, **series)
        self._add("forecast_age_seconds", self._age(status.updated_at), **series)
        self._add("forecast_age_bars", health.age_in_bars, **series)
        self._add("market_open", status.hours.is_open(self.now), **series)
        for kind in ("shock", "spike"):
            self._add("alert_firing", kind in status.firing, kind=kind, **series)
        for kind, moment in status.fired_at.items():
            self._add("alert_age_seconds", self._age(moment), kind=kind, **series)
        self._add("var_breaches_expected", health.expected_breaches, **series)
        for side, count in status.breaches.items():
            self._add("var_breaches", count, side=side, **series)
        for name, model in status.forecast.models.items():
            if model.details and model.details.get("refit_failures"):
                self._add_details(_REFIT_DETAILS, model.details, model=name, **series)

    def add_risk(self, status: SeriesStatus) -> None:
        forecast, series = status.forecast, _labels(status)
        self._add("close", forecast.close, **series)
        for horizon, value in (forecast.annualized or {}).items():
            self._add("volatility_annualized", value, horizon=str(horizon), **series)
        for risk in forecast.risk:
            point = {"level": str(risk.level), "horizon": str(risk.horizon), **series}
            self._add("value_at_risk", risk.var_long, side="long", **point)
            self._add("value_at_risk", risk.var_short, side="short", **point)
            self._add("expected_shortfall", risk.es_long, side="long", **point)
            self._add("expected_shortfall", risk.es_short, side="short", **point)

    def add_models(self, status: SeriesStatus) -> None:
        forecast, series = status.forecast, _labels(status)
        for name, loss in status.losses.items():
            self._add("model_qlike", loss, model=name, **series)
        for name in forecast.models.keys() | status.failures.keys():
            self._add("model_failures_total", status.failures.get(name, 0), model=name, **series)
        if not (forecast.annualized and forecast.volatility):
            return
        to_year = forecast.annualized[1] / forecast.volatility[1]
        for name, model in forecast.models.items():
            labels, details = {"model": name, **series}, model.details or {}
            self._add("model_weight", model.weight, **labels)
            self._add("model_volatility_annualized", model.volatility[1] * to_year, **labels)
            self._add_details(_PARTICLE_DETAILS, details, **labels)
            if not details.get("refit_failures"):  # else `add_health` has them
                self._add_details(_REFIT_DETAILS, details, **labels)

    def add_totals(self, all_series: Sequence[SeriesHealth], shown: int) -> None:
        statuses = Counter(each.status.forecast.status for each in all_series)
        for status in get_args(Status):
            self._add("series", statuses[status], status=status)
        concerns = Counter(concern for each in all_series for concern in each.concerns)
        for concern in CONCERNS:
            self._add("series_of_concern", concerns[concern], concern=concern)
        self._add("series_omitted", len(all_series) - shown)

        networks = Counter(
            (name, each.status.bar, str(model.details["version"]), model.details["trained_through"])
            for each in all_series
            for name, model in each.status.forecast.models.items()
            if model.details and "trained_through" in model.details
        )
        for (name, bar, version, trained_through), count in networks.items():
            network = {"model": name, "bar": bar, "version": version}
            age = self._age(parse_time(trained_through))
            self._add("served_network_age_seconds", age, **network)
            self._add("served_network_series", count, **network)

    def add_portfolio(self, car: Car) -> None:
        self._add("car", car.car, portfolio=car.portfolio)
        self._add("car_expected_cost", car.expected_cost, portfolio=car.portfolio)
        self._add("car_budget", car.budget, portfolio=car.portfolio)
        self._add("car_stale_factors", len(car.stale), portfolio=car.portfolio)
        self._add("car_age_seconds", self._age(parse_time(car.time)), portfolio=car.portfolio)

    def add_book(self, risk: BookRisk, firing: set[str]) -> None:
        for metric, value, labels in books.book_samples(risk, firing, self.now):
            self._add(metric, value, book=risk.book, **labels)

    def _add_details(
        self, metrics: dict[str, str], details: dict[str, float], **labels: str
    ) -> None:
        for figure, metric in metrics.items():
            self._add(metric, details.get(figure), **labels)

    def _add(self, metric: str, value: float | None, **labels: str) -> None:
        if value is not None:
            self.families[metric].add_sample("volstream_" + metric, labels, value)

    def _age(self, moment: int) -> float:
        return max(self.now - moment, 0) / SECOND


def _labels(status: SeriesStatus) -> dict[str, str]:
    return {"symbol": status.symbol, "bar": status.bar}
