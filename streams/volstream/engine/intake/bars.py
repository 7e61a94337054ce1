"""Gathers ticks and small bars into bars of one size, by their own time.

Prices first land in cells, short slots of time in which their order of arrival does not matter.
Once no more can come for a cell, it is folded into its bar.

Realized variance is subsampled (Zhang, Mykland and Aït-Sahalia, 2005): the mean over five shifted
grids of the sum of squared returns five slots long, from the bar's first price to its last.
"""

import math
from bisect import bisect_right
from operator import attrgetter

import msgspec

from volstream.engine.clock.grid import Grid, Span
from volstream.engine.intake.checks import Piece
from volstream.times import DAY, MINUTE

_GRIDS = 5
_by_start = attrgetter("start")


class Cell(msgspec.Struct, array_like=True, gc=False):
    span: Span  # of its bar
    start: int
    end: int
    day: int
    first_time: int
    last_time: int
    open: float
    high: float
    low: float
    close: float
    has_open: bool  # as a message stated it
    has_range: bool
    stated_variance: float | None  # the sum of those that the messages carried, if all did
    features: dict[str, float] | None


class Gathered(msgspec.Struct, array_like=True, gc=False):
    """A bar, closed or not yet."""

    span: Span
    day: int  # of its latest price
    open: float
    high: float
    low: float
    close: float
    has_open: bool  # stated, or seen in the first of several prices
    has_range: bool
    stated_variance: float | None
    features: dict[str, float] | None
    slot_start: int  # of the latest cell
    recent: list[float]  # the prices that ended the latest slots; empty after a single message
    squares: float = 0.0

    def realized_variance(self, signed: bool) -> float | None:
        if self.stated_variance is not None or not self.recent:
            return self.stated_variance
        # Each grid ends with a shorter return, up to the close.
        ends = sum(_square(price, self.close, signed) for price in self.recent)
        return (self.squares + ends) / _GRIDS


class OpenBars(msgspec.Struct, array_like=True, gc=False):
    """The stored state of a `BarBuilder`."""

    cells: list[Cell] = []
    bar: Gathered | None = None
    closed_through: int | None = None
    rests_on_days_off: bool | None = None  # None until a day off has passed

    def change_units(self, signed: bool) -> None:
        """The setting `returns` has changed, and with it the units of a variance."""
        self.cells = [cell for cell in self.cells if signed or cell.low > 0]
        if self.bar and (signed or self.bar.low > 0):
            self.bar.recent, self.bar.squares = [], 0.0
        else:
            self.bar = None


class BarBuilder:
    def __init__(self, grid: Grid, signed: bool, state: OpenBars) -> None:
        self.grid = grid
        self.state = state
        self._signed = signed
        self._slot = min(MINUTE, grid.size.length // 20)
        for part in self._parts():
            part.span = grid.under_these_hours(part.span)

    @property
    def next_end(self) -> int | None:
        """When the oldest open bar ends."""
        if self.state.bar:
            return self.state.bar.span.end
        return self.state.cells[0].span.end if self.state.cells else None

    def takes(self, piece: Piece) -> bool:
        closed_through = self.state.closed_through
        return piece.length <= self.grid.size.length and (
            closed_through is None or piece.time >= closed_through
        )

    def add(self, piece: Piece) -> None:
        cells, time = self.state.cells, piece.time
        place = bisect_right(cells, time, key=_by_start)
        opening = piece.close if piece.open is None else piece.open
        high = max(opening, piece.close, opening if piece.high is None else piece.high)
        low = min(opening, piece.close, opening if piece.low is None else piece.low)
        stated = piece.realized_variance
        if not place or time >= cells[place - 1].end:
            span = self.grid.span(piece.day, time)
            start = time - (time - span.start) % self._slot
            end = min(start + self._slot, span.end)
            prices = (opening, high, low, piece.close)
            extras = (piece.open is not None, piece.high is not None, stated, piece.features)
            cells.insert(place, Cell(span, start, end, piece.day, time, time, *prices, *extras))
            return
        cell = cells[place - 1]
        cell.high, cell.low = max(cell.high, high), min(cell.low, low)
        cell.stated_variance = _add(cell.stated_variance, stated)
        if time < cell.first_time:
            cell.first_time, cell.open = time, opening
        if time >= cell.last_time:
            cell.last_time, cell.close = time, piece.close
            cell.features = _overlay(cell.features, piece.features)
        else:
            cell.features = _overlay(piece.features, cell.features)

    def note_day(self, piece: Piece) -> None:
        """Learn whether the symbol has prices on days off, which a week must then wait for."""
        hours, state = self.grid.hours, self.state
        if self.grid.size.length <= DAY:
            return
        if not hours.trades_on(piece.day):
            state.rests_on_days_off = False
        elif state.rests_on_days_off is None and not hours.trades_on(piece.day - 1):
            state.rests_on_days_off = True if state.bar else None

    def finishes_period(self, piece: Piece) -> bool:
        """Whether a day's close is the last of its week or month: no need to wait for the next."""
        hours = self.grid.hours
        if piece.length < DAY or self.grid.size.length <= DAY:
            return False
        last_day = self.grid.span(piece.day, piece.time).day
        if piece.length == self.grid.size.length or piece.day == last_day:
            return True
        no_session_left = hours.count_through(piece.day) == hours.count_through(last_day)
        return no_session_left and bool(self.state.rests_on_days_off)

    def close_through(self, moment: int) -> list[Gathered]:
        """No price before `moment` will be added any more. Returns the bars that this closes."""
        state, closed = self.state, []
        while state.cells and state.cells[0].end <= moment:
            cell = state.cells.pop(0)
            if state.bar and cell.start >= state.bar.span.end:
                closed.append(state.bar)
                state.bar = None
            state.bar = self._fold(state.bar, cell)
        if state.bar and state.bar.span.end <= moment:
            closed.append(state.bar)
            state.bar = None
        if closed:
            state.closed_through = closed[-1].span.end
        return closed

    def so_far(self) -> Gathered | None:
        """The oldest open bar, as it would be if nothing more came."""
        bar = self.state.bar
        if bar:
            bar = msgspec.structs.replace(bar, recent=list(bar.recent))
        for cell in self.state.cells:
            if bar is None or cell.start < bar.span.end:
                bar = self._fold(bar, cell)
        return bar

    def split(self, ratio: float) -> None:
        """Restate the open bars in new shares."""
        for part in self._parts():
            part.open /= ratio
            part.high /= ratio
            part.low /= ratio
            part.close /= ratio
        if bar := self.state.bar:
            bar.recent = [price / ratio for price in bar.recent]

    def _parts(self) -> list[Cell | Gathered]:
        return [*self.state.cells, *([self.state.bar] if self.state.bar else [])]

    def _fold(self, bar: Gathered | None, cell: Cell) -> Gathered:
        if bar is None:
            prices = (cell.open, cell.high, cell.low, cell.close)
            extras = (cell.has_open, cell.has_range, cell.stated_variance, cell.features)
            bar = Gathered(cell.span, cell.day, *prices, *extras, cell.start, [])
            if cell.first_time < cell.last_time:
                self._begin_variance(bar)
            return bar
        if not bar.recent:
            self._begin_variance(bar)
        # An empty slot repeats the price before it.
        for _ in range(min((cell.start - bar.slot_start) // self._slot - 1, _GRIDS - 1)):
            self._end_slot(bar, bar.close)
        bar.day, bar.slot_start, bar.close = cell.day, cell.start, cell.close
        bar.high, bar.low = max(bar.high, cell.high), min(bar.low, cell.low)
        bar.stated_variance = _add(bar.stated_variance, cell.stated_variance)
        bar.features = _overlay(bar.features, cell.features)
        self._end_slot(bar, cell.close)
        return bar

    def _begin_variance(self, bar: Gathered) -> None:
        bar.has_open = bar.has_range = True
        bar.recent = [bar.open] * _GRIDS
        self._end_slot(bar, bar.close)

    def _end_slot(self, bar: Gathered, price: float) -> None:
        bar.squares += _square(bar.recent.pop(0), price, self._signed)
        bar.recent.append(price)


def change_between(earlier: float, later: float, signed: bool) -> float:
    return later - earlier if signed else math.log(later / earlier)


def _square(earlier: float, later: float, signed: bool) -> float:
    return change_between(earlier, later, signed) ** 2


def _add(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first + second


def _overlay(
    older: dict[str, float] | None, newer: dict[str, float] | None
) -> dict[str, float] | None:
    return older | newer if older and newer else older or newer
