"""Turns each closed bar of a series into a forecast and alerts. It keeps no history."""

import math
import traceback
from itertools import repeat

import msgspec

from volmodels.ensemble import Ensemble, EnsembleForecast
from volmodels.implied import ImpliedAdjustment
from volmodels.measures import parkinson_variance
from volmodels.model import Bar, Environment
from volmodels.seasonality import DailyPattern
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.config import SymbolConfig
from volstream.engine.events.effects import (
    Ahead,
    Due,
    EventEffects,
    explains_jump,
    upcoming,
    volatility_by_horizon,
    within_term,
)
from volstream.engine.events.journal import Journal
from volstream.engine.forecasting.alerts import Alerts, AlertTime
from volstream.engine.forecasting.breaches import BreachCounter
from volstream.engine.forecasting.frequency import Frequency
from volstream.engine.forecasting.gaps import Gaps
from volstream.engine.forecasting.jumps import Jump, Verdict, price_jump, quote_jump
from volstream.engine.forecasting.message import build_forecast, scale_volatilities, widen_risk
from volstream.engine.forecasting.returns import BarReturn, PreviousClose, model_bar, repaired
from volstream.engine.forecasting.storage import SeriesRecord, SeriesState
from volstream.engine.forecasting.unchanged import FLAT_BARS
from volstream.engine.ingest.bars import ClosedBar, OpenBars
from volstream.engine.ingest.validation import Observation
from volstream.engine.records import copy_of
from volstream.engine.stage import Context
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.times import DAY, format_time

WARM_BARS = 20
_STALE_BARS = 5  # daily or longer bars without trading, from which a forecast is degraded
_DEFAULT_VOLATILITY = 0.6  # a year: jumps are measured against this until there is a forecast


class Close(msgspec.Struct, gc=False):
    """A closed bar, for those who follow a symbol's closes."""

    bar: ClosedBar  # repaired
    adjustment: float = 1.0  # makes the previous close comparable: splits and dividends
    forecast: Forecast | None = None  # once the models are warm
    is_suspect: bool = False
    is_correction: bool = False


class BarForecaster:
    def __init__(
        self,
        symbol: str,
        grid: Grid,
        config: SymbolConfig,
        environment: Environment,
        journal: Journal,
        context: Context,
    ) -> None:
        self._symbol, self._grid, self._config = symbol, grid, config
        self._environment, self._context = environment, context
        self.state = SeriesState(config.returns)
        self.previous = PreviousClose()
        self.ensemble = Ensemble(config.ensemble, environment, self._log_failure)
        self.alerts = Alerts(symbol, grid.size.name, config.settings, config.returns)
        self.breaches = BreachCounter()
        self._events = EventEffects(grid, journal)
        self._implied: ImpliedAdjustment | None = None  # from the first implied volatility on
        has_pattern = grid.bars_a_day > 1 and config.settings.time_of_day
        self._pattern = DailyPattern(grid.bars_a_day) if has_pattern else None
        self._gaps = Gaps() if grid.size.intraday else None
        has_no_calendar = not grid.hours.strict and grid.size.length <= DAY
        self._frequency = Frequency() if has_no_calendar else None

    def review_jump(self, bar: ClosedBar) -> tuple[Jump, Verdict] | None:
        """Call it before `update`. Returns the last jump, once this bar decides what it was."""
        jump = self.state.jump
        if jump is None:
            return None
        bar = repaired(bar, self.state.returns)
        base = self.previous.adjusted(bar.split, bar.dividend)
        verdict = jump.review(math.log(bar.close / base)) if bar.close * base > 0 else "real"
        if verdict is None:
            return None
        self.state.jump = None
        return jump, verdict

    def update(self, received: ClosedBar) -> tuple[Close, list[Message]]:
        state, span, now = self.state, received.span, self._context.now
        is_new = span.end > state.seasons_through
        if self._pattern and (is_new or received.seasonal_factor == 1) and not received.migrated:
            received.seasonal_factor = self._pattern.factor(span.day, span.index)
        has_events = not self._events.is_empty
        dues, waiting = self._events.on_bar(self.previous.span, span) if has_events else ([], [])
        usual, expected = self._expected_moves(span, dues)
        received.event_factor = (expected / usual) ** 2 if usual and expected and dues else 1.0
        bar = repaired(received, state.returns)
        move = self.previous.measure(bar, self._grid, state.returns)
        seen = model_bar(bar, move, self._grid, state.returns)
        if move and state.jump is None and not 0.72 < bar.close / (move.base or 1) < 1.39:
            state.jump = self._find_jump(received, move, usual, dues)
        if is_new:
            self._learn_seasons(bar, move, seen)
        if dues or waiting:
            excess = (move.total**2 - usual**2) / self._usual_day() if move and usual else None
            waiting = self._events.close(span, dues, waiting, excess, bool(move and move.is_idle))
        self.previous.advance(bar, move, self._grid)
        state.closed += 1
        state.bars += seen is not None
        ahead = self._events_ahead(span, waiting) if has_events else []
        result = self._update_models(seen, bar, ahead) if seen else self.ensemble.forecast()
        if move is None:
            return Close(bar), []

        if state.forecast and (move.periods == 1 or move.has_break):
            self.breaches.add(move.total, state.forecast)
        is_warm = state.bars >= WARM_BARS
        state.volatility = result.volatilities[0] if result.volatilities and is_warm else None
        if self._implied and state.volatility:
            state.volatility *= self._implied.scales[0]
        if self._gaps and state.volatility and is_new:
            self._gaps.follow(state.volatility, self._bars_a_day())
        forecast = self._forecast(bar, move, result, state.jump, ahead)
        state.forecast, state.updated_at = forecast, now
        messages: list[Message] = [forecast]
        time = AlertTime(forecast.time, span.start, span.end - 1, now)
        if expected:
            messages += self.alerts.check_return(move.total, expected, time)
        if state.volatility and (spike := self.alerts.check_forecast(state.volatility, time)):
            messages.append(spike)
        is_suspect = state.jump is not None and state.jump.is_suspect
        close = Close(bar, move.adjustment, forecast if state.volatility else None, is_suspect)
        return close, messages

    def calm_prices(self, span: Span, bars: OpenBars) -> tuple[float, float]:
        """A tick of that open bar raises no shock between these two prices."""
        expected = self._expected_move(span)
        if expected is None:
            return -math.inf, math.inf
        close, apply = self.previous.adjusted(bars.split, bars.dividend), self.state.returns.apply
        reach = 0.999 * self.alerts.shock_threshold(expected, span.start)
        return apply(close, -reach), apply(close, reach)

    def check_tick(self, span: Span, bars: OpenBars, tick: Observation) -> list[Message]:
        """Raises a shock if the tick is one. Only a closed bar resolves it."""
        expected = self._expected_move(span)
        if not expected:
            return []
        close = self.previous.adjusted(bars.split, bars.dividend)
        change = self.state.returns.change(close, tick.close)
        if abs(change) < self.alerts.shock_threshold(expected, span.start):
            return []
        time = AlertTime(format_time(tick.time), span.start, tick.time, self._context.now)
        return [*self.alerts.check_return(change, expected, time)]

    def preview(self, received: ClosedBar, time: int) -> Forecast:
        """The forecast that holds if the rest of the open bar has the usual variance."""
        state, span = self.state, received.span
        dues, waiting = self._events.on_bar(self.previous.span, span)
        usual, expected = self._expected_moves(span, dues)
        received.event_factor = (expected / usual) ** 2 if usual and expected else 1.0
        bar = repaired(received, state.returns)
        move = self.previous.measure(bar, self._grid, state.returns)
        assert move and state.volatility is not None
        move.is_informative = True
        seen = model_bar(bar, move, self._grid, state.returns)
        assert seen
        rest = state.volatility**2 * (span.end - time) / (span.end - span.start)
        change = math.copysign(math.sqrt(seen.change**2 + rest), seen.change)
        variances = (seen.realized_variance + rest, seen.range_variance + rest)
        trial = Ensemble(self._config.ensemble, self._environment, self._log_failure)
        trial.restore(copy_of(self.ensemble.save()))
        result = trial.update(Bar(seen.time, change, seen.close, *variances, seen.features))
        jump = state.jump or self._find_jump(bar, move, usual, dues)
        forecast = self._forecast(bar, move, result, jump, self._events_ahead(span, waiting))
        forecast.provisional, forecast.as_of = True, format_time(time)
        forecast.id += f"/{forecast.as_of}"
        return forecast

    def save(self) -> SeriesRecord:
        parts = (self.state, self.previous, self.breaches, self.alerts.state, self.ensemble.save())
        pattern = self._pattern.save() if self._pattern else None
        inputs = (self._events.state, self._implied.save() if self._implied else None)
        return SeriesRecord(*parts, pattern, self._gaps, self._frequency, *inputs)

    def restore(self, record: SeriesRecord) -> None:
        self.state, self.previous, self.breaches = record.series, record.previous, record.breaches
        self.alerts.state = record.alerts
        if self.previous.span:
            self.previous.span = self._grid.under_these_hours(self.previous.span)
        self.ensemble.restore(record.ensemble)
        self._events.state = record.events
        if record.implied:
            self._implied = ImpliedAdjustment(self._config.ensemble.horizons)
            self._implied.restore(record.implied)
        self.restore_seasons(record)

    def restore_seasons(self, record: SeriesRecord) -> None:
        """Only what was learned of the time of day and the trading hours."""
        self.state.seasons_through = record.series.seasons_through
        if self._pattern and record.pattern:
            self._pattern.restore(record.pattern)
        self._gaps = self._gaps and (record.gaps or self._gaps)
        self._frequency = self._frequency and (record.frequency or self._frequency)

    def _update_models(self, seen: Bar, bar: ClosedBar, ahead: list[Ahead]) -> EnsembleForecast:
        given = bar.implied_volatility
        if given and self._implied is None:
            self._implied = ImpliedAdjustment(self._config.ensemble.horizons)
        if (implied := self._implied) is None:
            return self.ensemble.update(seen)
        day, was_percent = self._bars_in_a_day(), implied.is_percent
        result = self.ensemble.update(seen, implied.learn(seen.change, day))
        volatilities = result.volatilities if self.state.bars >= WARM_BARS else None
        implied.update(given, volatilities, within_term(ahead, day), day, self._bars_a_year())
        if implied.is_percent and not was_percent:
            self._context.log(
                "implied_in_percent",
                f"The implied volatility {given:g} of {self._symbol!r} is taken for a percentage, "
                "and divided by 100. Send 0.31 for 31%.",
            )
        return result

    def _find_jump(
        self, bar: ClosedBar, move: BarReturn, expected: float | None, dues: list[Due]
    ) -> Jump | None:
        is_decided = bar.is_confirmed or bar.migrated or (bar.unit, bar.inferred_split) != (1, 1)
        if is_decided or bar.close * move.base <= 0 or not self._config.settings.repair_prices:
            return None
        size = math.log(bar.close / move.base)
        if not self.state.returns.is_log:
            is_stepwise = self.previous.flat_bars > 0
            return quote_jump(size, expected / abs(move.base), is_stepwise) if expected else None
        sigma = self.state.volatility or _DEFAULT_VOLATILITY / math.sqrt(self._bars_a_year())
        has_open = bar.open is not None and self._grid.size.length <= DAY
        before_open = not has_open or math.log((bar.open or 1) / move.base) / size > 0.5
        may_be_split = before_open and not explains_jump(dues)
        jump = price_jump(size, expected or sigma * math.sqrt(move.periods), sigma, may_be_split)
        width = math.log(bar.high / bar.low) if bar.high and bar.low else 0
        if jump and width < abs(size) / 2:  # a wide range beside the jump is turmoil too
            jump.squares = parkinson_variance(width)
        return jump

    def _learn_seasons(self, bar: ClosedBar, move: BarReturn | None, seen: Bar | None) -> None:
        span, before, frequency = bar.span, self.previous.span, self._frequency
        self.state.seasons_through = span.end
        if self._pattern and seen:
            # The range, where there is one, makes the squared return less noisy.
            square, ranged = seen.change**2, seen.range_variance
            variance = square if math.isnan(ranged) else (square + ranged) / 2
            self._pattern.learn(span.day, span.index, variance)
        if frequency and not (move and move.is_idle):
            has_break = move is not None and move.has_break
            frequency.add(bar.day, 1 if has_break or not move else move.traded_periods, has_break)
            may_differ = frequency.days_a_week > 5 or self._grid.size.intraday
            if may_differ and not frequency.is_reported:
                self._report_frequency(frequency)
        if self._gaps and before is None:
            self._gaps.opened = span.start
        elif self._gaps and before and move and move.has_break:
            # Without an open, the first bar's own variance is taken out of the gap's.
            square = move.total**2 - self._gaps.level if move.gap is None else move.gap**2
            square /= bar.event_factor
            self._gaps.add(before, span, square, self._grid, self._bars_a_day())

    def _report_frequency(self, frequency: Frequency) -> None:
        learned = frequency.bars_a_year(self._grid)
        is_known = self.state.bars > WARM_BARS and frequency.days > 2
        if is_known and not 0.9 < learned / self._grid.bars_a_year < 1.1:
            frequency.is_reported = True
            self._context.log(
                f"hours:{self._grid.size.name}",
                f"{self._symbol!r} has about {learned:,.0f} bars of {self._grid.size.name} a year, "
                'and `annualized` now uses that. Set `hours` to its exchange (such as "XNYS"), '
                '"fx" or "24/7", so that holidays and closing times are known too.',
            )

    def _bars_a_day(self) -> float:
        return self._frequency.bars_a_day(self._grid) if self._frequency else self._grid.bars_a_day

    def _bars_a_year(self) -> float:
        frequency = self._frequency
        return frequency.bars_a_year(self._grid) if frequency else self._grid.bars_a_year

    def _bars_in_a_day(self) -> float:
        """Below 1 for weeks and months."""
        grid = self._grid
        return self._bars_a_day() if grid.size.length <= DAY else grid.bars_a_year / 252

    def _usual_day(self) -> float:
        """The variance in which events are measured. A crisis raises it less than the forecast."""
        volatility = self.state.volatility or 0.0
        return volatility**2 / (self.alerts.relative(volatility) or 1.0) * self._bars_in_a_day()

    def _events_ahead(self, span: Span, waiting: list[Due]) -> list[Ahead]:
        every_day = self._frequency is not None and self._frequency.days_a_week == 7
        return self._events.ahead(span, waiting, every_day)

    def _expected_move(self, span: Span) -> float | None:
        dues = [] if self._events.is_empty else self._events.on_bar(self.previous.span, span)[0]
        return self._expected_moves(span, dues)[1]

    def _expected_moves(self, span: Span, dues: list[Due]) -> tuple[float | None, float | None]:
        """The volatility from the last trade to a later close, without and with events."""
        if self.previous.span is None or self.state.volatility is None:
            return None, None
        periods = self._grid.distance(self.previous.span, span).periods + self.previous.stale_bars
        factor = self._pattern.factor(span.day, span.index) if self._pattern else 1.0
        usual = self.state.volatility * math.sqrt(periods - 1 + factor)
        if not dues:
            return usual, usual
        return usual, math.sqrt(usual**2 + self._events.size(dues) * self._usual_day())

    def _forecast(
        self,
        bar: ClosedBar,
        move: BarReturn,
        result: EnsembleForecast,
        jump: Jump | None,
        ahead: list[Ahead],
    ) -> Forecast:
        config, grid, span, scales = self._config, self._grid, bar.span, None
        if self._pattern:
            factors = self._pattern.factors_ahead(span.day, span.index, config.ensemble.horizons)
            scales = [math.sqrt(factor) for factor in factors.tolist()]
        if self._implied:
            pairs = zip(scales or repeat(1.0), self._implied.scales, strict=False)
            scales = [seasonal * implied for seasonal, implied in pairs]
        day = self._usual_day() if ahead else 0.0
        added = volatility_by_horizon(ahead, day, config.horizons) if day else None
        if added and result.volatilities:
            rows = zip(scales or repeat(1.0), added.values(), result.volatilities, strict=False)
            scales = [math.hypot(scale, events / usual) for scale, events, usual in rows]
        year = self._bars_a_year()
        forecast = build_forecast(self._symbol, bar, move, result, scales, year, grid, config)
        if ahead:
            forecast.events = upcoming(ahead, day, span, config.horizons[-1])
            forecast.event_volatility = added if result.volatilities else None
        if self._implied and bar.implied_volatility:
            forecast.implied_volatility = self._implied.latest
        if result.volatilities:
            scale = self._implied.scales[0] if self._implied else 1.0
            forecast.relative = self.alerts.relative(result.volatilities[0] * scale)
        if self.state.bars < WARM_BARS:
            forecast.risk = []
            forecast.status = "degraded" if forecast.reasons else "warming_up"
            return forecast

        stale = self.previous.stale_bars if move.is_idle else 0
        if self._gaps:
            day = self._bars_a_day()
            forecast.gap_volatility = self._gaps.volatilities(span, config.horizons, grid, day)
        if (factor := self.previous.activity.thin_factor()) != 1:
            scale_volatilities(forecast, factor**-0.5)  # not the VaR, which is for the next trade
        if stale or forecast.gap_volatility:
            widen_risk(forecast, stale)
        is_stale = stale >= _STALE_BARS and not grid.size.intraday
        if is_stale or (move.total == 0 and self.previous.flat_bars >= FLAT_BARS):
            forecast.reasons = [*(forecast.reasons or ()), "flat_prices"]
        if jump and jump.is_suspect:
            forecast.reasons = [*(forecast.reasons or ()), jump.reason]
        if forecast.reasons:
            forecast.status = "degraded"
        elif result.volatilities:
            forecast.status = "ok"
        return forecast

    def _log_failure(self, model: str, error: Exception) -> None:
        frames = traceback.extract_tb(error.__traceback__)
        where = f" (at {frames[-1].filename}:{frames[-1].lineno})" if frames else ""
        self._context.log(
            f"model_failed:{model}:{type(error).__name__}",
            f"The model {model} failed on {self._symbol!r} ({self._grid.size.name}): "
            f"{error!r:.300}{where}.",
        )
