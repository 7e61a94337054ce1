"""Streaming volatility, VaR, ES and Cost-at-Risk.

The names in `__all__` are the Python API. Every other module is internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from volstream.api.backtest import backtest
    from volstream.api.car import cost_at_risk
    from volstream.api.fit import fit
    from volstream.api.fit_result import FitResult
    from volstream.api.forecaster import Forecaster, forecast
    from volstream.api.market import Market
    from volstream.errors import UserError
    from volstream.messages.alert import Alert
    from volstream.messages.book import BookRisk
    from volstream.messages.forecast import Forecast

__all__ = [
    "Alert",
    "BookRisk",
    "FitResult",
    "Forecast",
    "Forecaster",
    "Market",
    "UserError",
    "backtest",
    "cost_at_risk",
    "fit",
    "forecast",
]

# Imported on first use, so that the command starts at once.
_MODULES = {
    "Alert": "messages.alert",
    "BookRisk": "messages.book",
    "FitResult": "api.fit_result",
    "Forecast": "messages.forecast",
    "Forecaster": "api.forecaster",
    "Market": "api.market",
    "UserError": "errors",
    "backtest": "api.backtest",
    "cost_at_risk": "api.car",
    "fit": "api.fit",
    "forecast": "api.forecaster",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'volstream' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"volstream.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
