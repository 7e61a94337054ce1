"""Rewrites a symbol's past: for a correction, and for a file whose history has changed."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice

from msgspec.structs import replace

from volstream.engine.clock.grid import Span
from volstream.engine.config import SymbolConfig
from volstream.engine.forecasting.bar_log import BarLog
from volstream.engine.forecasting.edits import corrected, restated
from volstream.engine.forecasting.forecaster import Close
from volstream.engine.forecasting.jumps import SMALLEST_JUMP, WINDOW
from volstream.engine.forecasting.series import BarSeries
from volstream.engine.ingest.bars import AggregatedBar, BarAggregator, ClosedBar, OpenBars
from volstream.engine.ingest.corrections import Correction, correct_open_bar, is_in_open_bar
from volstream.engine.ingest.pipeline import Ingest, IngestState
from volstream.engine.ingest.validation import Observation
from volstream.engine.ingest.watermark import FOREVER, NEVER
from volstream.engine.stage import Context
from volstream.messages.envelope import Envelope
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.times import format_day, format_time


class Reviser:
    """A `HistoryEditor`. `on_revised` gets a series, and its closes that have changed."""

    def __init__(
        self,
        config: SymbolConfig,
        ingest: Ingest,
        series: Sequence[BarSeries],
        context: Context,
        on_revised: Callable[[BarSeries, list[Close]], None],
    ) -> None:
        self._config, self._ingest, self._context = config, ingest, context
        self._pairs = list(zip(ingest.aggregators, series, strict=True))
        self._on_revised = on_revised
        self._reread: _Reread | None = None

    def correct(self, correction: Correction) -> bool:
        price = correction.observation
        moment = price.time if price else correction.start
        pairs = [
            (aggregator, series)
            for aggregator, series in self._pairs
            if not price or price.length <= series.grid.size.length
            if moment >= series.log.start() or is_in_open_bar(aggregator, moment)
        ]
        if not pairs:
            starts = (series.log.start() for _, series in self._pairs)
            oldest = min(*starts, self._ingest.late_before)
            raise Rejection(
                "correction_too_old",
                f"The symbol's stored history starts at {format_time(oldest)}, so nothing before "
                "that can be corrected. Reset its state, and send its history again.",
            )
        if self._reread:  # the file may hold both the wrong price and its correction
            self._reread.corrections.append(correction)
            return False
        shortest = None
        for aggregator, series in pairs:
            old = series.log.since(correction.start, and_before=WINDOW + 1)
            changed = self._correct(aggregator, series, correction, old, shortest)
            if shortest is None and not changed:
                return False
            shortest = shortest or series
        return True

    def explains_jump(self, start: int, ratio: float) -> bool:
        log = self._pairs[0][1].log
        bars = log.since(start, and_before=1)
        if len(bars) < 2 or not log.returns.is_log or abs(math.log(ratio)) < SMALLEST_JUMP:
            return False
        before, after = bars[:2]
        is_split = abs(math.log(before.close / after.close / ratio)) < SMALLEST_JUMP / 2
        return is_split and before.span.end <= start and after.split == 1

    def repeat(self, price: Price, envelope: Envelope[Price], moment: int) -> None:
        if self._reread is None:
            self._reread = _Reread(self._config, [series for _, series in self._pairs])
        self._reread.add(price, envelope, moment, self._context.now)

    def end_repeats(self) -> bool:
        reread, self._reread = self._reread, None
        if reread is None:
            return False
        if reread.repeats_the_log and not reread.corrections:
            return True
        reread.finish(self._ingest)
        parts = zip(self._pairs, reread.ingest.aggregators, reread.logs, strict=True)
        for (aggregator, series), again, log in parts:
            _restate_open_bar(aggregator.state, again.state)
            old = series.log.bars()
            new = restated(old, log.bars(), self._config.returns.is_log)
            for correction in reread.corrections:
                new = self._apply(aggregator, series, correction, new, None)[0]
            if closes := series.revise(old, new):
                self._on_revised(series, closes)
                self._report(series, closes)
        self._ingest.state.filter.restate(
            reread.ingest.state.filter.closes, self._ingest.watermark.newest
        )
        for correction in reread.corrections:
            self._ingest.remember(correction)
        return True

    def _correct(
        self,
        aggregator: BarAggregator,
        series: BarSeries,
        correction: Correction,
        old: list[ClosedBar],
        shortest: BarSeries | None,
    ) -> bool:
        new, changed = self._apply(aggregator, series, correction, old, shortest)
        if closes := series.revise(old, new):
            self._on_revised(series, closes)
        return changed or bool(closes)

    def _apply(
        self,
        aggregator: BarAggregator,
        series: BarSeries,
        correction: Correction,
        bars: list[ClosedBar],
        shortest: BarSeries | None,
    ) -> tuple[list[ClosedBar], bool]:
        """Returns the corrected closed bars, and whether an open bar has changed."""
        price, grid, state, changed = correction.observation, series.grid, aggregator.state, False
        if price and price.length > grid.size.length:
            correction, price = replace(correction, observation=None), None
        elif price:
            price = aggregator.placed(price)
            correction = replace(correction, observation=price)
        rebuilt = None
        if price and shortest:
            rebuilt = self._rebuild(grid.span(price.day, price.time), series, shortest)
        if price and is_in_open_bar(aggregator, price.time):
            changed = correct_open_bar(aggregator, price, rebuilt)
            correction = replace(correction, observation=None)
        new = corrected(bars, correction, grid, aggregator.as_closed(rebuilt) if rebuilt else None)
        if not new or correction.start >= new[-1].span.end:
            before = state.split, state.dividend
            state.split = state.split if correction.split is None else correction.split
            state.dividend = state.dividend if correction.dividend is None else correction.dividend
            changed |= before != (state.split, state.dividend)
        return new, changed

    def _rebuild(self, span: Span, series: BarSeries, shortest: BarSeries) -> AggregatedBar | None:
        """A long bar, aggregated again from the short ones in it. None if some are too old."""
        if shortest.log.start() > span.start:
            return None
        aggregator = BarAggregator(series.grid, self._config.returns, OpenBars())
        for bar in shortest.log.since(span.start):
            if bar.span.start < span.end:
                aggregator.split(bar.split)
                inside = (bar.open, bar.high, bar.low, bar.realized_variance)
                aggregator.add(Observation(bar.time, bar.day, bar.close, False, 0, *inside))
        return aggregator.so_far()

    def _report(self, series: BarSeries, closes: list[Close]) -> None:
        first, last = (
            series.grid.label(close.bar.span, close.bar.day) for close in (closes[0], closes[-1])
        )
        latest = series.forecaster.state.forecast
        self._context.log(
            f"restated:{latest.id if latest else series.symbol}",
            f"The history of {series.symbol!r} ({series.grid.size.name}) has changed from {first} "
            f"on, since it was last read. The new prices replace the old, "
            f"and the forecast of {last} is revised.",
        )


class _Reread:
    """Makes bars again from the old rows of a file, apart from the symbol's state. A `BarSink`.

    Usually each row is just the next stored bar. Such rows are only counted, until one differs.
    """

    price_before_jump = None

    def __init__(self, config: SymbolConfig, series: Sequence[BarSeries]) -> None:
        self.logs = [BarLog("", one.grid, config.returns) for one in series]
        self.corrections: list[Correction] = []
        self.volatility = series[0].forecaster.state.volatility
        starts = [one.log.start() for one in series]
        self._start = NEVER if FOREVER in starts else min(starts)
        self._context = Context(lambda _key, _sentence: None)
        self.ingest = Ingest(config, IngestState(config.returns), self._context, self)
        self.repeats_the_log = len(series) == 1
        self._stored = series[0]
        self._unread = self._stored.log.oldest_first()
        self._skipped = self._counted = 0  # the stored bars before the first row, and since

    def add(self, price: Price, envelope: Envelope[Price], moment: int, now: int) -> None:
        if moment < self._start:
            return
        self._context.begin(now)
        if self.repeats_the_log:
            bar = next(self._unread, None)
            while bar and bar.span.end <= moment and not self._counted:
                bar, self._skipped = next(self._unread, None), self._skipped + 1
            if bar and price == self._as_row(bar):
                self._counted += 1
                return
            self._process_counted()
        self._process(price, envelope)

    def finish(self, live: Ingest) -> None:
        """Closes the bars that `live` has closed."""
        self._process_counted()
        self.ingest.accept_held_time()
        pairs = zip(live.aggregators, self.ingest.aggregators, self.logs, strict=True)
        for own, again, log in pairs:
            for bar in again.close_through(max(live.late_before, own.state.closed_through or 0)):
                log.append(bar)

    def on_close(self, position: int, bar: ClosedBar) -> None:
        self.logs[position].append(bar)

    def on_intraday(self, observation: Observation) -> None:
        pass

    def _as_row(self, bar: ClosedBar) -> Price:
        row = (self._stored.symbol, format_day(bar.day), bar.open, bar.high, bar.low, bar.close)
        return Price(*row, realized_variance=bar.realized_variance)

    def _process_counted(self) -> None:
        start, stop = self._skipped, self._skipped + self._counted
        for row in map(self._as_row, islice(self._stored.log.oldest_first(), start, stop)):
            self._process(row, Envelope(row, "", 0))
        self.repeats_the_log, self._skipped, self._counted = False, 0, 0

    def _process(self, price: Price, envelope: Envelope[Price]) -> None:
        with suppress(Rejection):  # it was reported when the row was first read
            self.ingest.process(price, envelope)


def _restate_open_bar(own: OpenBars, again: OpenBars) -> None:
    old, new = own.bar, again.bar
    if not (old and new and old.slot_start == new.slot_start):
        return
    if again.closed_through is not None:  # the file holds the whole bar
        own.bar, own.split, own.dividend = new, again.split, again.dividend
    elif old.close != new.close:
        old.close, old.is_measured = new.close, False
