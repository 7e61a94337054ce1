"""The stage that reads `portfolio.factors`, and its stored records.

`car/PORTFOLIO` holds a portfolio's progress, and `car/PORTFOLIO/YEAR/SYMBOL` a year of closes.
Each is one byte for the format, four for a CRC-32 of the rest, then MessagePack.
"""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from zlib import crc32

import msgspec

from volstream.engine.car.closes import StoredYear
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.tracker import Progress, Tracker
from volstream.engine.stage import Record
from volstream.errors import UserError
from volstream.messages.car import Car
from volstream.messages.factor import FactorClose
from volstream.messages.output import SCHEMA, Message
from volstream.messages.rejected import Rejected
from volstream.times import DAY

KEY_PREFIX = "car/"
_FORMAT = 1
_LONGEST_ORIGINAL = 4096

_decode_close = msgspec.json.Decoder(FactorClose).decode


def factor_routes(portfolios: Iterable[Portfolio]) -> dict[str, list[str]]:
    """The names of the portfolios that depend on each symbol."""
    routes = defaultdict(list)
    for portfolio in portfolios:
        for symbol in portfolio.symbols:
            routes[symbol].append(portfolio.name)
    return dict(routes)


def difference_symbols(portfolios: Iterable[Portfolio]) -> set[str]:
    """Interest rates, which may be zero or negative: their changes are differences."""
    return {
        symbol
        for portfolio in portfolios
        for symbol, kind in portfolio.symbols.items()
        if kind == "rate"
    }


class CarStage:
    """`source` names the partition in the rejection of a record."""

    def __init__(self, portfolios: Iterable[Portfolio], source: str) -> None:
        self._trackers = {portfolio.name: Tracker(portfolio) for portfolio in portfolios}
        self._source = source
        self._today: int | None = None
        self._damaged: list[str] = []

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        """Records of portfolios and symbols that the settings no longer name are left alone."""
        notices: list[Message] = []
        years: defaultdict[tuple[str, str], list[StoredYear]] = defaultdict(list)
        for key, value in sorted(stored.items()):
            name, _, rest = key.removeprefix(KEY_PREFIX).partition("/")
            if not key.startswith(KEY_PREFIX) or name not in self._trackers:
                continue
            try:
                if rest:
                    year = msgspec.msgpack.decode(_unwrap(key, value), type=StoredYear)
                    years[name, rest.partition("/")[2]].append(year)
                else:
                    progress = msgspec.msgpack.decode(_unwrap(key, value), type=Progress)
                    self._trackers[name].progress = progress
            except msgspec.DecodeError:
                self._damaged.append(key)
                detail = f"The stored record {key} is damaged, and {name} goes on without it."
                notices.append(self._rejected(key, "damaged_state", detail, 0, b""))
        for (name, symbol), records in years.items():
            if closes := self._trackers[name].closes.get(symbol):
                closes.restore(records)
        return notices

    def process(self, records: Sequence[Record], now: int) -> list[Message]:
        messages: list[Message] = []
        for record in records:
            value, offset = record.value or b"", record.offset
            try:
                self._add(_decode_close(value), now)
            except (ValueError, RecursionError) as error:
                detail = f"This is not the close of a risk factor: {error}."
                messages.append(self._rejected(str(offset), "bad_factor", detail, offset, value))
        return messages + self._release(now)

    def feed(self, closes: Iterable[FactorClose], now: int) -> list[Message]:
        """`process`, for closes that come straight from an engine."""
        for close in closes:
            self._add(close, now)
        return self._release(now)

    def advance(self, now: int) -> list[Message]:
        return [message for tracker in self._trackers.values() for message in tracker.advance(now)]

    def finish(self) -> list[Message]:
        """The input has ended: stop waiting for any factor, and value the newest day."""
        trackers = self._trackers.values()
        return [message for tracker in trackers for message in tracker.finish(self._today)]

    def latest(self) -> list[Car]:
        """The last message of each portfolio that has been valued here."""
        return [car for tracker in self._trackers.values() if (car := tracker.progress.latest)]

    def changes(self) -> dict[str, bytes | None]:
        changes: dict[str, bytes | None] = dict.fromkeys(self._damaged)
        self._damaged.clear()
        for name, tracker in self._trackers.items():
            if tracker.changed:
                changes[KEY_PREFIX + name], tracker.changed = _wrap(tracker.progress), False
            for symbol, closes in tracker.closes.items():
                for year in sorted(closes.changed_years):
                    record = closes.stored(year)
                    changes[f"{KEY_PREFIX}{name}/{year}/{symbol}"] = (
                        _wrap(record) if record else None
                    )
                closes.changed_years.clear()
        return changes

    def _add(self, close: FactorClose, now: int) -> None:
        tracker = self._trackers.get(close.portfolio)
        if tracker and close.symbol in tracker.closes:  # else it was sent under earlier settings
            tracker.add(close, now)

    def _release(self, now: int) -> list[Message]:
        self._today = now // DAY
        return [message for tracker in self._trackers.values() for message in tracker.release(now)]

    def _rejected(self, name: str, reason: str, detail: str, offset: int, value: bytes) -> Rejected:
        return Rejected(
            schema=SCHEMA,
            id=f"{self._source}/{name}",
            reason=reason,
            detail=detail,
            source=self._source,
            offset=offset,
            original_base64=b64encode(value[:_LONGEST_ORIGINAL]).decode() or None,
            truncated=len(value) > _LONGEST_ORIGINAL,
        )


def _wrap(record: Progress | StoredYear) -> bytes:
    body = msgspec.msgpack.encode(record)
    return bytes([_FORMAT]) + crc32(body).to_bytes(4) + body


def _unwrap(key: str, value: bytes) -> bytes:
    body = value[5:]
    if not body or value[1:5] != crc32(body).to_bytes(4):
        raise msgspec.DecodeError("wrong checksum")
    if value[0] > _FORMAT:
        raise UserError(f"The stored record {key} comes from a newer volstream: upgrade this one.")
    return body
