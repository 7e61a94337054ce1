"""One symbol at one bar size: closed bars in, forecasts and alerts out."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec

from volmodels.ensemble import Ensemble, Outlook
from volmodels.model import ArtifactSource, Bar, Environment
from volmodels.seasonality import DailyPattern
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.forecasting.alerts import Alerts, AlertState, Moment
from volstream.engine.forecasting.plan import Plan
from volstream.engine.forecasting.returns import (
    Move,
    in_other_units,
    measure,
    model_bar,
    rough_variance,
)
from volstream.engine.forecasting.rings import RingStore
from volstream.engine.forecasting.writing import write_forecast
from volstream.engine.history import History
from volstream.engine.intake.bars import Gathered, change_between
from volstream.engine.records import copy_of
from volstream.messages.alert import Alert
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.times import format_day, format_time

BREACH_WINDOW = 250
WARM_BARS = 20
FLAT_BARS = 20


class SeriesState(msgspec.Struct, gc=False):
    signed: bool
    span: Span | None = None  # of the last closed bar
    close: float = math.nan
    bars: int = 0  # that the models have seen
    flat_bars: int = 0  # in a row, up to the last
    volatility: float | None = None  # of the next bar, before the time of day; once warm
    forecast: Forecast | None = None
    updated_at: int = 0  # by the wall clock, for metrics
    judged: int = 0  # returns that had a VaR
    breaches: list[tuple[int, str]] = []  # which of the latest broke it, and on which side


class SeriesRecord(msgspec.Struct, gc=False):
    series: SeriesState
    alerts: AlertState
    ensemble: dict[str, Any]
    pattern: dict[str, Any] | None


def keys_of(bar: str, symbol: str) -> tuple[str, str]:
    """Of the `SeriesRecord`, and of its rings."""
    return f"models/{bar}/{symbol}", f"rings/{bar}/{symbol}"


class Series:
    def __init__(
        self, symbol: str, grid: Grid, plan: Plan, artifacts: ArtifactSource | None
    ) -> None:
        self.symbol = symbol
        self.grid = grid
        self.state = SeriesState(plan.signed)
        self.alerts = Alerts(symbol, grid.size.name, plan.settings, plan.signed)
        self._plan = plan
        self._key, self._rings_key = keys_of(grid.size.name, symbol)
        self.history = History(symbol, grid.size.name)
        self._environment = Environment(
            name="",
            seed=zlib.crc32(symbol.encode()),
            bar=grid.size.name,
            artifacts=artifacts,
            history=self.history.bars,
        )
        self.ensemble = Ensemble(plan.recipe, self._environment)
        self._rings = RingStore(self._environment.seed)
        has_pattern = grid.bars_a_day > 1 and plan.settings.time_of_day
        self._pattern = DailyPattern(grid.bars_a_day) if has_pattern else None
        self._changed = False

    def close(self, bar: Gathered, now: int, out: list[Message]) -> None:
        state = self.state
        self._changed = True
        if state.span is not None:
            moment = Moment(self._label(bar), bar.span.start, bar.span.end - 1, now)
            distance = self.grid.distance(state.span, bar.span)
            move = measure(bar, state.close, distance, state.signed)
            expected = self.expected_move(bar.span)
            shocks = self.alerts.judge_return(move.total, expected, moment) if expected else []
            self._note_breach(move)

            outlook = self._advance_models(bar, move)
            is_warm = outlook.volatilities and state.bars >= WARM_BARS
            state.volatility = outlook.volatilities[0] if outlook.volatilities and is_warm else None
            state.forecast, state.updated_at = self._write(bar, move, outlook, moment.label), now
            out += [state.forecast, *shocks]
            if state.volatility and (spike := self.alerts.judge_forecast(state.volatility, moment)):
                out.append(spike)
        state.span, state.close = bar.span, bar.close

    def expected_move(self, span: Span) -> float | None:
        """The forecast volatility from the last close to the end of a later bar."""
        state = self.state
        if state.span is None or state.volatility is None:
            return None
        periods = self.grid.distance(state.span, span).periods
        return state.volatility * math.sqrt(periods - 1 + self._factor(span))

    def calm_prices(self, span: Span) -> tuple[float, float]:
        """Between these, a tick in that bar raises no shock."""
        expected = self.expected_move(span)
        if expected is None:
            return -math.inf, math.inf
        close, reach = self.state.close, 0.999 * self.alerts.least_shock(expected, span.start)
        if self.state.signed:
            return close - reach, close + reach
        return close * math.exp(-reach), close * math.exp(min(reach, 700))

    def judge_tick(self, span: Span, time: int, price: float, now: int) -> list[Alert]:
        """The shock that a price raises, if any. Only a closed bar finds the market calm again."""
        expected = self.expected_move(span)
        change = change_between(self.state.close, price, self.state.signed) if expected else 0.0
        if not expected or abs(change) < self.alerts.least_shock(expected, span.start):
            return []
        self._changed = True
        moment = Moment(format_time(time), span.start, time, now)
        return self.alerts.judge_return(change, expected, moment)

    def preview(self, bar: Gathered, time: int) -> Forecast:
        """The forecast of a warm series if the rest of the open bar goes as was expected."""
        state = self.state
        assert state.span is not None and state.volatility is not None
        move = measure(bar, state.close, self.grid.distance(state.span, bar.span), state.signed)
        seen = model_bar(bar, move, bar.span.end, 1.0, state.signed)
        rest = state.volatility**2 * (bar.span.end - time) / (bar.span.end - bar.span.start)
        change = math.copysign(math.sqrt(seen.change**2 + rest), seen.change)
        variances = (seen.realized_variance + rest, seen.range_variance + rest)
        trial = Ensemble(self._plan.recipe, self._environment)
        trial.restore(copy_of(self.ensemble.save()))
        outlook = trial.update(Bar(seen.time, change, seen.close, *variances, seen.features))
        forecast = self._write(bar, move, outlook, self._label(bar))
        forecast.provisional, forecast.as_of = True, format_time(time)
        forecast.id += f"/{forecast.as_of}"
        return forecast

    def _label(self, bar: Gathered) -> str:
        if self.grid.size.intraday:
            return format_time(bar.span.start)
        return format_day(bar.day)

    def split(self, ratio: float) -> None:
        self.state.close /= ratio
        self._changed = True

    def changes(self) -> dict[str, bytes | None]:
        if not self._changed:
            return {}
        self._changed = False
        pattern = self._pattern.save() if self._pattern else None
        content = SeriesRecord(self.state, self.alerts.state, self.ensemble.save(), pattern)
        records = self.history.changes()
        records[self._key], rings = self._rings.seal(content)
        if rings:
            records[self._rings_key] = rings
        return records

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Picks its own from a symbol's records."""
        self.history.restore(stored)
        if self._key not in stored:
            return
        record = self._rings.unseal(stored[self._key], stored.get(self._rings_key), SeriesRecord)
        if record.series.span:
            record.series.span = self.grid.under_these_hours(record.series.span)
        if self._pattern and record.pattern:
            self._pattern.restore(record.pattern)
        if record.series.signed == self._plan.signed:
            self.state, self.alerts.state = record.series, record.alerts
            self.ensemble.restore(record.ensemble)
        else:
            self._change_units(record.series)

    def _change_units(self, old: SeriesState) -> None:
        """The setting `returns` has changed: everything is learned again from the history."""
        bars = list(in_other_units(self.history.bars(), self._plan.signed))
        self.history.clear()
        for bar in bars:
            self._feed(bar)
        if self._plan.signed or old.close > 0:
            self.state.span, self.state.close = old.span, old.close
        self._changed = True

    def _advance_models(self, bar: Gathered, move: Move) -> Outlook:
        state = self.state
        state.flat_bars = state.flat_bars + 1 if move.total == 0 else 0
        # A stuck feed or a peg says nothing of the variance after it.
        is_stuck = move.total == 0 and (state.flat_bars >= FLAT_BARS or not state.bars)
        if is_stuck or not move.is_telling:
            return self.ensemble.outlook()
        span = bar.span
        end = span.end if bar.day == span.day else self.grid.hours.session(bar.day)[1]
        seen = model_bar(bar, move, end, self._factor(span), state.signed)
        if self._pattern:
            self._pattern.learn(span.day, span.index, rough_variance(seen))
        return self._feed(seen)

    def _factor(self, span: Span) -> float:
        return self._pattern.factor(span.day, span.index) if self._pattern else 1.0

    def _feed(self, bar: Bar) -> Outlook:
        outlook = self.ensemble.update(bar)
        self.history.append(bar)
        self.state.bars += 1
        return outlook

    def _write(self, bar: Gathered, move: Move, outlook: Outlook, label: str) -> Forecast:
        span, scales = bar.span, None
        if self._pattern:
            ahead = self._pattern.factors_ahead(span.day, span.index, self._plan.recipe.horizons)
            scales = [math.sqrt(factor) for factor in ahead.tolist()]
        state = self.state
        forecast = write_forecast(
            self.symbol, label, bar, move, outlook, scales, self.grid, self._plan
        )
        if state.bars < WARM_BARS:
            forecast.risk = []
        if state.flat_bars >= FLAT_BARS and move.total == 0 and state.bars >= WARM_BARS:
            forecast.reasons = [*(forecast.reasons or ()), "flat_prices"]
        if forecast.reasons:
            forecast.status = "degraded"
        elif outlook.volatilities and state.bars >= WARM_BARS:
            forecast.status = "ok"
        if outlook.volatilities:
            forecast.relative = self.alerts.relative(outlook.volatilities[0])
        return forecast

    def _note_breach(self, move: Move) -> None:
        """Against the one-bar VaR of the highest level."""
        state, levels = self.state, len(set(self._plan.settings.levels))
        if not (levels and state.forecast and state.forecast.risk and move.periods == 1):
            return
        risk = state.forecast.risk[min(levels, len(state.forecast.risk)) - 1]
        state.judged += 1
        if not -risk.var_long <= move.change <= risk.var_short:
            state.breaches.append((state.judged, "long" if move.change < 0 else "short"))
        if state.breaches and state.breaches[0][0] <= state.judged - BREACH_WINDOW:
            del state.breaches[0]
