"""One scheduled event, as a calendar file or the setting `events` lists it."""

import sys
from datetime import date

import msgspec

from volstream.times import is_date, parse_time

_MAX_KIND_LENGTH = 64
_EARLIEST, _LATEST = parse_time("1800-01-01"), parse_time("2200-01-01")


class ListedEvent(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """Raises `ValueError` if it is not valid."""

    time: str | int | float = msgspec.field(name="date")  # as in a price message
    symbol: str  # or a pattern
    kind: str = msgspec.field(name="event")
    cancelled: bool = False

    def __post_init__(self) -> None:
        self.kind = sys.intern(" ".join(self.kind.casefold().split()))
        if not (0 < len(self.kind) <= _MAX_KIND_LENGTH and self.kind.isprintable()):
            raise ValueError(f"an event is named in 1 to {_MAX_KIND_LENGTH} printable characters")
        try:
            if is_date(self.time):
                date.fromisoformat(str(self.time))
            if not _EARLIEST <= parse_time(self.time) < _LATEST:
                raise ValueError
        except (ValueError, OverflowError):
            time = str(self.time)[:60]
            raise ValueError(
                f"{time!r} is not an ISO date, ISO date-time or epoch from 1800 to 2199"
            ) from None
