"""Detects whether a table's rows are daily, and the length of its intraday bars."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress, pairwise, repeat
from operator import sub

from volstream.times import DAY, HOUR, MINUTE, SECOND

_MAX_OFF_MIDNIGHT = 0.1  # clock changes, or today's row stamped when it was fetched
_MIN_GAPS = 3
_MIN_SHUFFLED_ROWS = 20
_SAMPLE_GAPS = 2_000


class FrequencyDetector:
    def __init__(self) -> None:
        self.count = 0
        self.has_dates = False
        self.has_zone = False
        self.timed_symbols: set[str | None] = set()  # those with a time of day in some row
        self.days: set[str] = set()  # kept only while the file may be daily
        self.off_midnight: dict[str, str] | None = {}  # by day; None once a day has two
        self._off_count = 0
        self._extremes: list[tuple[int, str]] = []  # the earliest and the latest
        self._common_step = 0
        self._gaps: Counter[int] = Counter()

    def add(
        self, instants: Sequence[int], times: Sequence[str], symbols: Sequence[str | None]
    ) -> None:
        self.count += len(times)
        has_dates = min(map(len, times)) == 10
        self.has_dates |= has_dates
        self.has_zone |= times[0].endswith("Z") or times[0][19:][-6:-5] in ("+", "-")
        are_timed = [len(time) > 10 for time in times] if has_dates else repeat(True)
        self.timed_symbols.update(compress(symbols, are_timed))
        ends = [(end, times[instants.index(end)]) for end in (min(instants), max(instants))]
        ends += self._extremes
        self._extremes = [min(ends), max(ends)]
        steps = map(sub, instants, repeat(ends[-1][0]))
        self._common_step = math.gcd(self._common_step, *steps)
        if self._gaps.total() < _SAMPLE_GAPS:
            by_symbol = sorted(zip(map(str, symbols), instants, strict=True))
            self._gaps.update(b[1] - a[1] for a, b in pairwise(by_symbol) if a[0] == b[0])
        self._track_days(times)

    def _track_days(self, times: Sequence[str]) -> None:
        if self.off_midnight is None:
            return
        for time in times:
            self.days.add(time[:10])
            if len(time) > 10 and (time[11:19] != "00:00:00" or time[19:20] == "."):
                self._off_count += 1
                if self.off_midnight.setdefault(time[:10], time) != time:
                    self.off_midnight = None
                    return

    @property
    def is_daily(self) -> bool:
        return self.off_midnight is not None and self._off_count <= _MAX_OFF_MIDNIGHT * self.count

    @property
    def has_repeats(self) -> bool:
        """Whether a symbol often has two rows with the same time, among the first rows."""
        return self._gaps[0] > self._gaps.total() / 10

    @property
    def span(self) -> str:
        first, last = (end[1][: 10 if self.is_daily else None] for end in self._extremes)
        return f"{first} to {last}"

    def bar(self, is_shuffled: bool) -> str | None:
        """The most common step between rows, if every other step is a multiple of it."""
        step = self._common_step
        if self.is_daily or not 0 < step < DAY or step % SECOND or DAY % step:
            return None
        if is_shuffled:  # the sampled gaps mean nothing then, so require enough rows
            if self.count < _MIN_SHUFFLED_ROWS:
                return None
        elif self._gaps[step] < max(_MIN_GAPS, self._gaps.total() / 2):
            return None
        unit, letter = next(
            pair for pair in ((HOUR, "h"), (MINUTE, "m"), (SECOND, "s")) if step % pair[0] == 0
        )
        return f"{step // unit}{letter}"
