"""Watches a symbol's open bars as ticks arrive: shock alerts and provisional forecasts."""

import math
from collections.abc import Callable, Sequence

from volstream.engine.config import SymbolConfig
from volstream.engine.forecasting.series import BarSeries
from volstream.engine.ingest.bars import BarAggregator
from volstream.engine.ingest.pipeline import Ingest
from volstream.engine.ingest.validation import WRONG_UNIT, Observation
from volstream.engine.ingest.watermark import FOREVER, NEVER
from volstream.messages.forecast import Forecast
from volstream.times import DAY

_HALF_WRONG_UNIT = 0.99 * math.sqrt(WRONG_UNIT)  # no two prices within it look like a wrong unit


class OpenBarMonitor:
    def __init__(
        self,
        config: SymbolConfig,
        ingest: Ingest,
        series: Sequence[BarSeries],
        previewed_at: int | None,
        publish: Callable[[Forecast], None],
    ) -> None:
        # The tick time of the last provisional forecast.
        self.previewed_at = NEVER if previewed_at is None else previewed_at
        self._config, self._ingest, self._publish = config, ingest, publish
        self._pairs = list(zip(ingest.aggregators, series, strict=True))

    def watch(self, observation: Observation) -> None:
        """Also enables the fast path, for the times and prices at which nothing can be due."""
        config, state, price = self._config, self._ingest.state, observation.close
        end = min((*state.splits.pending, *state.dividends.pending), default=FOREVER)
        low, high = price / _HALF_WRONG_UNIT, price * _HALF_WRONG_UNIT
        cells = []
        for aggregator, series in self._pairs:
            bars = aggregator.state
            if not bars.cells or bars.cells[-1].last_time != observation.time:
                continue
            cell = bars.cells[-1]
            calm_low, calm_high = series.forecaster.calm_prices(cell.span, bars)
            is_shock = not calm_low < price < calm_high and series.check_tick(bars, observation)
            if config.provisional_every and series.grid.size.length == DAY:
                end = min(end, self._preview(aggregator, series, observation, is_shock))
            end = min(end, cell.end, (aggregator.next_end or cell.end) + config.grace)
            low, high = max(low, calm_low), min(high, calm_high)
            cells.append(cell)
        if observation.is_tick and len(cells) == len(self._pairs) and not state.filter.held:
            self._ingest.fast_path.enable(cells, end, low, high)

    def _preview(
        self, aggregator: BarAggregator, series: BarSeries, observation: Observation, at_once: bool
    ) -> int:
        """Publishes a provisional forecast if one is due. Returns when the next can be due."""
        time, interval = observation.time, self._config.provisional_every or DAY
        if series.forecaster.state.volatility is None:
            return FOREVER
        is_due = time // interval > self.previewed_at // interval
        if is_due or (at_once and time > self.previewed_at):
            bar = aggregator.so_far()
            # A single close may be the only one of its day.
            if bar and time < bar.span.end and (observation.is_tick or bar.recent):
                self.previewed_at = time
                self._publish(series.forecaster.preview(aggregator.as_closed(bar), time))
        return (self.previewed_at // interval + 1) * interval
