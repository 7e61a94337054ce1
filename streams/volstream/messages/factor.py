"""The messages of `portfolio.factors`, the internal topic that feeds portfolios and books."""

from typing import ClassVar

from volstream.messages.output import Message


class FactorClose(Message, tag="factor", kw_only=True):
    """One daily, weekly or monthly close of a symbol that a portfolio depends on."""

    topic: ClassVar[str] = "portfolio.factors"

    portfolio: str
    symbol: str
    bar: str
    time: str  # an ISO date
    close: float
    annualized: dict[int, float] | None  # the combined forecast by horizon, once there is one
    volatility: dict[int, float] | None = None  # the same forecast, as it was published
    difference: bool = False  # `annualized` is in the units of the quotes, not of log returns
    correction: bool = False  # it replaces a close that was sent before
    suspect: bool = False  # it may be in a wrong unit, or follow a split without notice
    # The previous close times this is comparable with this one: splits and dividends.
    adjustment: float = 1.0
    split: float = 1.0  # new shares for each old one: the part of `adjustment` that is no dividend
    event_volatility: float = 0.0  # the part of the one-bar `volatility` that events add

    @property
    def key(self) -> str:
        return self.portfolio


class FactorPreview(Message, tag="factor_preview", kw_only=True):
    """A symbol's provisional forecast inside a day, for a book."""

    topic: ClassVar[str] = FactorClose.topic

    portfolio: str
    symbol: str
    time: str  # the date of the open bar
    as_of: str  # the latest tick
    change: float  # the return since the previous close
    volatility: dict[int, float] | None

    @property
    def key(self) -> str:
        return self.portfolio
