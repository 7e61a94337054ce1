"""The daily join: waits for the closes of several symbols, and says when each day is complete.

A day is complete once no symbol can still bring a close that affects it. Its consumer reads the
closes up to that day and no others, so the order of arrival changes when a result is sent, but not
the result. If a close has not arrived by the timeout, the last one is used.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Generic, NamedTuple, Protocol, TypeVar

import msgspec

from volmodels.debt.months import first_day, month_of
from volstream.messages.factor import FactorClose
from volstream.times import DAY, SECOND

RECENT_DAYS = 7  # older days are a backfill
_QUIET = 5 * SECOND  # a backfill is taken to have ended after this long without a close
_DEAD_AFTER_DAYS = 10
NO_DAY = -(10**6)  # before any close


class JoinedCloses(Protocol):
    """What the join needs of one symbol's closes. `Closes` describes each member."""

    @property
    def counts_from(self) -> Sequence[int]: ...

    @property
    def due(self) -> int: ...

    def add(self, close: FactorClose) -> bool: ...

    def count_on(self, day: int) -> int: ...

    def forget(self, before_month: int, valued_through: int) -> None: ...


Kept = TypeVar("Kept", bound=JoinedCloses)


class JoinState(msgspec.Struct):
    settled_through: int = NO_DAY  # the days up to this one have been emitted or skipped
    dead_symbols: list[str] = []  # not waited for until they close again


class JoinedDay(NamedTuple):
    """Can be emitted more than once, so a consumer remembers the last day that it handled."""

    day: int
    is_current: bool  # False in the middle of a backfill


class _Wait(NamedTuple):
    """Some symbols have closed `after` a day, and have been waiting for others `since` a time."""

    after: int
    since: int


class DailyJoin(Generic[Kept]):
    """Of a backfill it emits the last day of each month, unless `every_day` is set.

    `oldest_month` gives, for a day's month, the first month whose closes the consumer still needs.
    """

    def __init__(
        self,
        closes: Mapping[str, Kept],
        timeout: int,
        every_day: bool,
        oldest_month: Callable[[int], int],
    ) -> None:
        self.closes = closes
        self.state = JoinState()
        self.changed = False
        self.every_day = every_day
        self._timeout, self._oldest_month = timeout, oldest_month
        # Clock readings are not stored: after a restart, each wait starts again.
        self._received_at: int | None = None
        self._wait: _Wait | None = None
        self._pruned_through = NO_DAY
        # Kept up to date, so that a close costs the same however many symbols there are.
        self._awaited: Counter[int] | None = None  # symbols, by the day that each is complete to
        self._newest = NO_DAY
        self._scanned_through: int | None = None

    def add(self, close: FactorClose, now: int) -> None:
        """Ignores a symbol that is not in the join: it was routed under earlier settings."""
        if (closes := self.closes.get(close.symbol)) is None:
            return
        before = _known_through(closes)
        if not closes.add(close):
            return
        self._received_at = now
        if close.correction:
            self._awaited = None
        elif close.symbol in self.state.dead_symbols:
            self.state.dead_symbols.remove(close.symbol)
            self._awaited, self.changed = None, True
        elif self._awaited is not None:
            self._awaited[before] -= 1
            self._awaited[_known_through(closes)] += 1
            if not self._awaited[before]:
                del self._awaited[before]
            self._newest = max(self._newest, closes.counts_from[-1])

    def wait_for(self, closes: Mapping[str, Kept]) -> None:
        """Replaces the symbols of the join."""
        self.closes, self._awaited = closes, None

    def poll(self, now: int) -> list[JoinedDay]:
        """The days that have become complete."""
        through = self._complete_through()
        if through >= self._newest:
            self._wait = None
        elif self._wait is None or self._wait.after != through:
            self._wait = _Wait(through, since=now)
        if through == self._scanned_through:
            return []
        self._scanned_through = through
        return self._settle(through, now // DAY)

    def advance(self, now: int) -> list[JoinedDay]:
        """As `poll`, but a pause also ends a backfill, and a wait can time out."""
        today, days = now // DAY, self.poll(now)
        if self._received_at is None:
            self._received_at = now
        if self._wait is None:
            return days + (self.finish(today) if now - self._received_at >= _QUIET else [])
        # The timeout also runs from the end of the day, because markets close at different hours.
        through = min(self._newest, (now - self._timeout) // DAY - 1)
        if now - self._wait.since < self._timeout or through <= self._wait.after:
            return days
        dead = [
            symbol
            for symbol, closes in self.closes.items()
            if not closes.counts_from or closes.due + _DEAD_AFTER_DAYS <= through
        ]
        if dead != self.state.dead_symbols:
            self.state.dead_symbols, self._awaited, self.changed = dead, None, True
        return days + self._settle(through, today) + self._last_day(through)

    def finish(self, today: int) -> list[JoinedDay]:
        """Stops waiting: emits the days up to the newest, with whatever has arrived."""
        self._complete_through()
        return self._settle(self._newest, today) + self._last_day(self._newest)

    def prune(self) -> None:
        """Drops closes that are no longer needed. Call it once the emitted days are handled."""
        through = self.state.settled_through
        if through != self._pruned_through:
            self._pruned_through, oldest = through, self._oldest_month(month_of(through))
            for closes in self.closes.values():
                if closes.counts_from:
                    closes.forget(oldest, through)

    def _complete_through(self) -> int:
        if self._awaited is None:
            dead, everything = set(self.state.dead_symbols), self.closes.items()
            self._awaited = Counter(_known_through(c) for s, c in everything if s not in dead)
            latest = (c.counts_from[-1] for _, c in everything if c.counts_from)
            self._newest, self._scanned_through = max(latest, default=NO_DAY), None
        return min(self._awaited, default=NO_DAY)

    def _settle(self, through: int, today: int) -> list[JoinedDay]:
        settled, joined = self.state.settled_through, []
        days = sorted(
            {
                day
                for closes in self.closes.values()
                for day in closes.counts_from[closes.count_on(settled) : closes.count_on(through)]
            }
        )
        for day, following in zip_longest(days, days[1:], fillvalue=through + 1):
            is_current = day >= today - RECENT_DAYS
            if is_current or self.every_day or following >= first_day(month_of(day) + 1):
                joined.append(JoinedDay(day, is_current))
                self.state.settled_through, self.changed = day, True
        return joined

    def _last_day(self, through: int) -> list[JoinedDay]:
        """The last day up to `through` on which any symbol closed."""
        days = [c.counts_from[n - 1] for c in self.closes.values() if (n := c.count_on(through))]
        return [JoinedDay(max(days), is_current=True)] if days else []


def _known_through(closes: JoinedCloses) -> int:
    return closes.due - 1 if closes.counts_from else NO_DAY
