"""What `volstream demo --once` prints."""

from collections.abc import Mapping, Sequence
from statistics import median

from volstream.cli.console import print_table
from volstream.messages.car import Car
from volstream.web.dashboard_state import DashboardState
from volstream.web.series_view import SeriesView, breach_rates, headline_risk


def print_summary(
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


def _cost(car: Car) -> str:
    budget = f", budget {car.budget / 1e6:.1f}" if car.budget else ""
    return (
        f"{car.car / 1e6:.1f} million {car.currency} at {100 * car.level:g}% "
        f"(expected {car.expected_cost / 1e6:.1f}{budget}):\n"
        f"the interest of {car.portfolio} from {car.window.first} to {car.window.last}"
    )
