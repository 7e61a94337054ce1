"""Builds the published message from the ensemble's forecast."""

import math
from operator import mul

from msgspec.structs import replace

from volmodels.ensemble import EnsembleForecast
from volmodels.risk import student_tail
from volstream.engine.clock.grid import Grid
from volstream.engine.config import SymbolConfig
from volstream.engine.forecasting.returns import BarReturn
from volstream.engine.ingest.bars import ClosedBar
from volstream.messages.forecast import Forecast, ModelForecast, Risk
from volstream.messages.output import SCHEMA

# A gap's variance is known less well than a bar's, which fattens its tails.
_GAP_MARGIN = 1.1


def build_forecast(
    symbol: str,
    bar: ClosedBar,
    move: BarReturn,
    result: EnsembleForecast,
    scales: list[float] | None,
    bars_a_year: float,
    grid: Grid,
    config: SymbolConfig,
) -> Forecast:
    """`scales` are for seasonality, events and implied volatility. The status is `warming_up`."""
    horizons, (levels, risk_horizons) = config.horizons, config.risk_columns
    label, size = grid.label(bar.span, bar.day), grid.size.name
    if scales:
        result = _scaled(result, scales, [scales[horizons.index(h)] for h in risk_horizons])
    volatility = annualized = None
    if result.volatilities:
        volatility, annualized = {}, {}
        for horizon, value in zip(horizons, result.volatilities):  # noqa: B905 (strict is slow)
            volatility[horizon] = value
            annualized[horizon] = value * math.sqrt(bars_a_year / horizon)
    by_horizon = _by_horizon(horizons, result.by_model)
    models = map(ModelForecast, by_horizon, result.weights, result.details)
    return Forecast(
        schema=SCHEMA,
        id=f"{symbol}/{size}/{label}",
        symbol=symbol,
        bar=size,
        time=label,
        open=bar.open,
        high=bar.high,
        low=bar.low,
        close=bar.close,
        change=move.change,
        gap=move.gap,
        realized_variance=bar.realized_variance,
        periods=move.periods,
        status="warming_up",
        units=config.returns.units,
        reasons=[f"model_failed:{name}" for name in result.failed] if result.failed else None,
        volatility=volatility,
        annualized=annualized,
        risk=[*map(Risk, levels, risk_horizons, *result.risk)] if result.risk else [],
        models=dict(zip(result.names, models)),  # noqa: B905
    )


def widen_risk(forecast: Forecast, stale_bars: int) -> None:
    """Makes VaR and ES cover the whole change from the last price: idle bars and gaps included."""
    for risk in forecast.risk:
        scale = math.sqrt(1 + stale_bars / risk.horizon)
        gap = _GAP_MARGIN * forecast.gap_volatility[risk.horizon] if forecast.gap_volatility else 0
        var, es = (gap * factor for factor in student_tail(risk.level))
        risk.var_long = math.hypot(scale * risk.var_long, var)
        risk.var_short = math.hypot(scale * risk.var_short, var)
        risk.es_long = math.hypot(scale * risk.es_long, es)
        risk.es_short = math.hypot(scale * risk.es_short, es)


def scale_volatilities(forecast: Forecast, scale: float) -> None:
    models = (model.volatility for model in forecast.models.values())
    own = (forecast.volatility, forecast.annualized, forecast.event_volatility)
    for by_horizon in filter(None, (*own, *models)):
        for horizon in by_horizon:
            by_horizon[horizon] *= scale
    for event in forecast.events:
        event.volatility *= scale


def _by_horizon(horizons: list[int], rows: list[list[float]]) -> list[dict[int, float]]:
    if len(horizons) == 3:  # as by default: this is four times as fast
        first, second, third = horizons
        return [{first: a, second: b, third: c} for a, b, c in rows]
    return [dict(zip(horizons, row, strict=True)) for row in rows]


def _scaled(
    result: EnsembleForecast, by_horizon: list[float], by_point: list[float]
) -> EnsembleForecast:
    return replace(
        result,
        volatilities=result.volatilities and [*map(mul, result.volatilities, by_horizon)],
        by_model=[[*map(mul, row, by_horizon)] for row in result.by_model],
        risk=[[*map(mul, row, by_point)] for row in result.risk],
    )
