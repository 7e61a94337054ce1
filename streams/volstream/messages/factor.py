"""The messages of `portfolio.factors`, the internal topic that feeds Cost-at-Risk."""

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
    difference: bool = False  # `annualized` is in the units of the quotes, not of log returns
    correction: bool = False  # it replaces a close that was sent before
    suspect: bool = False  # it may be in a wrong unit, or follow a split without notice
    # The previous close times this is comparable with this one: splits and dividends.
    adjustment: float = 1.0

    @property
    def key(self) -> str:
        return self.portfolio
