"""What a file's times show as a whole: whether they are days, and how long a bar is."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress, pairwise, repeat
from operator import sub

from volstream.times import DAY, HOUR, MINUTE, SECOND

_MOST_OFF_MIDNIGHT = 0.1  # clock changes, or today's row stamped when it was fetched
_FEWEST_GAPS = 3
_FEWEST_SHUFFLED = 20
_GAPS_JUDGED = 2_000


class Pace:
    def __init__(self) -> None:
        self.count = 0
        self.has_dates = False
        self.has_zone = False
        self.timed_symbols: set[str | None] = set()  # those with a time of day in some row
        self.days: set[str] = set()  # kept only while the file may be daily
        self.off_midnight: dict[str, str] | None = {}  # by day; None once a day has two
        self._off_count = 0
        self._ends: list[tuple[int, str]] = []  # the earliest and the latest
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
        ends += self._ends
        self._ends = [min(ends), max(ends)]
        steps = map(sub, instants, repeat(ends[-1][0]))
        self._common_step = math.gcd(self._common_step, *steps)
        if self._gaps.total() < _GAPS_JUDGED:
            by_symbol = sorted(zip(map(str, symbols), instants, strict=True))
            self._gaps.update(b[1] - a[1] for a, b in pairwise(by_symbol) if a[0] == b[0])
        self._look_for_days(times)

    def _look_for_days(self, times: Sequence[str]) -> None:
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
        return self.off_midnight is not None and self._off_count <= _MOST_OFF_MIDNIGHT * self.count

    @property
    def has_repeats(self) -> bool:
        """Among the first rows, a symbol often has two at one time."""
        return self._gaps[0] > self._gaps.total() / 10

    @property
    def span(self) -> str:
        first, last = (end[1][: 10 if self.is_daily else None] for end in self._ends)
        return f"{first} to {last}"

    def bar(self, is_shuffled: bool) -> str | None:
        """The step between most rows, where every other is a multiple of it."""
        step = self._common_step
        if self.is_daily or not 0 < step < DAY or step % SECOND or DAY % step:
            return None
        if is_shuffled:  # the first rows are then far apart, and only their number can convince
            if self.count < _FEWEST_SHUFFLED:
                return None
        elif self._gaps[step] < max(_FEWEST_GAPS, self._gaps.total() / 2):
            return None
        unit, letter = next(
            pair for pair in ((HOUR, "h"), (MINUTE, "m"), (SECOND, "s")) if step % pair[0] == 0
        )
        return f"{step // unit}{letter}"
