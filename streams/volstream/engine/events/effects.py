"""Places a series' events on its bars, and says how much variance they add to each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from volmodels.events import EARNINGS, EventSizes, Part, prior_of
from volmodels.implied import TERM_DAYS
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.events.calendar import Event
from volstream.engine.events.journal import Journal
from volstream.messages.forecast import UpcomingEvent
from volstream.times import DAY

_AFTER_A_TIMED_EVENT = 0.1  # of the prior, for the next intraday bar: the time leaves no doubt
_LONGEST_WAIT = 7 * DAY  # of an event for a bar with trading


class Due(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One part of an event. It belongs to the first bar that ends after `moment`."""

    moment: int
    event: Event
    part: Part


class EventState(msgspec.Struct, array_like=True, gc=False):
    sizes: EventSizes = msgspec.field(default_factory=EventSizes)
    waiting: list[Due] = []  # of events that have passed


class Ahead(NamedTuple):
    bars: int  # 1 for the next
    size: float  # in days of usual variance
    due: Due


class EventEffects:
    __slots__ = ("_grid", "_journal", "state")

    def __init__(self, grid: Grid, journal: Journal) -> None:
        self._grid, self._journal = grid, journal
        self.state: EventState | None = None  # until an event has passed

    @property
    def is_empty(self) -> bool:
        return self._journal.is_empty and not (self.state and self.state.waiting)

    def on_bar(self, before: Span | None, span: Span) -> tuple[list[Due], list[Due]]:
        """The parts that fall on the bar, and those that wait. `before` is the last closed one."""
        dues = list(self.state.waiting) if self.state else []
        for event in self._journal.between(
            before.end if before else span.start, span.end, span.end
        ):
            dues += self._parts(event, span.end)
        return [d for d in dues if d.moment < span.end], [d for d in dues if d.moment >= span.end]

    def size(self, dues: Sequence[Due]) -> float:
        """In days of usual variance."""
        sizes = self.state.sizes if self.state else EventSizes()
        return sum(sizes.size(due.part) for due in dues)

    def close(
        self, span: Span, dues: list[Due], waiting: list[Due], excess: float | None, is_idle: bool
    ) -> list[Due]:
        """Takes what `on_bar` gave, and an excess as for `EventSizes`. Returns what now waits."""
        if is_idle:  # as on a holiday that a file has filled
            dues, waiting = [], [d for d in dues + waiting if d.moment > span.end - _LONGEST_WAIT]
        self.state = self.state or EventState()
        self.state.waiting = waiting
        if dues and excess is not None:
            # The square of a week's return says little about one day in it.
            weight = min(self._grid.bars_a_year / self._grid.hours.days_a_year, 1.0) ** 2
            self.state.sizes.learn([due.part for due in dues], excess, weight)
        return waiting

    def ahead(self, span: Span, waiting: Sequence[Due], every_day: bool) -> list[Ahead]:
        """After the bar. `every_day` says that the symbol trades on the days off of its hours."""
        placed = [(self._bars_until(span, due, every_day), due) for due in waiting]
        for event in self._journal.between(span.end, span.end + self._journal.reach, span.end):
            first, second = self._parts(event, event.moment)
            bars = self._bars_until(span, first, every_day)
            placed.append((bars, first))
            if second.moment > first.moment:
                bars = self._bars_until(span, second, every_day)
            else:
                bars += self._grid.size.length <= DAY
            placed.append((bars, second))
        return [Ahead(bars, self.size([due]), due) for bars, due in placed]

    def _parts(self, event: Event, bar_end: int) -> tuple[Due, Due]:
        """A dated event of intraday bars falls on the openings of its day and of the next."""
        size, hours, share = self._grid.size, self._grid.hours, 1.0
        following = bar_end if size.length <= DAY else event.moment
        if size.intraday and event.day is not None:
            following = max(hours.session(hours.next_trading_day(event.day))[0], bar_end)
        elif size.intraday:
            share = _AFTER_A_TIMED_EVENT
        second = Due(following, event, Part(event.kind, 1, share))
        return Due(event.moment, event, Part(event.kind)), second

    def _bars_until(self, span: Span, due: Due, every_day: bool) -> int:
        grid, hours, moment = self._grid, self._grid.hours, due.moment
        if moment <= span.end:
            return 1
        day = hours.local_day(moment) - 1
        while hours.session(day)[1] <= moment or not (every_day or hours.trades_on(day)):
            day += 1
        later = grid.span(day, max(moment, hours.session(day)[0]))
        if grid.size.length > DAY:
            return grid.distance(span, later).periods
        days = day - span.day
        if not every_day:
            days = hours.count_through(day) - hours.count_through(span.day)
        if not (grid.size.intraday and days):
            return max(days + later.index - span.index, 1)
        left_today = math.ceil((hours.session(span.day)[1] - span.end) / grid.size.length)
        return left_today + (days - 1) * grid.bars_a_day + later.index + 1


def explains_jump(dues: Sequence[Due]) -> bool:
    """A meeting that concerns every symbol does not halve the price of one."""
    return any(not d.event.is_shared or prior_of(d.event.kind) is EARNINGS for d in dues)


def within_term(ahead: Sequence[Ahead], bars_a_day: float) -> float:
    """The size of the events that an implied volatility covers."""
    return sum(each.size for each in ahead if each.bars <= max(TERM_DAYS * bars_a_day, 1))


def volatility_by_horizon(
    ahead: Sequence[Ahead], usual_day: float, horizons: Sequence[int]
) -> dict[int, float] | None:
    """None if the events add nothing. `usual_day` is a variance."""
    sizes = {h: sum(each.size for each in ahead if each.bars <= h) for h in horizons}
    if not sizes[horizons[-1]]:
        return None
    return {horizon: math.sqrt(size * usual_day) for horizon, size in sizes.items()}


def upcoming(
    ahead: Sequence[Ahead], usual_day: float, span: Span, longest_horizon: int
) -> list[UpcomingEvent]:
    parts = [each for each in ahead if each.due.event.moment >= span.end]
    return [
        UpcomingEvent(event.kind, event.time, first.bars, math.sqrt(size * usual_day))
        for first, second in zip(parts[::2], parts[1::2], strict=True)
        if first.bars <= longest_horizon
        for event, size in [(first.due.event, first.size + second.size)]
    ]
