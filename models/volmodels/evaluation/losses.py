"""Losses of variance, volatility and quantile forecasts. Lower is better."""

import msgspec
import numpy as np

from volmodels.errors import DataError
from volmodels.model import Floats


def qlike(outcome: Floats, forecast: Floats) -> Floats:
    """x/h - ln(x/h) - 1 for each positive variance x and its forecast h.

    The true variance has the lowest expected loss however noisy x is (Patton, 2011), which does
    not hold for the errors of a volatility. So this is the loss to rank by.
    """
    ratio = outcome / forecast
    return np.asarray(ratio - np.log(ratio) - 1)


def quantile_loss(losses: Floats, value_at_risk: Floats, level: float) -> Floats:
    """The pinball loss of each VaR, which the true `level` quantile of the losses minimises."""
    excess = losses - value_at_risk
    return np.asarray(np.maximum(level * excess, (level - 1) * excess))


class VolatilityErrors(msgspec.Struct, frozen=True):
    """Mean errors of a forecast σ̂ against a realized volatility RV."""

    mae: float
    mse: float
    rmse: float
    mape: float  # in percent: 100 × HMAE
    hmae: float  # mean |1 - σ̂/RV|
    hmse: float  # mean (1 - σ̂/RV)²


def volatility_errors(realized: Floats, forecast: Floats) -> VolatilityErrors:
    """Both are standard deviations. The relative errors leave out realized values of zero."""
    moved = realized > 1e-9 * realized.max(initial=0)  # equal returns leave rounding, not zero
    if not moved.any():
        raise DataError("Errors need at least one realized volatility above zero.")
    errors = realized - forecast
    relative = errors[moved] / realized[moved]
    mse, hmae = float(np.mean(errors**2)), float(np.mean(np.abs(relative)))
    return VolatilityErrors(
        mae=float(np.mean(np.abs(errors))),
        mse=mse,
        rmse=mse**0.5,
        mape=100 * hmae,
        hmae=hmae,
        hmse=float(np.mean(relative**2)),
    )
