"""Takes one symbol's prices through validation, the filter and aggregation, in that order."""

import math
from typing import Protocol

import msgspec

from volstream.engine.config import SymbolConfig
from volstream.engine.ingest import filter as checks
from volstream.engine.ingest.bars import BarAggregator, ClosedBar, OpenBars
from volstream.engine.ingest.fast_path import TickFastPath
from volstream.engine.ingest.filter import HeldPrice, PriceFilter
from volstream.engine.ingest.splits import Splits
from volstream.engine.ingest.validation import Observation, read_observation, read_time
from volstream.engine.ingest.watermark import NEVER, Watermark
from volstream.engine.return_type import ReturnType
from volstream.engine.stage import Context
from volstream.messages.envelope import Envelope
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.times import DAY


class IngestState(msgspec.Struct, array_like=True, gc=False):
    """What is stored of the prices that are not yet in a closed bar."""

    returns: ReturnType
    watermark: Watermark = msgspec.field(default_factory=Watermark)
    filter: PriceFilter = msgspec.field(default_factory=PriceFilter)
    splits: Splits = msgspec.field(default_factory=Splits)
    open_bars: dict[str, OpenBars] = {}  # by bar size

    def change_units(self, returns: ReturnType) -> None:
        self.returns, self.filter.held, self.filter.last = returns, None, math.nan
        for bars in self.open_bars.values():
            bars.change_units(returns)


class BarSink(Protocol):
    @property
    def volatility(self) -> float | None:
        """The forecast for the next of the shortest bars, once there is one."""

    def on_close(self, position: int, bar: ClosedBar) -> None:
        """`position` is that of the bar's size in the configuration's `grids`."""

    def on_intraday(self, observation: Observation) -> None:
        """A tick or a small bar has been accepted, and is the newest price."""


class Ingest:
    def __init__(
        self, config: SymbolConfig, state: IngestState, context: Context, sink: BarSink
    ) -> None:
        if state.returns is not config.returns:
            state.change_units(config.returns)
        self.state, self.watermark, self._filter = state, state.watermark, state.filter
        self.fast_path = TickFastPath(state.watermark, state.filter, config.zone)
        self.aggregators = [
            BarAggregator(
                grid, config.returns, state.open_bars.setdefault(grid.size.name, OpenBars())
            )
            for grid in config.grids
        ]
        # While the watermark is here, older prices are taken for duplicates and not for late ones.
        self.seen_through = NEVER
        self._config, self._context, self._sink = config, context, sink

    @property
    def late_before(self) -> int:
        return self.watermark.late_before(self._config.grace)

    def process(self, price: Price, envelope: Envelope[Price]) -> str:
        """Returns the outcome, or raises `Rejection`."""
        config = self._config
        self.fast_path.disable()
        moment, day = read_time(price.time, config.hours, config.zone)
        try:
            if price.split:
                start = moment if day is None else config.hours.session(day)[0]
                if price.close is None and price.price is None and price.bid is None:
                    return "accepted" if self._add_split(start, price.split) else "duplicate"
                try:
                    self._add_split(start, price.split)
                except Rejection as rejection:
                    if rejection.reason != "late_split" or moment < self.late_before:
                        raise
                    # The price is still accepted.
                    self._context.output.append(rejection.message(envelope, price.symbol))
            observation = read_observation(price, moment, day, config.hours, config.returns)
            return self._filter_and_accept(observation, envelope)
        except Rejection as rejection:
            is_old = moment < self.seen_through == self.late_before
            if is_old and rejection.reason != "corrected_close":
                return "duplicate"
            raise

    def advance(self, backfill_at: int) -> bool:
        """Closes the bars whose deadline has passed. Returns whether anything changed."""
        now, grace, changed = self._context.now, self._config.grace, False
        if self._filter.held and self.watermark.is_quiet(now, backfill_at):
            changed = self.accept_held_time()
        while (end := self._next_end()) is not None:
            if not self.watermark.is_overdue(end, grace, now, backfill_at):
                break
            self._settle(end)
            changed = True
        return changed

    def finish(self) -> None:
        """No more prices will arrive: closes every open bar."""
        self.accept_held_time()
        while (end := self._next_end()) is not None:
            self._settle(end)

    def accept_held_time(self) -> bool:
        held = self._filter.held
        if not held or held.suspect != "time":
            return False
        self._filter.held = None
        self._accept(held.observation)
        return True

    def _filter_and_accept(self, observation: Observation, envelope: Envelope[Price]) -> str:
        config, watermark, now = self._config, self.watermark, self._context.now
        if self._filter.is_duplicate(observation):
            return "duplicate"
        if observation.length > (longest := config.grids[-1].size).length:
            raise Rejection(
                "bar_too_long",
                f"The message covers more time than the symbol's longest bar, {longest.name}.",
            )
        for aggregator in self.aggregators:
            aggregator.learn_days_off(observation)
        self._check_not_late(observation)
        self._filter.check(observation, watermark.newest, now, config.grids[0].size.length)
        watermark.arrived_at = now

        held = self._filter.held
        if held and observation.time >= watermark.newest and self._review(held, observation):
            self._check_not_late(observation)
            if self._filter.is_duplicate(observation):
                return "duplicate"

        last = self._last_price(observation)
        if checks.is_suspect_price(observation.close, last, config.returns, self._sink.volatility):
            self._hold("price", observation, envelope)
            raise checks.suspect_price(observation, last)
        if self._filter.has_suspect_time(observation, watermark.newest, now):
            self._hold("time", observation, envelope)
            return "held"
        self._accept(observation)
        return "accepted"

    def _hold(
        self, suspect: checks.Suspect, observation: Observation, envelope: Envelope[Price]
    ) -> None:
        if observation.time >= self.watermark.newest:
            small = msgspec.structs.replace(envelope, raw=None)
            self._filter.held = HeldPrice(suspect, observation, small)
            self.fast_path.disable()

    def _review(self, held: HeldPrice, following: Observation) -> bool:
        """Accepts or drops the held price, given the next one. Returns whether it is accepted."""
        last, newest = self._last_price(following), self.watermark.newest
        time = self._context.now if newest == NEVER else newest
        agrees = checks.agrees_with(held, following, last, time, self._config.returns)
        if agrees and not held.confirm(following):
            raise checks.suspect_price(following, last)
        self._filter.held = None
        if agrees:
            self._accept(held.observation)
        elif held.suspect == "time" and (price := held.envelope.message):
            rejection = checks.future(held.observation)
            self._context.output.append(rejection.message(held.envelope, price.symbol))
        return agrees

    def _check_not_late(self, observation: Observation) -> None:
        time, late_before = observation.time, self.late_before
        if time < late_before or not any(a.accepts(observation) for a in self.aggregators):
            raise checks.late(observation, max(late_before, time + 1))

    def _last_price(self, observation: Observation) -> float:
        """In the shares that the observation is quoted in."""
        splits = self.state.splits
        return self._filter.last / (splits.ratio_through(observation.time) if splits.pending else 1)

    def _add_split(self, start: int, ratio: float) -> bool:
        is_new = self.state.splits.add(start, ratio, self.watermark.newest)
        held = self._filter.held
        if is_new and held and held.suspect == "price" and start <= held.observation.time:
            last = self._last_price(held.observation)
            if not checks.is_suspect_price(held.observation.close, last, ReturnType.LOG, None):
                self._filter.held = None  # the notice came late, and explains the price
                self._accept(held.observation)
        return is_new

    def _accept(self, observation: Observation) -> None:
        watermark, splits, time = self.watermark, self.state.splits, observation.time
        for start, ratio in splits.pop_through(time) if splits.pending else ():
            self._settle(start)
            self._filter.last /= ratio
            for aggregator in self.aggregators:
                aggregator.split(ratio)

        # The grace period does not apply to bars that are further apart than it.
        length = observation.length
        if length >= DAY:
            watermark.settled = max(watermark.settled, time + 1)
        elif not observation.is_tick and max(length, time - watermark.newest) >= self._config.grace:
            session_end = self._config.hours.session(observation.day)[1]
            watermark.settled = max(watermark.settled, min(time + length, session_end))
        self._filter.remember(observation, watermark.newest)
        watermark.newest = max(watermark.newest, time)

        late_before = self.late_before
        for position, aggregator in enumerate(self.aggregators):
            through = late_before
            if aggregator.accepts(observation):
                aggregator.add(observation)
            if aggregator.ends_period(observation):
                through = aggregator.grid.span(observation.day, time).end
            for bar in aggregator.close_through(through):
                self._sink.on_close(position, bar)
        if length < DAY and time == watermark.newest:
            self._sink.on_intraday(observation)

    def _settle(self, moment: int) -> None:
        """No price before `moment` is accepted any more."""
        self.fast_path.disable()
        self.watermark.settled = max(self.watermark.settled, moment)
        for position, aggregator in enumerate(self.aggregators):
            for bar in aggregator.close_through(moment):
                self._sink.on_close(position, bar)

    def _next_end(self) -> int | None:
        return min((end for a in self.aggregators if (end := a.next_end) is not None), default=None)
