"""One symbol at one bar size: closed bars in, forecasts and alerts out."""

import math
import traceback
import zlib
from collections.abc import Mapping

from volmodels.ensemble import Ensemble, EnsembleForecast
from volmodels.model import ArtifactSource, Bar, Environment
from volmodels.seasonality import DailyPattern
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.config import SymbolConfig
from volstream.engine.forecasting.alerts import Alerts, AlertTime
from volstream.engine.forecasting.bar_log import BarLog
from volstream.engine.forecasting.breaches import BreachCounter
from volstream.engine.forecasting.message import build_forecast
from volstream.engine.forecasting.returns import (
    FLAT_BARS,
    BarReturn,
    PreviousClose,
    in_other_units,
    model_bar,
)
from volstream.engine.forecasting.storage import SeriesRecord, SeriesState, SeriesStore
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.ingest.validation import Observation
from volstream.engine.records import copy_of
from volstream.engine.stage import Context
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.times import format_time

WARM_BARS = 20


class Series:
    def __init__(
        self,
        symbol: str,
        grid: Grid,
        config: SymbolConfig,
        artifacts: ArtifactSource,
        context: Context,
    ) -> None:
        self.symbol, self.grid, self._config, self._context = symbol, grid, config, context
        bar, seed = grid.size.name, zlib.crc32(symbol.encode())
        self.log = BarLog(symbol, grid, config.returns)
        self._environment = Environment(
            name="", seed=seed, bar=bar, artifacts=artifacts, history=self.log.model_bars
        )
        self.state = SeriesState(config.returns)
        self.previous = PreviousClose()
        self.ensemble = Ensemble(config.ensemble, self._environment, self._log_failure)
        self.alerts = Alerts(symbol, bar, config.settings, config.returns)
        self.breaches = BreachCounter()
        has_pattern = grid.bars_a_day > 1 and config.settings.time_of_day
        self._pattern = DailyPattern(grid.bars_a_day) if has_pattern else None
        self._store = SeriesStore(symbol, bar, seed)
        self._changed = False

    def close(self, bar: ClosedBar) -> None:
        self._context.output += self._update(bar)

    def calm_prices(self, span: Span, split: float) -> tuple[float, float]:
        """A tick of that open bar raises no shock between these two prices."""
        expected = self._expected_move(span)
        if expected is None:
            return -math.inf, math.inf
        close, apply = self.previous.close / split, self.state.returns.apply
        reach = 0.999 * self.alerts.shock_threshold(expected, span.start)
        return apply(close, -reach), apply(close, reach)

    def check_tick(self, span: Span, split: float, tick: Observation) -> bool:
        """Raises a shock if the tick is one. Only a closed bar resolves it."""
        expected = self._expected_move(span)
        if not expected:
            return False
        change = self.state.returns.change(self.previous.close / split, tick.close)
        if abs(change) < self.alerts.shock_threshold(expected, span.start):
            return False
        self._changed = True
        time = AlertTime(format_time(tick.time), span.start, tick.time, self._context.now)
        self._context.output += self.alerts.check_return(change, expected, time)
        return True

    def preview(self, bar: ClosedBar, time: int) -> None:
        """Publishes the forecast that holds if the rest of the open bar has the usual variance."""
        state, span = self.state, bar.span
        move = self.previous.measure(bar, self.grid, state.returns)
        assert move and state.volatility is not None
        move.is_informative = True
        seen = model_bar(bar, move, self.grid, state.returns)
        assert seen
        rest = state.volatility**2 * (span.end - time) / (span.end - span.start)
        change = math.copysign(math.sqrt(seen.change**2 + rest), seen.change)
        variances = (seen.realized_variance + rest, seen.range_variance + rest)
        trial = Ensemble(self._config.ensemble, self._environment, self._log_failure)
        trial.restore(copy_of(self.ensemble.save()))
        result = trial.update(Bar(seen.time, change, seen.close, *variances, seen.features))
        forecast = self._forecast(bar, move, result)
        forecast.provisional, forecast.as_of = True, format_time(time)
        forecast.id += f"/{forecast.as_of}"
        self._context.output.append(forecast)

    def changes(self) -> dict[str, bytes | None]:
        if not self._changed:
            return {}
        self._changed = False
        pattern = self._pattern.save() if self._pattern else None
        parts = (self.state, self.previous, self.breaches, self.alerts.state)
        record = SeriesRecord(*parts, self.ensemble.save(), pattern)
        return self.log.changes() | self._store.save(record)

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Takes all of a symbol's records."""
        self.log.restore(stored)
        record, returns = self._store.load(stored), self._config.returns
        if record is None:
            return
        if record.series.returns is not returns:  # the setting has changed: learn everything again
            bars = self.log.bars()
            self.log.clear(returns)
            for bar in in_other_units(bars, returns):
                self._update(bar)
            self._changed = True
            return
        self.state, self.previous, self.breaches = record.series, record.previous, record.breaches
        self.alerts.state, self.log.returns = record.alerts, returns
        if self.previous.span:
            self.previous.span = self.grid.under_these_hours(self.previous.span)
        if self._pattern and record.pattern:
            self._pattern.restore(record.pattern)
        self.ensemble.restore(record.ensemble)

    def _update(self, bar: ClosedBar) -> list[Message]:
        state, span, now = self.state, bar.span, self._context.now
        self._changed = True
        if self._pattern and not bar.migrated:
            bar.seasonal_factor = self._pattern.factor(span.day, span.index)
        expected = self._expected_move(span)
        move = self.previous.measure(bar, self.grid, state.returns)
        self.previous.advance(bar, move)
        result = self._update_models(bar, move)
        self.log.append(bar)
        if move is None:
            return []

        if state.forecast and move.periods == 1:
            self.breaches.add(move.change, state.forecast)
        is_warm = state.bars >= WARM_BARS
        state.volatility = result.volatilities[0] if result.volatilities and is_warm else None
        state.forecast, state.updated_at = self._forecast(bar, move, result), now
        messages: list[Message] = [state.forecast]
        time = AlertTime(state.forecast.time, span.start, span.end - 1, now)
        if expected:
            messages += self.alerts.check_return(move.total, expected, time)
        if state.volatility and (spike := self.alerts.check_forecast(state.volatility, time)):
            messages.append(spike)
        return messages

    def _update_models(self, bar: ClosedBar, move: BarReturn | None) -> EnsembleForecast:
        seen = model_bar(bar, move, self.grid, self.state.returns)
        if seen is None:
            return self.ensemble.forecast()
        if self._pattern:
            # The range, where there is one, makes the squared return less noisy.
            square, ranged = seen.change**2, seen.range_variance
            variance = square if math.isnan(ranged) else (square + ranged) / 2
            self._pattern.learn(bar.span.day, bar.span.index, variance)
        self.state.bars += 1
        return self.ensemble.update(seen)

    def _expected_move(self, span: Span) -> float | None:
        """The forecast volatility from the previous close to the end of a later bar."""
        if self.previous.span is None or self.state.volatility is None:
            return None
        periods = self.grid.distance(self.previous.span, span).periods
        factor = self._pattern.factor(span.day, span.index) if self._pattern else 1.0
        return self.state.volatility * math.sqrt(periods - 1 + factor)

    def _forecast(self, bar: ClosedBar, move: BarReturn, result: EnsembleForecast) -> Forecast:
        config, span, scales = self._config, bar.span, None
        if self._pattern:
            ahead = self._pattern.factors_ahead(span.day, span.index, config.ensemble.horizons)
            scales = [math.sqrt(factor) for factor in ahead.tolist()]
        forecast = build_forecast(self.symbol, bar, move, result, scales, self.grid, config)
        is_warm = self.state.bars >= WARM_BARS
        if not is_warm:
            forecast.risk = []
        elif self.previous.flat_bars >= FLAT_BARS and move.total == 0:
            forecast.reasons = [*(forecast.reasons or ()), "flat_prices"]
        if forecast.reasons:
            forecast.status = "degraded"
        elif result.volatilities and is_warm:
            forecast.status = "ok"
        if result.volatilities:
            forecast.relative = self.alerts.relative(result.volatilities[0])
        return forecast

    def _log_failure(self, model: str, error: Exception) -> None:
        frames = traceback.extract_tb(error.__traceback__)
        where = f" (at {frames[-1].filename}:{frames[-1].lineno})" if frames else ""
        self._context.log(
            f"model_failed:{model}:{type(error).__name__}",
            f"The model {model} failed on {self.symbol!r} ({self.grid.size.name}): "
            f"{error!r:.300}{where}.",
        )
