"""Takes one symbol's prices through validation, the filter and aggregation, in that order."""

import math
from typing import Protocol

import msgspec

from volstream.engine.config import SymbolConfig
from volstream.engine.ingest import filter as checks
from volstream.engine.ingest.bars import BarAggregator, ClosedBar, OpenBars
from volstream.engine.ingest.corrections import Correction
from volstream.engine.ingest.fast_path import TickFastPath
from volstream.engine.ingest.filter import HeldPrice, PriceFilter
from volstream.engine.ingest.notices import Notices, check_dividend, check_split, late_notice
from volstream.engine.ingest.validation import (
    Observation,
    is_day_number,
    read_observation,
    read_time,
)
from volstream.engine.ingest.watermark import NEVER, Watermark
from volstream.engine.return_type import ReturnType
from volstream.engine.stage import Context
from volstream.messages.envelope import Envelope
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.times import DAY, format_day


class IngestState(msgspec.Struct, array_like=True, gc=False):
    """What is stored of the prices that are not yet in a closed bar."""

    returns: ReturnType
    watermark: Watermark = msgspec.field(default_factory=Watermark)
    filter: PriceFilter = msgspec.field(default_factory=PriceFilter)
    splits: Notices = msgspec.field(default_factory=Notices)  # new shares for each old one
    open_bars: dict[str, OpenBars] = {}  # by bar size
    dividends: Notices = msgspec.field(default_factory=Notices)

    def change_units(self, returns: ReturnType) -> None:
        self.returns, self.filter.held, self.filter.last = returns, None, math.nan
        for bars in self.open_bars.values():
            bars.change_units(returns)


class BarSink(Protocol):
    @property
    def volatility(self) -> float | None:
        """The forecast for the next of the shortest bars, once there is one."""

    @property
    def price_before_jump(self) -> float | None:
        """While a jump is in doubt: a price near this one is not suspect."""

    def on_close(self, position: int, bar: ClosedBar) -> None:
        """`position` is that of the bar's size in the configuration's `grids`."""

    def on_intraday(self, observation: Observation) -> None:
        """A tick or a small bar has been accepted, and is the newest price."""


class HistoryEditor(Protocol):
    """The closed bars, as far as they can be rewritten."""

    def correct(self, correction: Correction) -> bool:
        """False if it changes nothing. Raises `Rejection` if it is too old."""

    def explains_jump(self, start: int, ratio: float) -> bool:
        """Whether the price did jump as a split at that moment would have it."""

    def repeat(self, price: Price, envelope: Envelope[Price], moment: int) -> None:
        """Takes an old row of a file that is read again."""

    def end_repeats(self) -> bool:
        """Rewrites what those rows have changed. Returns whether there were any."""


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
        # While the watermark is here, older prices repeat a file's history, and are not late.
        self.seen_through = NEVER
        self.history: HistoryEditor | None = None
        self._config, self._context, self._sink = config, context, sink

    @property
    def late_before(self) -> int:
        return self.watermark.late_before(self._config.grace)

    def process(self, price: Price, envelope: Envelope[Price]) -> str:
        """Returns the outcome, or raises `Rejection`."""
        config, time = self._config, price.time
        self.fast_path.disable()
        newest = self.watermark.newest
        if type(time) is int and is_day_number(price, config.grids[0].size.intraday, newest):
            time = format_day(int(time))
        moment, day = read_time(time, config.hours, config.zone)
        if self.seen_through != NEVER or price.correction or price.split or price.dividend:
            return self._process_unusual(price, envelope, moment, day)
        observation = read_observation(price, moment, day, config.hours, config.returns)
        state, now, longest = self.state, self._context.now, self.aggregators[-1]
        if not (
            self._filter.is_ordinary(observation, newest, now)
            and not (state.splits.pending or state.dividends.pending)
            and longest.grid.size.length <= DAY  # longer bars learn from every price
            and observation.time >= self.watermark.settled
            and longest.accepts(observation)
        ):
            return self._filter_and_accept(observation, envelope)
        self.watermark.arrived_at = now
        self._accept(observation)
        return "accepted"

    def advance(self, backfill_at: int) -> bool:
        """Closes the bars whose deadline has passed. Returns whether anything changed."""
        now, grace = self._context.now, self._config.grace
        changed = self.seen_through != NEVER and self.end_repeats()
        if self._filter.held and self.watermark.is_quiet(now, backfill_at):
            changed |= self.accept_held_time()
        while (end := self._next_end()) is not None:
            if not self.watermark.is_overdue(end, grace, now, backfill_at):
                break
            self._settle(end)
            changed = True
        return changed

    def finish(self) -> None:
        """No more prices will arrive: closes every open bar."""
        self.end_repeats()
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

    def remember(self, correction: Correction) -> None:
        """So that a repeat of the corrected message is a duplicate."""
        if observation := correction.observation:
            self._filter.restate({observation.time: observation.close}, self.watermark.newest)
            if observation.time > self.watermark.newest:
                self._filter.remember(observation, self.watermark.newest)
                self.watermark.newest = observation.time
        if correction.split is not None:
            self.state.splits.mark_applied(correction.start, correction.split)
        if correction.dividend is not None:
            self.state.dividends.mark_applied(correction.start, correction.dividend)

    def end_repeats(self) -> bool:
        return self.history is not None and self.history.end_repeats()

    def _process_unusual(
        self, price: Price, envelope: Envelope[Price], moment: int, day: int | None
    ) -> str:
        """A notice, a correction, or a row of a file that is read again."""
        config, history = self._config, self.history
        start = moment if day is None else config.hours.session(day)[0]
        has_price = not (price.close is None and price.price is None and price.bid is None)
        is_old = moment < self.late_before if has_price else start <= self.watermark.newest
        is_repeat = self.seen_through == self.late_before
        if not is_repeat:
            self.seen_through = NEVER
        elif history and is_old and not price.correction:
            if price.close is not None or day is not None or not has_price:  # no tick
                history.repeat(price, envelope, moment)
            return "duplicate"
        elif has_price and not is_old:
            self.end_repeats()

        observation = None
        if has_price or not (price.split or price.dividend is not None):
            observation = read_observation(price, moment, day, config.hours, config.returns)
        correction = Correction(start)
        try:
            is_new = self._add_notices(price, correction, with_price=has_price and not is_old)
        except Rejection as rejection:
            if rejection.reason == "bad_split" or is_old or not has_price:
                raise
            self._context.output.append(rejection.message(envelope, price.symbol))
            is_new = False  # the price is still accepted
        if observation and (price.correction or is_repeat) and self._replaces_close(observation):
            correction.observation, observation = observation, None
        if history and correction != Correction(start) and history.correct(correction):
            self.remember(correction)
            is_new = True
        if observation:
            return self._filter_and_accept(observation, envelope)
        return "accepted" if is_new else "duplicate"

    def _replaces_close(self, observation: Observation) -> bool:
        accepts = any(aggregator.accepts(observation) for aggregator in self.aggregators)
        fits = observation.length <= self._config.grids[-1].size.length
        is_late = observation.time < self.late_before or not accepts
        return (
            fits
            and not observation.is_tick
            and (is_late or observation.time in self._filter.closes)
        )

    def _add_notices(self, price: Price, correction: Correction, with_price: bool) -> bool:
        """Returns whether one is new. Those that change the past are put in `correction`."""
        start, split, dividend = correction.start, price.split or None, price.dividend
        splits, dividends, history = self.state.splits, self.state.dividends, self.history
        is_late, is_new = start <= self.watermark.newest, False
        if split is not None:
            check_split(split)
            if not is_late:
                is_new = splits.add(start, split, "split", price.correction)
                self._release_held(start)
            elif price.correction:
                correction.split = split
            elif split != 1 and not splits.has(start, split):
                if not (history and history.explains_jump(start, split)):
                    raise late_notice("split")
                correction.split = split
        if dividend is not None:
            check_dividend(dividend, self._filter.last)
            if not is_late:
                is_new |= dividends.add(start, dividend, "dividend", price.correction)
            elif price.correction or (dividend and not dividends.has(start, dividend)):
                if not (price.correction or with_price):
                    raise late_notice("dividend")
                correction.dividend = dividend
        return is_new

    def _release_held(self, start: int) -> None:
        """A split's notice may come just after the first new price, and explain it."""
        held = self._filter.held
        if held and held.suspect == "price" and start <= held.observation.time:
            last = self._last_price(held.observation)
            if not checks.is_suspect_price(held.observation.close, last, ReturnType.LOG, None):
                self._filter.held = None
                self._accept(held.observation)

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
        if self._is_suspect(observation.close, last):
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
        """Adjusted for the splits and dividends up to the observation."""
        moment = observation.time
        last, splits, dividends = self._filter.last, self.state.splits, self.state.dividends
        if splits.pending or dividends.pending:
            return last / math.prod(splits.through(moment)) - sum(dividends.through(moment))
        return last

    def _is_suspect(self, price: float, last: float) -> bool:
        returns, volatility = self._config.returns, self._sink.volatility
        if not checks.is_suspect_price(price, last, returns, volatility):
            return False
        before = self._sink.price_before_jump
        return before is None or checks.is_suspect_price(price, before, returns, volatility)

    def _accept(self, observation: Observation) -> None:
        watermark, time = self.watermark, observation.time
        if self.state.splits.pending or self.state.dividends.pending:
            self._apply_notices(time)

        # The grace period does not apply to bars that are further apart than it.
        length = observation.length
        if length >= DAY:
            if time >= watermark.settled:
                watermark.settled = time + 1
        elif not observation.is_tick and max(length, time - watermark.newest) >= self._config.grace:
            session_end = self._config.hours.session(observation.day)[1]
            watermark.settled = max(watermark.settled, min(time + length, session_end))
        self._filter.remember(observation, watermark.newest)
        if time > watermark.newest:
            watermark.newest = time

        for position, aggregator in enumerate(self.aggregators):
            if aggregator.accepts(observation):
                if whole := aggregator.close_at_once(observation):
                    self._sink.on_close(position, whole)
                    continue
                aggregator.add(observation)
            through = self.late_before
            if aggregator.ends_period(observation):
                through = aggregator.grid.span(observation.day, time).end
            for bar in aggregator.close_through(through):
                self._sink.on_close(position, bar)
        if length < DAY and time == watermark.newest:
            self._sink.on_intraday(observation)

    def _apply_notices(self, moment: int) -> None:
        # A dividend on the day of a split is for each new share.
        due = [(start, False, ratio) for start, ratio in self.state.splits.pop_through(moment)]
        due += [(start, True, cash) for start, cash in self.state.dividends.pop_through(moment)]
        for start, is_dividend, value in sorted(due):
            self._settle(start)
            last = self._filter.last
            self._filter.last = last - value if is_dividend else last / value
            for aggregator in self.aggregators:
                if is_dividend:
                    aggregator.pay(value, last)
                else:
                    aggregator.split(value)

    def _settle(self, moment: int) -> None:
        """No price before `moment` is accepted any more."""
        self.fast_path.disable()
        self.watermark.settled = max(self.watermark.settled, moment)
        for position, aggregator in enumerate(self.aggregators):
            for bar in aggregator.close_through(moment):
                self._sink.on_close(position, bar)

    def _next_end(self) -> int | None:
        return min((end for a in self.aggregators if (end := a.next_end) is not None), default=None)
