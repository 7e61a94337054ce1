"""The messages of `forecasts.volatility`."""

from typing import Any, ClassVar, Literal

import msgspec

from volstream.messages.output import Message

Status = Literal["warming_up", "ok", "degraded"]
Units = Literal["log_return", "difference"]


class Risk(msgspec.Struct, gc=False):
    """Losses are positive: `long` loses when the price falls, `short` when it rises."""

    level: float
    horizon: int
    var_long: float
    es_long: float
    var_short: float
    es_short: float


class ModelForecast(msgspec.Struct, omit_defaults=True, gc=False):
    volatility: dict[int, float]
    weight: float  # in the combination at the shortest horizon
    details: dict[str, Any] | None = None


class UpcomingEvent(msgspec.Struct, gc=False):
    event: str  # its kind
    time: str
    bars: int  # ahead: 1 is the next
    volatility: float  # of the move that it adds, on its bar and the next together


class Forecast(Message, tag="volatility", kw_only=True):
    """`volatility[h]` is the standard deviation of the return summed over the next h bars."""

    topic: ClassVar[str] = "forecasts.volatility"

    symbol: str
    bar: str
    time: str  # the bar's date; for an intraday bar, the moment it opened
    open: float | None = None
    high: float | None = None
    low: float | None = None
    close: float
    change: float = msgspec.field(name="return")
    gap: float | None = None  # over the night before an intraday bar; no part of `return`
    realized_variance: float | None = None
    periods: int = 1  # how many bars the return spans, where some were missing
    provisional: bool = False
    as_of: str | None = None  # the latest tick in a provisional forecast
    revision: int = 0  # how often a correction has replaced this bar's forecast
    revised_returns: dict[str, float] | None = None  # of earlier bars, by `time`, if they are few
    status: Status
    units: Units | None = None  # of returns, volatility, VaR and ES; the first release had none
    reasons: list[str] | None = None
    volatility: dict[int, float] | None
    annualized: dict[int, float] | None
    # Of the gaps over the nights and weekends within each horizon. VaR and ES include them.
    gap_volatility: dict[int, float] | None = None
    # Within the longest horizon, nearest first. With `list` as its factory, [] would be left out.
    events: list[UpcomingEvent] = msgspec.field(default_factory=lambda: [])  # noqa: PIE807
    event_volatility: dict[int, float] | None = None  # the part of `volatility` that events add
    implied_volatility: float | None = None  # of this bar, as a decimal
    relative: float | None = None  # the forecast over its own recent level: 1 is usual
    risk: list[Risk]
    models: dict[str, ModelForecast]

    @property
    def key(self) -> str:
        return self.symbol
