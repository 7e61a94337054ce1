"""The stage that reads `portfolio.factors`, and its stored records.

`car/PORTFOLIO` holds a portfolio's progress, and `car/PORTFOLIO/YEAR/SYMBOL` a year of closes.
Both are sealed like a symbol's records, under the same format version: see `engine/records.py`.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from zlib import crc32

import msgspec

from volstream.engine.car.closes import StoredYear
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.tracker import Progress, Tracker
from volstream.engine.forecasting.factors import Factor
from volstream.engine.intake.refusal import Refusal
from volstream.engine.records import DamagedRecord, seal, unseal
from volstream.engine.stage import Record
from volstream.messages.car import Car
from volstream.messages.factor import FactorClose
from volstream.messages.output import Message
from volstream.times import DAY

KEY_PREFIX = "car/"

_decode_close = msgspec.json.Decoder(FactorClose).decode


def factors_of(portfolios: Iterable[Portfolio]) -> dict[str, Factor]:
    """By symbol: what the engine must know of the portfolios."""
    factors: dict[str, Factor] = {}
    for portfolio in portfolios:
        for symbol, kind in portfolio.symbols.items():
            factors.setdefault(symbol, Factor([], kind == "rate")).portfolios.append(portfolio.name)
    return factors


class CarStage:
    """`source` names the partition in the rejection of a record."""

    def __init__(self, portfolios: Sequence[Portfolio], source: str) -> None:
        self.factors = factors_of(portfolios)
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
                    years[name, rest.partition("/")[2]].append(unseal(value, StoredYear))
                else:
                    self._trackers[name].progress = unseal(value, Progress)
            except DamagedRecord as damage:
                self._damaged.append(key)
                notices.append(self._damage_notice(key, value, damage))
        for (name, symbol), records in years.items():
            if closes := self._trackers[name].closes.get(symbol):
                closes.restore(records)
        return notices

    def process(self, records: Sequence[Record], now: int) -> list[Message]:
        messages: list[Message] = []
        for record in records:
            try:
                self._add(_decode_close(record.value or b""), now)
            except (ValueError, RecursionError) as error:
                refusal = Refusal("bad_factor", f"This is not the close of a risk factor: {error}.")
                messages.append(refusal.message(self._source, record.offset, 0, record.value, None))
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
                changes[KEY_PREFIX + name], tracker.changed = seal(tracker.progress), False
            for symbol, closes in tracker.closes.items():
                for year in sorted(closes.changed_years):
                    kept = closes.stored(year)
                    changes[f"{KEY_PREFIX}{name}/{year}/{symbol}"] = seal(kept) if kept else None
                closes.changed_years.clear()
        return changes

    def _add(self, close: FactorClose, now: int) -> None:
        tracker = self._trackers.get(close.portfolio)
        if tracker and close.symbol in tracker.closes:  # else it was sent under earlier settings
            tracker.add(close, now)

    def _release(self, now: int) -> list[Message]:
        self._today = now // DAY
        return [message for tracker in self._trackers.values() for message in tracker.release(now)]

    def _damage_notice(self, key: str, record: bytes, damage: DamagedRecord) -> Message:
        detail = f"The stored record {key} is damaged ({damage}); its portfolio goes on without it."
        notice = Refusal("corrupt_state", detail).message(self._source, -1, 0, None, None)
        notice.id = f"{key}/corrupt_state/{crc32(record):08x}"
        return notice
