"""The messages of `positions`, and their copies on `portfolio.factors`."""

from typing import Annotated, ClassVar

import msgspec
from msgspec import Meta

from volstream.messages.factor import FactorClose
from volstream.messages.output import Message

POSITIONS_TOPIC = "positions"

Name = Annotated[str, Meta(min_length=1, max_length=100)]
Amount = Annotated[float, Meta(ge=-1e18, le=1e18)]


class PositionLine(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """One of `quantity`, `value` and `dv01` gives the size. Without a symbol, it is cash."""

    id: Name | None = None
    symbol: Name | None = None
    kind: Name | None = None
    quantity: Amount | None = None
    value: Amount | None = None  # in the position's currency, kept constant
    dv01: Amount | None = None  # the gain when the yield falls one basis point
    side: Name | None = None
    currency: Name | None = None
    multiplier: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    delta: Annotated[float, Meta(ge=-1, le=1)] | None = None  # of an option
    group: Name | None = None


class Positions(msgspec.Struct, omit_defaults=True, gc=False):
    """Changed lines of a book, or with `snapshot` all of them. Unknown fields are ignored."""

    book: str
    time: str | int | float
    positions: list[PositionLine]
    snapshot: bool = False


class RelayedPositions(Message, tag="positions", kw_only=True):
    """On the same partition as the book's closes, so that both replay in one order."""

    topic: ClassVar[str] = FactorClose.topic

    source: str  # where the original came from
    offset: int
    change: Positions

    @property
    def key(self) -> str:
        return self.change.book
