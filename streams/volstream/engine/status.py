"""The current status of each series, for metrics and pages."""

from dataclasses import dataclass

from volstream.engine.clock.hours import Hours
from volstream.engine.forecasting.series import BarSeries
from volstream.messages.forecast import Forecast


@dataclass(frozen=True, slots=True)
class SeriesStatus:
    """Times are by the wall clock, in microseconds since 1970."""

    symbol: str
    bar: str
    bar_length: int
    hours: Hours
    forecast: Forecast  # of the last closed bar
    updated_at: int
    firing: dict[str, str]  # the severity of each kind of alert that is firing
    fired: dict[str, int]  # how often each kind has fired
    fired_at: dict[str, int]  # and when it last did
    losses: dict[str, float]  # running one-bar QLIKE, by model and "combined"
    failures: dict[str, int]  # bars on which a model was left out
    breaches: dict[str, int]  # of the highest one-bar VaR, by side, among the last `judged` returns
    judged: int


def status_of(series: BarSeries) -> SeriesStatus | None:
    """None before the first forecast."""
    forecaster = series.forecaster
    state, alerts = forecaster.state, forecaster.alerts.state
    if state.forecast is None:
        return None
    breaches, judged = forecaster.breaches.counts()
    return SeriesStatus(
        symbol=series.symbol,
        bar=series.grid.size.name,
        bar_length=series.grid.size.length,
        hours=series.grid.hours,
        forecast=state.forecast,
        updated_at=state.updated_at,
        firing={kind: firing.severity for kind, firing in dict(alerts.firing).items()},
        fired=dict(alerts.fired),
        fired_at=dict(alerts.fired_at),
        losses=forecaster.ensemble.losses(),
        failures=dict(forecaster.ensemble.failures),
        breaches=breaches,
        judged=judged,
    )
