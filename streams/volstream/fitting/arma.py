"""Forecasts of returns that have an ARMA mean and a changing variance."""

from collections.abc import Sequence

import numpy as np

from volmodels.model import Floats


def forecast_returns(
    variances: Floats,
    mean: float = 0.0,
    ar: Sequence[float] = (),
    ma: Sequence[float] = (),
    returns: Floats | None = None,
    residuals: Floats | None = None,
) -> dict[str, Floats]:
    """As `FittedModel.forecast`. `variances` are those of the next residuals.

    The model is r[t] - mean = Σ ar[i] (r[t-i] - mean) + Σ ma[j] e[t-j] + e[t]. The past `returns`
    and `residuals` are needed for `ar` and `ma`.
    """
    from scipy.signal import lfilter, lfiltic  # slow to import

    steps = len(variances)
    numerator, denominator = np.r_[1.0, ma], np.r_[1.0, np.negative(ar)]
    past_returns = np.empty(0) if returns is None else returns[::-1] - mean
    past_residuals = np.empty(0) if residuals is None else residuals[::-1]
    state = lfiltic(numerator, denominator, past_returns, past_residuals)
    responses = lfilter(numerator, denominator, np.eye(1, steps)[0])
    return {
        "mean": mean + lfilter(numerator, denominator, np.zeros(steps), zi=state)[0],
        "variance": np.convolve(responses**2, variances)[:steps],
        "volatility": np.sqrt(np.convolve(responses.cumsum() ** 2, variances)[:steps]),
    }
