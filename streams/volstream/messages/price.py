"""The input message."""

import msgspec

PRICES_TOPIC = "prices"


class Price(msgspec.Struct, omit_defaults=True, gc=False):
    """A close, a trade, a quote or a split notice of one symbol. Unknown fields are ignored.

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


class Unreadable(msgspec.Struct, frozen=True):
    """A line of a JSON lines file that is not a valid price message. It will be rejected."""

    value: bytes
    source: str  # the file's name
    line: int
