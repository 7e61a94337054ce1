"""The input message."""

import msgspec

PRICES_TOPIC = "prices"


class Price(msgspec.Struct, omit_defaults=True, gc=False):
    """A close, a trade, a quote, a notice or an event of one symbol. Unknown fields are ignored.

    `time` is an ISO date or date-time, or an epoch in s, ms, µs or ns. A close with a date is that
    day's; a close with a moment ends the small bar that opened then, whose length `bar` may state.
    """

    symbol: str
    time: str | int | float
    open: float | None = None
    high: float | None = None
    low: float | None = None
    close: float | None = None
    price: float | None = None
    bid: float | None = None
    ask: float | None = None
    split: float | None = None
    realized_variance: float | None = None
    bar: str | None = None
    features: dict[str, float | None] | None = None
    dividend: float | None = None  # cash for a share, on the ex-date
    correction: bool = False  # it replaces the close, split or dividend of a closed bar
    implied_volatility: float | None = None  # annualized: 0.31 is 31%
    event: str | None = None  # the kind of event that is scheduled for `time`
    cancelled: bool | None = None  # that event will not take place
    moved_from: str | None = None  # the time that it had before

    @property
    def is_event(self) -> bool:
        """Many feeds name the type of a message `event`, so beside a price it is ignored."""
        if self.event is None:
            return False
        values = (self.close, self.price, self.bid, self.ask, self.split, self.dividend)
        return all(value is None for value in values)

    @property
    def is_for_every_partition(self) -> bool:
        return self.is_event and is_pattern(self.symbol)


def is_pattern(symbol: str) -> bool:
    return any(mark in symbol for mark in "*?[")


class Unreadable(msgspec.Struct, frozen=True):
    """A line of a JSON lines file that is not a valid price message. It will be rejected."""

    value: bytes
    source: str  # the file's name
    line: int
