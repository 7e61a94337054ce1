"""Forecast messages made by hand, so that a backtest's right answer is known."""

import numpy as np
import pandas as pd

from volstream.backtesting.scoring import BacktestOptions, run_backtest
from volstream.messages.forecast import Forecast, ModelForecast, Risk

HORIZONS = (1, 5)
DAYS = pd.bdate_range("2020-01-01", periods=2000).strftime("%Y-%m-%d").tolist()


def messages(returns, models, symbol="X", bar="1d", periods=None):
    """`models` maps a name to its volatility per bar, or NaN. The first is the combination."""
    paths = {name: np.broadcast_to(path, len(returns)).tolist() for name, path in models.items()}
    for t, change in enumerate(np.asarray(returns, float).tolist()):
        ready = {
            name: ModelForecast({h: path[t] * h**0.5 for h in HORIZONS}, 1.0)
            for name, path in paths.items()
            if not np.isnan(path[t])
        }
        combined = next(iter(ready.values())).volatility if ready else None
        yield Forecast(
            schema=1,
            id="",
            symbol=symbol,
            bar=bar,
            time=DAYS[t],
            close=1.0,
            change=change,
            periods=(periods or {}).get(t, 1),
            status="ok",
            volatility=combined,
            annualized=None,
            risk=[Risk(0.99, h, 2 * s, 2.5 * s, 3 * s, 4 * s) for h, s in (combined or {}).items()],
            models=ready,
        )


def backtest(*streams, expected=(), **options):
    every = (message for stream in streams for message in stream)
    return run_backtest(every, BacktestOptions(models_of=lambda _: expected, **options))
