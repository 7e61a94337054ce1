"""A forecast as one row of a table."""

from collections.abc import Iterable

from volstream.messages.forecast import Forecast

_MEASURES = ("var_long", "es_long", "var_short", "es_short")


def headings(
    horizons: Iterable[int], risk_points: Iterable[tuple[float, int]], models: Iterable[str]
) -> list[str]:
    """Such as `volatility_5`, `var_long_97.5_1` (level, then horizon) and `garch_volatility_22`."""
    horizons = list(horizons)
    return [
        *("symbol", "bar", "time", "close", "return", "status"),
        *(f"{name}_{h}" for name in ("volatility", "annualized") for h in horizons),
        *(_risk_heading(name, level, h) for level, h in risk_points for name in _MEASURES),
        *(f"{model}_volatility_{h}" for model in models for h in horizons),
    ]


def cells(forecast: Forecast) -> dict[str, str | float]:
    """By heading; a figure that the forecast lacks is left out."""
    row: dict[str, str | float] = {
        "symbol": forecast.symbol,
        "bar": forecast.bar,
        "time": forecast.time,
        "close": forecast.close,
        "return": forecast.change,
        "status": forecast.status,
    }
    by_horizon = {"volatility": forecast.volatility, "annualized": forecast.annualized}
    by_horizon |= {f"{name}_volatility": m.volatility for name, m in forecast.models.items()}
    for name, values in by_horizon.items():
        row |= {f"{name}_{h}": value for h, value in (values or {}).items()}
    for risk in forecast.risk:
        row |= {_risk_heading(n, risk.level, risk.horizon): getattr(risk, n) for n in _MEASURES}
    return row


def _risk_heading(measure: str, level: float, horizon: int) -> str:
    return f"{measure}_{100 * level:.10g}_{horizon}"
