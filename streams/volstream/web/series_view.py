"""What the live page shows of one symbol at one bar size, derived from its forecasts alone."""

import math
from array import array
from collections.abc import Iterable
from typing import Any, NamedTuple

from volstream.messages.forecast import Forecast, Risk
from volstream.times import parse_time

POINTS = 250
_COLUMNS = ("time", "close", "return", "var_long", "var_short", "near", "far")


class SeriesView:
    def __init__(self, first: Forecast) -> None:
        self.latest = first  # may be provisional
        self.closed: Forecast | None = None
        self.in_quote_units = False  # returns are differences, as for a yield
        self.tested = 0  # returns that had a VaR
        self.breaches = {"long": 0, "short": 0}
        self._losses: dict[str, tuple[float, int]] = {}  # the running QLIKE, and its count
        self._events: dict[int, str] = {}  # the kinds on a point, by its time
        self._points = array("d")  # rows of _COLUMNS; as objects, 10,000 symbols would take 700 MB

    def add(self, forecast: Forecast) -> None:
        time = parse_time(forecast.time)
        self.latest = forecast
        if forecast.units:
            self.in_quote_units = forecast.units == "difference"
        if forecast.provisional:
            return
        before, self.closed = self.closed, forecast
        if before is None or before.time != forecast.time:  # else it is a revision
            self._add_point(time, before, forecast)
        last, annualized = len(self._points) - len(_COLUMNS), forecast.annualized or {1: math.nan}
        self._points[last + 1] = forecast.close
        self._points[-2], self._points[-1] = (
            annualized[min(annualized)],
            annualized[max(annualized)],
        )
        self._set_return(last, forecast.change + (forecast.gap or 0))
        for earlier, change in (forecast.revised_returns or {}).items():
            if (moment := parse_time(earlier) // 1000) in (times := self._column("time")):
                self._set_return(times.index(moment) * len(_COLUMNS), change)

    def row(self) -> dict[str, Any]:
        """Its row in the list of symbols."""
        forecast = self.latest
        return {
            "symbol": forecast.symbol,
            "bar": forecast.bar,
            "status": forecast.status,
            "relative": forecast.relative,
            "annualized": (forecast.annualized or {}).get(1),
            "in_quote_units": self.in_quote_units,
            "trend": self._column("near")[-60:],
        }

    def detail(self) -> dict[str, Any]:
        """Each point has the VaR that was forecast for its return, one bar earlier."""
        return {
            "forecast": self.latest,
            "risk": headline_risk(self.latest),
            "in_quote_units": self.in_quote_units,
            "losses": {name: loss for name, (loss, _) in self._losses.items()},
            "points": {name: self._column(name) for name in _COLUMNS},
            "events": [self._events.get(int(time)) for time in self._column("time")],
        }

    def _add_point(self, time: int, before: Forecast | None, forecast: Forecast) -> None:
        """Sets its time and the VaR that was forecast for it; `add` sets the rest."""
        limits = math.nan, math.nan
        if forecast.units is None and before:
            self._infer_units(before, forecast)
        if before and forecast.periods == 1:
            self._score(before, forecast.change)
            if risk := headline_risk(before):
                limits = risk.var_long, risk.var_short
                self.tested += 1
        self._points.extend((time // 1000, math.nan, math.nan, *limits, math.nan, math.nan))
        del self._points[: -POINTS * len(_COLUMNS)]
        if before and (kinds := _passed_events(before, forecast)):
            kept = {at: text for at, text in self._events.items() if at >= self._points[0]}
            self._events = kept | {time // 1000: ", ".join(kinds)}

    def _set_return(self, start: int, change: float) -> None:
        """`start` is the point's position in `_points`. Updates the counts of breaches."""
        old, var_long, var_short = self._points[start + 2 : start + 5]
        self.breaches["long"] += (change < -var_long) - (old < -var_long)
        self.breaches["short"] += (change > var_short) - (old > var_short)
        self._points[start + 2] = change

    def _column(self, name: str) -> list[float]:
        return self._points[_COLUMNS.index(name) :: len(_COLUMNS)].tolist()

    def _infer_units(self, before: Forecast, forecast: Forecast) -> None:
        """For older messages, which have no `units`: is the return a difference of closes?"""
        if total := forecast.change + (forecast.gap or 0):
            self.in_quote_units = math.isclose(total, forecast.close - before.close, rel_tol=1e-11)

    def _score(self, before: Forecast, change: float) -> None:
        volatilities = {name: model.volatility for name, model in before.models.items()}
        for name, by_horizon in (volatilities | {"combined": before.volatility or {}}).items():
            if (volatility := by_horizon.get(1)) and (ratio := (change / volatility) ** 2):
                mean, count = self._losses.get(name, (0.0, 0))
                count = min(count + 1, POINTS)
                self._losses[name] = mean + (ratio - math.log(ratio) - 1 - mean) / count, count


def _passed_events(before: Forecast, forecast: Forecast) -> list[str]:
    """Those that were due, and are no longer ahead. A holiday may bring one a bar nearer."""
    ahead = {(event.event, event.time) for event in forecast.events}
    return [
        event.event
        for event in before.events
        if (event.event, event.time) not in ahead
        if event.bars <= forecast.periods or event.time[:10] <= forecast.time[:10]
    ]


class BreachRates(NamedTuple):
    returns: int  # that had a VaR
    long: float
    short: float
    expected: float


def breach_rates(views: Iterable[SeriesView]) -> BreachRates | None:
    """Over all the series together. None if no return had a VaR."""
    levels = {view: risk.level for view in views if (risk := headline_risk(view.latest))}
    if not (count := sum(view.tested for view in levels)):
        return None
    long, short = (sum(v.breaches[side] for v in levels) / count for side in ("long", "short"))
    expected = sum(view.tested * (1 - level) for view, level in levels.items()) / count
    return BreachRates(count, long, short, expected)


def headline_risk(forecast: Forecast) -> Risk | None:
    """The one-bar VaR and ES of the highest level."""
    one_bar = [risk for risk in forecast.risk if risk.horizon == 1]
    return max(one_bar, key=lambda risk: risk.level, default=None)
