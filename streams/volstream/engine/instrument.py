"""One symbol: connects the ingestion of its prices to a series for each bar size."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from volmodels.model import ArtifactSource
from volstream.engine.config import SymbolConfig
from volstream.engine.events.calendar import Calendar, Event
from volstream.engine.forecasting.forecaster import Close
from volstream.engine.forecasting.open_bars import OpenBarMonitor
from volstream.engine.forecasting.series import BarSeries
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.ingest.pipeline import Ingest, IngestState
from volstream.engine.ingest.validation import Observation, read_time
from volstream.engine.ingest.watermark import NEVER
from volstream.engine.records import deserialize, serialize
from volstream.engine.revisions import Reviser
from volstream.engine.stage import Context
from volstream.errors import UserError
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.times import DAY, format_day, format_time


class CloseListener(Protocol):
    """Hears the closes of a symbol's shortest series of daily or longer bars."""

    def on_closes(self, series: BarSeries, closes: Sequence[Close]) -> Iterable[Message]:
        """Takes corrections of earlier closes, a new close, or both, oldest first."""

    def on_preview(self, forecast: Forecast) -> Iterable[Message]:
        """Takes a provisional forecast of a daily bar."""

    def changes(self) -> dict[str, bytes | None]:
        """Its own records, which are stored with the symbol's."""

    def restore(self, stored: Mapping[str, bytes]) -> None: ...


class Instrument:
    """The `BarSink` of its own `Ingest`."""

    def __init__(
        self,
        symbol: str,
        config: SymbolConfig,
        artifacts: ArtifactSource,
        context: Context,
        listener: CloseListener,
        calendar: Calendar,
    ) -> None:
        self.config = config
        self.series = [
            BarSeries(symbol, grid, config, artifacts, calendar, context) for grid in config.grids
        ]
        self._calendar = calendar
        self._key = f"intake/{symbol}"
        self._context = context
        self._listener = listener
        self._daily = next((s for s in self.series if not s.grid.size.intraday), None)
        self._connect(IngestState(config.returns), previewed_at=None)

    @property
    def volatility(self) -> float | None:
        return self.series[0].forecaster.state.volatility

    @property
    def price_before_jump(self) -> float | None:
        forecaster = self.series[0].forecaster
        jump = forecaster.state.jump
        return forecaster.previous.close * math.exp(-jump.size - jump.drift) if jump else None

    def close_before(self, price: Price) -> tuple[float, str | None] | None:
        try:
            moment, day = read_time(price.time, self.config.hours, self.config.zone)
        except Rejection:
            return None
        if moment > self.ingest.watermark.newest:
            return None if math.isnan(last := self.ingest.state.filter.last) else (last, None)
        size = self.series[0].grid.size
        bars = self.series[0].log.since(moment, and_before=1)
        if not bars or bars[0].span.end > moment:
            return None
        if price.bar == size.name or (day is not None and size.length == DAY):
            bar = bars[0]
            return bar.close, format_time(bar.time) if size.intraday else format_day(bar.day)
        # Prices inside a bar are not stored. With two whole bars, `Reviser` finds the scale.
        if len(bars) < 3:
            raise UserError(
                f"The returns of {price.symbol} start at {price.time}, inside a recent bar of "
                f"{size.name}: give only the new ones, or all of them."
            )
        return None

    def on_close(self, position: int, bar: ClosedBar) -> None:
        series = self.series[position]
        self._pass_on(series, series.close(bar))
        if not self._calendar.is_empty:
            self._calendar.forget(self._closed_through())

    def is_late(self, events: Sequence[Event]) -> bool:
        return any(series.is_late(event) for series in self.series for event in events)

    def announce(self, events: Sequence[Event], is_correction: bool) -> bool:
        """Returns whether anything has changed. Only a correction changes what has passed."""
        through, changed = self._closed_through(), False
        for event in events:
            changed |= event.moment >= through and self._calendar.announce(event)
        for series in self.series:
            if is_correction and (closes := series.correct_events(events)):
                self._pass_on(series, closes)
                changed = True
            series.follow_calendar()
        self.fast_path.disable()  # the move that makes a shock may have changed
        return changed

    def on_intraday(self, observation: Observation) -> None:
        self._monitor.watch(observation)

    def changes(self) -> dict[str, bytes | None]:
        records = self._listener.changes() | self._calendar.changes()
        records[self._key] = serialize((self.ingest.state, self._monitor.previewed_at))
        for series in self.series:
            records |= series.changes()
        return records

    def restore(self, stored: Mapping[str, bytes]) -> None:
        self._listener.restore(stored)
        for series in self.series:
            series.restore(stored)
        if self._key in stored:
            self._connect(*deserialize(stored[self._key], tuple[IngestState, int | None]))

    def _connect(self, state: IngestState, previewed_at: int | None) -> None:
        self.ingest = Ingest(self.config, state, self._context, self)
        self.fast_path = self.ingest.fast_path
        for aggregator, series in zip(self.ingest.aggregators, self.series, strict=True):
            if (
                last := series.forecaster.previous.span
            ):  # its end depends on the hours, which may have changed
                aggregator.state.closed_through = last.end
        parts = (self.config, self.ingest, self.series)
        self.ingest.history = Reviser(*parts, self._context, self._pass_on)
        self._monitor = OpenBarMonitor(*parts, previewed_at, self._publish_preview)

    def _closed_through(self) -> int:
        """By every series."""
        spans = (series.forecaster.previous.span for series in self.series)
        return min(span.end if span else NEVER for span in spans)

    def _pass_on(self, series: BarSeries, closes: Sequence[Close]) -> None:
        if series is self._daily:
            self._context.output += self._listener.on_closes(series, closes)

    def _publish_preview(self, forecast: Forecast) -> None:
        self._context.output += [forecast, *self._listener.on_preview(forecast)]
