"""The closes that a book keeps of each symbol, and their records."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from zlib import crc32

import msgspec
import numpy as np

from volmodels.book.alignment import CALENDAR_DAYS
from volmodels.book.history import ADJUSTMENT, CLOSE, SUSPECT, SymbolHistory, with_horizons
from volmodels.debt.months import first_day, month_of
from volmodels.model import Floats
from volstream.engine.records import serialize
from volstream.messages.factor import FactorClose
from volstream.times import DAY, parse_time

_DAYS_PER_RECORD = 64
_LIKE_A_SPLIT = math.log(1.3)


class StoredCloses(msgspec.Struct):
    is_log: bool
    horizons: list[int]
    rows: Any  # of a `SymbolHistory`


class ShareChange(NamedTuple):
    split: float = 1.0  # new shares for each old one, by a notice
    unexplained: float = 1.0  # a jump that was taken for no return, or a rescaled history


_NO_CHANGE = ShareChange()


@lru_cache(maxsize=4096)
def day_of_close(time: str) -> int:
    return parse_time(time) // DAY


def oldest_month(month: int) -> int:
    """The first whose closes a valuation in that month can need."""
    return month_of(first_day(month) - CALENDAR_DAYS)


class BookCloses:
    """One symbol's `JoinedCloses`. Only daily closes count."""

    def __init__(self, symbol: str, horizons: Sequence[int]) -> None:
        self.history = SymbolHistory(horizons, is_log=True)
        self.seed = crc32(symbol.encode())
        self.splits: dict[int, ShareChange] = {}  # by day; kept for good: a position may be older
        self.changed_records: set[int] = set()
        self.splits_changed = False

    @property
    def counts_from(self) -> list[int]:
        return self.history.days

    @property
    def due(self) -> int:
        return self.history.days[-1] + 1

    def count_on(self, day: int) -> int:
        return bisect_right(self.history.days, day)

    def add(self, close: FactorClose) -> bool:
        day = day_of_close(close.time)
        if (
            close.bar != "1d"
            or not (close.difference or close.close > 0)
            or min(close.adjustment, close.split) <= 0
        ):
            return False
        days = self.history.days
        if days and day <= days[-1] and (not close.correction or day < days[0]):
            return False
        if close.difference == self.history.is_log:
            self._change_units(not close.difference)
            days = self.history.days
        forecast = close.volatility
        if forecast and not min(forecast.values()) > 0:
            forecast = None
        quote = (day, close.close, close.adjustment, close.suspect)
        row = bisect_left(days, day)
        if close.correction or close.adjustment != 1 or close.split != 1:
            self._note_split(row, day, close)
        self.history.put(row, quote, forecast, close.event_volatility)
        self.changed_records.update(range(day // _DAYS_PER_RECORD, _after_record(days[-1])))
        return True

    def split_ratio(self, after: int, through: int) -> float:
        return math.prod(each.split for day, each in self.splits.items() if after < day <= through)

    def may_have_split(self, after: int, through: int) -> bool:
        """Without a notice."""
        jumps = (each.unexplained for day, each in self.splits.items() if after < day <= through)
        return _is_like_a_split(math.prod(jumps))

    def forget(self, before_month: int, valued_through: int) -> None:
        """Drops whole records, and keeps the last close before that month."""
        days = self.history.days
        needed = days[max(bisect_left(days, first_day(before_month)) - 1, 0)] // _DAYS_PER_RECORD
        if count := bisect_left(days, needed * _DAYS_PER_RECORD):
            self.changed_records.update(range(days[0] // _DAYS_PER_RECORD, needed))
            self.history.load(self.history.rows[count:].copy())

    def stored(self, number: int) -> StoredCloses | None:
        history = self.history
        start, stop = (
            bisect_left(history.days, n * _DAYS_PER_RECORD) for n in (number, number + 1)
        )
        if start == stop:
            return None
        return StoredCloses(history.is_log, list(history.horizons), history.rows[start:stop])

    def restore(self, parts: Sequence[StoredCloses]) -> None:
        horizons = self.history.horizons
        rows: list[Floats] = [with_horizons(part.rows, part.horizons, horizons) for part in parts]
        self.history = SymbolHistory(horizons, parts[0].is_log)
        self.history.load(np.concatenate(sorted(rows, key=lambda part: part[0, 0])))

    def _note_split(self, row: int, day: int, close: FactorClose) -> None:
        history, known = self.history, self.splits.get(day, _NO_CHANGE)
        jump = close.adjustment * close.split
        is_replaced = row < len(history.days) and history.days[row] == day and history.is_log
        rescaling = close.close / history.rows[row, CLOSE] if is_replaced else 1.0
        # The first close of a history that has been adjusted for a split, which is a recent one.
        if _is_like_a_split(rescaling) and (row == 0 or close.split != known.split):
            day, change = history.days[-1] + 1, ShareChange(unexplained=float(rescaling))
        elif _is_like_a_split(jump) or close.correction:
            change = ShareChange(close.split, jump if _is_like_a_split(jump) else 1.0)
        else:
            change = known._replace(split=close.split)
        if change != self.splits.get(day, _NO_CHANGE):
            self.splits[day], self.splits_changed = change, True

    def _change_units(self, is_log: bool) -> None:
        """The setting `returns` has changed, so the earlier forecasts are of no use."""
        old, self.history = self.history, SymbolHistory(self.history.horizons, is_log)
        for day, row in zip(old.days, old.rows, strict=True):
            self.changed_records.add(day // _DAYS_PER_RECORD)
            if row[CLOSE] > 0 or not is_log:
                quote = (day, row[CLOSE], row[ADJUSTMENT], bool(row[SUSPECT]))
                self.history.put(len(self.history.days), quote, None)


class MarketCloses(dict[str, BookCloses]):
    """By symbol. The keys of its records are `closes/NUMBER/SYMBOL` and `splits/SYMBOL`."""

    def __init__(self, horizons: Sequence[int]) -> None:
        self.horizons = horizons

    def __missing__(self, symbol: str) -> BookCloses:
        self[symbol] = closes = BookCloses(symbol, self.horizons)
        return closes

    def prune(self, day: int, symbols: Iterable[str]) -> None:
        """Drops the closes that no valuation on that day or later needs."""
        month = oldest_month(month_of(day))
        for symbol in symbols:
            if self[symbol].counts_from:
                self[symbol].forget(month, day)

    def prune_after_close(self, symbol: str) -> None:
        """For when no earlier day waits to be valued."""
        days = self[symbol].counts_from
        if len(days) > 1 and _after_record(days[-1]) > _after_record(days[-2]):
            self.prune(days[-1], [symbol])

    def changes(self) -> Iterator[tuple[str, bytes | None]]:
        for symbol, closes in self.items():
            while closes.changed_records:
                part = closes.stored(number := closes.changed_records.pop())
                yield f"closes/{number}/{symbol}", serialize(part) if part else None
            if closes.splits_changed:
                closes.splits_changed = False
                yield f"splits/{symbol}", serialize(closes.splits)

    def restore(self, records: Mapping[str, Any]) -> None:
        """Takes the contents of records, each read as its `shape_of`."""
        parts: defaultdict[str, list[StoredCloses]] = defaultdict(list)
        for key, content in records.items():
            if key.startswith("closes/"):
                parts[key.split("/", 2)[2]].append(content)
            elif key.startswith("splits/"):
                self[key.split("/", 1)[1]].splits = content
        for symbol in sorted(parts):
            self[symbol].restore(parts[symbol])

    @staticmethod
    def shape_of(key: str) -> Any:
        return StoredCloses if key.startswith("closes/") else dict[int, ShareChange]


def _is_like_a_split(ratio: float) -> bool:
    return abs(math.log(ratio)) > _LIKE_A_SPLIT


def _after_record(day: int) -> int:
    return day // _DAYS_PER_RECORD + 1
