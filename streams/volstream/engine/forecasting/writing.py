"""The models' outlook as the message that is published."""

import math

from msgspec.structs import replace

from volmodels.ensemble import Outlook
from volstream.engine.clock.grid import Grid
from volstream.engine.forecasting.plan import Plan
from volstream.engine.forecasting.returns import Move
from volstream.engine.intake.bars import Gathered
from volstream.messages.forecast import Forecast, ModelForecast, Risk
from volstream.messages.output import SCHEMA


def write_forecast(
    symbol: str,
    label: str,
    bar: Gathered,
    move: Move,
    outlook: Outlook,
    scales: list[float] | None,
    grid: Grid,
    plan: Plan,
) -> Forecast:
    """`scales` put the time of day back, by horizon. The status is left at `warming_up`."""
    horizons, points = plan.horizons, plan.recipe.risk_points
    if scales:
        outlook = _scaled(outlook, scales, [scales[horizons.index(h)] for _, h in points])
    volatility = annualized = None
    if outlook.volatilities:
        volatility = dict(zip(horizons, outlook.volatilities, strict=True))
        year = grid.bars_a_year
        annualized = {h: value * math.sqrt(year / h) for h, value in volatility.items()}
    return Forecast(
        schema=SCHEMA,
        id=f"{symbol}/{grid.size.name}/{label}",
        symbol=symbol,
        bar=grid.size.name,
        time=label,
        open=bar.open if bar.has_open else None,
        high=bar.high if bar.has_range else None,
        low=bar.low if bar.has_range else None,
        close=bar.close,
        change=move.change,
        gap=move.gap,
        realized_variance=move.realized_variance,
        periods=move.periods,
        status="warming_up",
        reasons=[f"model_failed:{name}" for name in outlook.failed] or None,
        volatility=volatility,
        annualized=annualized,
        risk=[Risk(*point, *row) for point, row in zip(points, outlook.risk, strict=False)],
        models={
            member.name: ModelForecast(
                dict(zip(horizons, member.volatilities, strict=True)), member.weight, member.details
            )
            for member in outlook.members
        },
    )


def _scaled(outlook: Outlook, by_horizon: list[float], by_point: list[float]) -> Outlook:
    def scale(values: list[float]) -> list[float]:
        return [value * factor for value, factor in zip(values, by_horizon, strict=True)]

    return Outlook(
        scale(outlook.volatilities) if outlook.volatilities else None,
        [replace(member, volatilities=scale(member.volatilities)) for member in outlook.members],
        [[x * factor for x in row] for row, factor in zip(outlook.risk, by_point, strict=False)],
        outlook.failed,
    )
