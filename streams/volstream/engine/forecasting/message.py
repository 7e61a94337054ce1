"""Builds the published message from the ensemble's forecast."""

import math

from msgspec.structs import replace

from volmodels.ensemble import EnsembleForecast
from volstream.engine.clock.grid import Grid
from volstream.engine.config import SymbolConfig
from volstream.engine.forecasting.returns import BarReturn
from volstream.engine.ingest.bars import ClosedBar
from volstream.messages.forecast import Forecast, ModelForecast, Risk
from volstream.messages.output import SCHEMA
from volstream.times import format_day, format_time


def build_forecast(
    symbol: str,
    bar: ClosedBar,
    move: BarReturn,
    result: EnsembleForecast,
    scales: list[float] | None,
    grid: Grid,
    config: SymbolConfig,
) -> Forecast:
    """`scales` put the seasonality back, by horizon. The status is left at `warming_up`."""
    horizons, points = config.horizons, config.ensemble.risk_points
    label = format_time(bar.span.start) if grid.size.intraday else format_day(bar.day)
    if scales:
        result = _scaled(result, scales, [scales[horizons.index(h)] for _, h in points])
    volatility = annualized = None
    if result.volatilities:
        volatility = dict(zip(horizons, result.volatilities, strict=True))
        year = grid.bars_a_year
        annualized = {h: value * math.sqrt(year / h) for h, value in volatility.items()}
    return Forecast(
        schema=SCHEMA,
        id=f"{symbol}/{grid.size.name}/{label}",
        symbol=symbol,
        bar=grid.size.name,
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
        reasons=[f"model_failed:{name}" for name in result.failed] or None,
        volatility=volatility,
        annualized=annualized,
        risk=[Risk(*point, *row) for point, row in zip(points, result.risk, strict=False)],
        models={
            member.name: ModelForecast(
                dict(zip(horizons, member.volatilities, strict=True)), member.weight, member.details
            )
            for member in result.members
        },
    )


def _scaled(
    result: EnsembleForecast, by_horizon: list[float], by_point: list[float]
) -> EnsembleForecast:
    def scale(values: list[float]) -> list[float]:
        return [value * factor for value, factor in zip(values, by_horizon, strict=True)]

    return EnsembleForecast(
        scale(result.volatilities) if result.volatilities else None,
        [replace(member, volatilities=scale(member.volatilities)) for member in result.members],
        [[x * factor for x in row] for row, factor in zip(result.risk, by_point, strict=False)],
        result.failed,
    )
