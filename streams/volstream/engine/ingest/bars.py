"""Aggregates ticks and small bars into bars of one size, by event time.

Prices first go into cells: short slots of time, in which their order of arrival does not matter.
Once a cell can receive no more, it is merged into its bar.

Realized variance is subsampled (Zhang, Mykland and Aït-Sahalia, 2005): the mean over five shifted
grids of the sum of squared returns five slots long, from the bar's first price to its last.
"""

from bisect import bisect_right
from operator import attrgetter

import msgspec

from volmodels.implied import FEATURE as IMPLIED
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.ingest.validation import Observation
from volstream.engine.return_type import ReturnType
from volstream.settings.durations import WEEK
from volstream.times import DAY, MINUTE, weekday

_GRIDS = 5
_THURSDAY_TO_SUNDAY, _SUNDAY = 3, 6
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


class AggregatedBar(msgspec.Struct, array_like=True, gc=False):
    """An open bar: the cells that have been merged so far."""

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
    is_measured: bool = True  # False once a correction has made its range and variance unknown

    def realized_variance(self, returns: ReturnType) -> float | None:
        if self.stated_variance is not None or not self.recent:
            return self.stated_variance
        # Each grid ends with a shorter return, up to the close.
        ends = sum(returns.change(price, self.close) ** 2 for price in self.recent)
        return (self.squares + ends) / _GRIDS


class ClosedBar(msgspec.Struct, gc=False):
    """A bar as it was received, and what was inferred about it. This is what a bar log keeps."""

    span: Span
    day: int  # of its last price
    time: int  # of its last price, to within a slot
    close: float
    open: float | None = None
    high: float | None = None
    low: float | None = None
    realized_variance: float | None = None
    features: dict[str, float] | None = None
    split: float = 1.0  # new shares for each share of the previous bar
    dividend: float = 0.0  # for each new share
    # The variance at this time of day over that of an average bar, as it was estimated then.
    seasonal_factor: float = 1.0
    event_factor: float = 1.0  # the same for scheduled events
    # Format 1 kept only what the models saw: such a bar has their return and range variance.
    migrated: tuple[float, float] | None = None
    unit: float = 1.0  # inferred: its prices are this many times too large
    inferred_split: float = 1.0  # a split or a redenomination that had no notice
    is_confirmed: bool = False  # a correction says that there was no split: infer nothing

    @property
    def implied_volatility(self) -> float | None:
        return self.features.get(IMPLIED) if self.features else None


class OpenBars(msgspec.Struct, array_like=True, gc=False):
    """The stored state of a `BarAggregator`."""

    cells: list[Cell] = []
    bar: AggregatedBar | None = None
    closed_through: int | None = None
    rests_on_days_off: bool | None = None  # None until a day off has passed
    split: float = 1.0  # since the last closed bar
    dividend: float = 0.0
    starts_on_sunday: bool = False  # its weeks, as learned where there is no calendar

    def change_units(self, returns: ReturnType) -> None:
        """The setting `returns` has changed, and with it the units of a variance."""
        self.cells = [cell for cell in self.cells if returns.allows(cell.low)]
        if self.bar and returns.allows(self.bar.low):
            self.bar.recent, self.bar.squares = [], 0.0
        else:
            self.bar = None


class BarAggregator:
    def __init__(self, grid: Grid, returns: ReturnType, state: OpenBars) -> None:
        self.grid = grid
        self.state = state
        self._returns = returns
        self._slot = min(MINUTE, grid.size.length // 20)
        for part in self._parts():
            part.span = grid.under_these_hours(part.span)

    @property
    def next_end(self) -> int | None:
        """When the oldest open bar ends."""
        if self.state.bar:
            return self.state.bar.span.end
        return self.state.cells[0].span.end if self.state.cells else None

    def accepts(self, observation: Observation) -> bool:
        closed_through = self.state.closed_through
        return observation.length <= self.grid.size.length and (
            closed_through is None or observation.time >= closed_through
        )

    def add(self, observation: Observation) -> None:
        observation = self.placed(observation) if self.state.starts_on_sunday else observation
        cells, time = self.state.cells, observation.time
        place = bisect_right(cells, time, key=_by_start)
        opening = observation.close if observation.open is None else observation.open
        high = max(
            opening, observation.close, opening if observation.high is None else observation.high
        )
        low = min(
            opening, observation.close, opening if observation.low is None else observation.low
        )
        stated = observation.realized_variance
        if not place or time >= cells[place - 1].end:
            span = self.grid.span(observation.day, time)
            start = self.slot_start(time, span)
            end = min(start + self._slot, span.end)
            prices = (opening, high, low, observation.close)
            extras = (
                observation.open is not None,
                observation.high is not None,
                stated,
                observation.features,
            )
            cells.insert(
                place, Cell(span, start, end, observation.day, time, time, *prices, *extras)
            )
            return
        cell = cells[place - 1]
        cell.high, cell.low = max(cell.high, high), min(cell.low, low)
        cell.stated_variance = _add(cell.stated_variance, stated)
        if time < cell.first_time:
            cell.first_time, cell.open = time, opening
        if time >= cell.last_time:
            cell.last_time, cell.close = time, observation.close
            cell.features = _overlay(cell.features, observation.features)
        else:
            cell.features = _overlay(observation.features, cell.features)

    def close_at_once(self, observation: Observation) -> ClosedBar | None:
        """For a daily close that is alone in its bar: does what `add` and `close_through` would."""
        state, time, close = self.state, observation.time, observation.close
        if not observation.length == DAY == self.grid.size.length or state.cells or state.bar:
            return None
        span, high, low = self.grid.span(observation.day, time), observation.high, observation.low
        if high is not None and low is not None:
            opening = close if observation.open is None else observation.open
            high, low = max(opening, close, high), min(opening, close, low)
        bar = ClosedBar(
            span,
            observation.day,
            self.slot_start(time, span),
            close,
            observation.open,
            high,
            low,
            observation.realized_variance,
            observation.features,
            state.split,
            state.dividend,
        )
        state.closed_through, state.split, state.dividend = span.end, 1.0, 0.0
        return bar

    def slot_start(self, time: int, span: Span) -> int:
        return time - (time - span.start) % self._slot

    def placed(self, observation: Observation) -> Observation:
        """A Sunday's price counts as Monday's first, if the symbol's weeks start on Sunday."""
        if not self.state.starts_on_sunday or weekday(observation.day) != _SUNDAY:
            return observation
        monday = observation.day + 1
        return msgspec.structs.replace(
            observation, day=monday, time=self.grid.hours.session(monday)[0]
        )

    def learn_days_off(self, observation: Observation) -> None:
        """Learns whether the symbol has prices on days off, which a week must then wait for."""
        hours, state = self.grid.hours, self.state
        if self.grid.size.length <= DAY:
            return
        day, is_learned = observation.day, self.grid.size.length == WEEK and not hours.strict
        is_sundays_close = observation.length == DAY and weekday(day) == _SUNDAY
        if is_learned and is_sundays_close and state.bar and state.bar.day < day:
            state.starts_on_sunday = day - state.bar.day >= _THURSDAY_TO_SUNDAY
        if not hours.trades_on(observation.day):
            state.rests_on_days_off = False
        elif state.rests_on_days_off is None and not hours.trades_on(observation.day - 1):
            state.rests_on_days_off = True if state.bar else None

    def ends_period(self, observation: Observation) -> bool:
        """Whether a day's close is the last of its week or month: no need to wait for the next."""
        hours = self.grid.hours
        if observation.length < DAY or self.grid.size.length <= DAY:
            return False
        last_day = self.grid.span(observation.day, observation.time).day
        if observation.length == self.grid.size.length or observation.day == last_day:
            return True
        no_session_left = hours.count_through(observation.day) == hours.count_through(last_day)
        return no_session_left and bool(self.state.rests_on_days_off)

    def close_through(self, moment: int) -> list[ClosedBar]:
        """No price before `moment` will be added any more. Returns the bars that this closes."""
        state, closed = self.state, []
        while state.cells and state.cells[0].end <= moment:
            cell = state.cells.pop(0)
            if state.bar and cell.start >= state.bar.span.end:
                closed.append(state.bar)
                state.bar = None
            state.bar = self._merge(state.bar, cell)
        if state.bar and state.bar.span.end <= moment:
            closed.append(state.bar)
            state.bar = None
        bars = []
        for bar in closed:
            bars.append(self.as_closed(bar))
            state.closed_through, state.split, state.dividend = bar.span.end, 1.0, 0.0
        return bars

    def as_closed(self, bar: AggregatedBar) -> ClosedBar:
        high, low = (bar.high, bar.low) if bar.has_range and bar.is_measured else (None, None)
        prices = (bar.close, bar.open if bar.has_open else None, high, low)
        variance = bar.realized_variance(self._returns) if bar.is_measured else None
        extras = (variance, bar.features, self.state.split, self.state.dividend)
        return ClosedBar(bar.span, bar.day, bar.slot_start, *prices, *extras)

    def so_far(self) -> AggregatedBar | None:
        """The oldest open bar, as it would be if nothing more arrived."""
        bar = self.state.bar
        if bar:
            bar = msgspec.structs.replace(bar, recent=list(bar.recent))
        for cell in self.state.cells:
            if bar is None or cell.start < bar.span.end:
                bar = self._merge(bar, cell)
        return bar

    def split(self, ratio: float) -> None:
        """Restates the open bars in new shares."""
        self.state.split *= ratio
        self.state.dividend /= ratio
        self.divide(ratio)

    def pay(self, dividend: float, last_price: float) -> None:
        """Restates the open bars without the dividend, so that it is no part of their range."""
        self.state.dividend += dividend
        if last_price > dividend:
            self.divide(last_price / (last_price - dividend))

    def divide(self, ratio: float) -> None:
        for part in self._parts():
            part.open /= ratio
            part.high /= ratio
            part.low /= ratio
            part.close /= ratio
        if bar := self.state.bar:
            bar.recent = [price / ratio for price in bar.recent]

    def _parts(self) -> list[Cell | AggregatedBar]:
        return [*self.state.cells, *([self.state.bar] if self.state.bar else [])]

    def _merge(self, bar: AggregatedBar | None, cell: Cell) -> AggregatedBar:
        if bar is None:
            prices = (cell.open, cell.high, cell.low, cell.close)
            extras = (cell.has_open, cell.has_range, cell.stated_variance, cell.features)
            bar = AggregatedBar(cell.span, cell.day, *prices, *extras, cell.start, [])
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

    def _begin_variance(self, bar: AggregatedBar) -> None:
        bar.has_open = bar.has_range = True
        bar.recent = [bar.open] * _GRIDS
        self._end_slot(bar, bar.close)

    def _end_slot(self, bar: AggregatedBar, price: float) -> None:
        bar.squares += self._returns.change(bar.recent.pop(0), price) ** 2
        bar.recent.append(price)


def _add(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first + second


def _overlay(
    older: dict[str, float] | None, newer: dict[str, float] | None
) -> dict[str, float] | None:
    return older | newer if older and newer else older or newer
