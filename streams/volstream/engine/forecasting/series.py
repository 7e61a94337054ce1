"""One symbol at one bar size: its bar log, and the forecaster that has seen those bars.

When a bar in the log changes, the forecaster goes back to a checkpoint before it, or to the start
of the log, and sees the bars again in silence.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from msgspec.structs import replace

from volmodels.model import ArtifactSource, Environment
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.config import SymbolConfig
from volstream.engine.events.calendar import Calendar, Event
from volstream.engine.events.journal import Journal
from volstream.engine.forecasting.alerts import AlertTime
from volstream.engine.forecasting.bar_log import BarLog
from volstream.engine.forecasting.checkpoints import Checkpoints
from volstream.engine.forecasting.forecaster import BarForecaster, Close
from volstream.engine.forecasting.jumps import WINDOW, Jump, Verdict
from volstream.engine.forecasting.returns import in_other_units, measured
from volstream.engine.forecasting.storage import SeriesStore
from volstream.engine.ingest.bars import ClosedBar, OpenBars
from volstream.engine.ingest.validation import Observation
from volstream.engine.stage import Context
from volstream.messages.output import Message

_MAX_LISTED = 16  # revised returns in one message


class BarSeries:
    def __init__(
        self,
        symbol: str,
        grid: Grid,
        config: SymbolConfig,
        artifacts: ArtifactSource,
        calendar: Calendar,
        context: Context,
    ) -> None:
        self.symbol, self.grid, self._config, self._context = symbol, grid, config, context
        bar, seed = grid.size.name, zlib.crc32(symbol.encode())
        self.log = BarLog(symbol, grid, config.returns)
        self._journal = Journal(symbol, grid, config.horizons[-1], calendar)
        self._environment = Environment(
            name="", seed=seed, bar=bar, artifacts=artifacts, history=self.log.model_bars
        )
        self.forecaster = self._new_forecaster()
        self._checkpoints = Checkpoints(symbol, bar, seed)
        self._store = SeriesStore(symbol, bar, seed)
        self._changed = False

    def close(self, bar: ClosedBar) -> list[Close]:
        """Publishes the bar's forecast. Returns the closes that it repairs, and then its own."""
        published, output = self.forecaster, self._context.output
        self.follow_calendar(bar.span)
        decided = published.review_jump(bar)
        if decided is None:
            close, messages = self._append(bar)
            output += messages
            return [close]
        revised = _Revised()
        self._repair(*decided, revised)
        if self.forecaster is not published:
            output += self._take_over(published, bar, keep_open_bar=False)
        close, messages = self._append(bar)
        if self.forecaster is not published:
            self._report(*decided, revised)
        output += messages
        return [*revised.closes(), close]

    def follow_calendar(self, next_bar: Span | None = None) -> None:
        """For the bar that is about to close, or else for the open one."""
        last = self.forecaster.previous.span
        if self._journal.has_calendar and (span := next_bar or last):
            since = last.end if last else span.start
            if self._journal.follow(since, span.end) and last:
                self._journal.forget(self.log.start())

    def is_late(self, event: Event) -> bool:
        """Whether the event, or its cancellation, would change what a bar in the log knew."""
        last = self.forecaster.previous.span
        if last is None or not self.log.start() <= event.moment < last.end:
            return False
        return not self._journal.agrees_with(event, last.end)

    def correct_events(self, events: Sequence[Event]) -> list[Close]:
        """As if they had been announced just before their bars, or before the last one."""
        last, journal = self.forecaster.previous.span, self._journal
        if last is None:
            return []
        start, end = self.log.start(), last.end + journal.reach
        new = [
            e for e in events if start <= e.moment < end and not journal.agrees_with(e, last.end)
        ]
        if not new:
            return []
        moments = [min(event.moment, last.end - 1) for event in new]
        for event, moment in zip(new, moments, strict=True):
            journal.rewrite(event, moment)
        bars = self.log.since(min(moments))
        return self.revise(bars, bars, replays_all=True)

    def revise(
        self, old: Sequence[ClosedBar], new: Sequence[ClosedBar], replays_all: bool = False
    ) -> list[Close]:
        """Replaces `old`, the end of the log. Publishes one forecast, and returns what changed."""
        same = 0 if replays_all else _common_length(old, new)
        if same == len(old) == len(new):
            return []
        # What was inferred from these bars and those just before them is inferred again.
        start = max(same - WINDOW, 0)
        new = [*new[:start], *(replace(b, unit=1.0, inferred_split=1.0) for b in new[start:])]
        same, published, revised = min(same, _common_length(old, new)), self.forecaster, _Revised()
        # A bar's return depends on the bar before it too.
        was = {bar.span.start: (before, bar) for before, bar in pairwise([None, *old]) if bar}
        bars = list(new[same:])
        for index, (before, bar) in enumerate(zip([None, *new][same:], bars, strict=False)):
            if was.get(bar.span.start) != (before, bar):
                bars[index] = replace(bar, migrated=None)
                revised.expect(bar)
        for bar in new[-(published.state.jump.bars if published.state.jump else 1) :]:
            revised.expect(bar)

        taken = self._rewind(len(old) - same)
        self._replay([*taken[: len(taken) - len(old) + same], *bars], revised)
        forecast, last = self.forecaster.state.forecast, published.state.forecast
        if forecast:
            if last and last.time == forecast.time:
                forecast.revision = last.revision + 1
                forecast.id += f"/revision-{forecast.revision}"
            forecast.revised_returns = revised.returns()
            self._context.output.append(forecast)
        is_same_close = self.forecaster.previous.close == published.previous.close
        self._context.output += self._take_over(published, new[-1], keep_open_bar=is_same_close)
        return revised.closes()

    def check_tick(self, bars: OpenBars, tick: Observation) -> bool:
        """Publishes a shock if the tick, which is in the last of the open bars, is one."""
        alerts = self.forecaster.check_tick(bars.cells[-1].span, bars, tick)
        self._context.output += alerts
        self._changed |= bool(alerts)
        return bool(alerts)

    def closes(self) -> list[Close]:
        """Those in the log, without forecasts."""
        pairs = measured(self.log.bars(), self.grid, self._config.returns)
        return [Close(bar, move.adjustment if move else 1.0) for bar, move in pairs]

    def changes(self) -> dict[str, bytes | None]:
        if not self._changed:
            return self._journal.changes()
        self._changed = False
        records = self.log.changes() | self._checkpoints.changes() | self._journal.changes()
        return records | self._store.save(self.forecaster.save())

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Takes all of a symbol's records."""
        self.log.restore(stored)
        self._checkpoints.restore(stored)
        self._journal.restore(stored)
        record, returns = self._store.load(stored), self._config.returns
        if record is None:
            return
        self.log.returns = returns
        if record.series.returns is returns:
            self.forecaster.restore(record)
        else:  # the setting has changed: learn everything again
            self._checkpoints.clear()
            self._replay(in_other_units(self.log.pop_all(), returns), _Revised())
        self.follow_calendar()  # its files may have changed

    def _append(self, bar: ClosedBar) -> tuple[Close, list[Message]]:
        self._changed = True
        result = self.forecaster.update(bar)
        self.log.append(bar)
        self._checkpoints.update(self.forecaster.state, self.forecaster.save)
        return result

    def _replay(self, bars: Iterable[ClosedBar], revised: "_Revised") -> None:
        for bar in bars:
            if decided := self.forecaster.review_jump(bar):
                self._repair(*decided, revised)
            revised.add(self._append(bar)[0], self.forecaster)

    def _repair(self, jump: Jump, verdict: Verdict, revised: "_Revised") -> None:
        """Marks the bars since a jump as the verdict says, and replays them."""
        if verdict == "real":
            if jump.is_suspect:
                revised.clear_suspicion(self.closes()[-jump.bars :])
            return
        # A new unit of a yield changes the unit of its forecasts, so the whole past is converted.
        converts_past = verdict == "split" and not self._config.returns.is_log
        bars = self._rewind(None if converts_past else jump.bars)
        before, since = bars[: -jump.bars], bars[-jump.bars :]
        if converts_past:
            for bar in before:
                bar.unit *= jump.ratio
        elif verdict == "split":
            since[0].inferred_split = jump.ratio
        else:
            for bar in since:
                bar.unit /= jump.ratio
        for bar in bars if converts_past else since:
            revised.expect(bar)
        self._replay(bars, revised)

    def _rewind(self, count: int | None) -> list[ClosedBar]:
        """Goes back at least `count` bars, or all of them. Returns those taken off the log."""
        current, self.forecaster = self.forecaster.save(), self._new_forecaster()
        closed = current.series.closed
        if record := self._checkpoints.rewind(-1 if count is None else closed - count, current):
            bars = self.log.pop(closed - record.series.closed)
            self.forecaster.restore(record)
            return bars
        bars = self.log.pop_all()
        if len(bars) != closed or any(bar.migrated for bar in bars):
            # The log has lost its start, and the time of day takes longer to learn than it holds.
            self.forecaster.state.closed = max(closed - len(bars), 0)
            self.forecaster.restore_seasons(current)
        return bars

    def _take_over(
        self, published: BarForecaster, bar: ClosedBar, keep_open_bar: bool
    ) -> list[Message]:
        """After a replay: resolves the alerts that no longer hold, and raises those that now do."""
        forecaster, now = self.forecaster, self._context.now
        forecaster.ensemble.failures = published.ensemble.failures
        time = AlertTime(self.grid.label(bar.span, bar.day), bar.span.start, bar.span.end - 1, now)
        return [*forecaster.alerts.take_over(published.alerts.state, time, keep_open_bar)]

    def _report(self, jump: Jump, verdict: Verdict, revised: "_Revised") -> None:
        assert self.forecaster.state.forecast
        self.forecaster.state.forecast.revised_returns = revised.returns()
        bar = revised.closes()[-jump.bars].bar
        time, ratio = self.grid.label(bar.span, bar.day), jump.ratio
        finding = (
            f"The price of {self.symbol!r} was divided by {ratio:.4g} on {time}, and then stayed "
            "calm: that is taken for a split or a new unit."
            if verdict == "split"
            else f"From {time}, {jump.bars} prices of {self.symbol!r} were {1 / ratio:.4g} times "
            "their level before and after: they are taken for a wrong unit."
        )
        self._context.log(
            f"repaired:{self.symbol}",
            f'{finding} If the move was real, send "split": 1 for that time as a correction.',
        )

    def _new_forecaster(self) -> BarForecaster:
        parts = (self._config, self._environment, self._journal, self._context)
        return BarForecaster(self.symbol, self.grid, *parts)


class _Revised:
    """Collects the closes that a replay changes."""

    def __init__(self) -> None:
        self._closes: dict[int, Close | None] = {}  # by the start of the bar
        self._returns: dict[str, float] = {}
        self._first: int | None = None  # the start of the earliest bar that has changed

    def expect(self, bar: ClosedBar) -> None:
        self._closes[bar.span.start] = None

    def add(self, close: Close, forecaster: BarForecaster) -> None:
        if close.bar.span.start in self._closes:
            self._closes[close.bar.span.start] = close
            if forecast := forecaster.state.forecast:
                self._returns[forecast.time] = forecast.change
            self._first = min(self._first or close.bar.span.start, close.bar.span.start)
        elif self._first is not None and close.bar.span.start > self._first:
            self._closes[close.bar.span.start] = close  # a book's scenarios use its new forecast

    def clear_suspicion(self, closes: Iterable[Close]) -> None:
        self._closes |= {close.bar.span.start: close for close in closes}

    def closes(self) -> list[Close]:
        closes = (close for _, close in sorted(self._closes.items()) if close)
        return [replace(close, is_correction=True) for close in closes]

    def returns(self) -> dict[str, float] | None:
        return self._returns if 0 < len(self._returns) <= _MAX_LISTED else None


def _common_length(old: Sequence[ClosedBar], new: Sequence[ClosedBar]) -> int:
    pairs = enumerate(zip(old, new, strict=False))
    return next((index for index, (a, b) in pairs if a != b), min(len(old), len(new)))
