"""The priors of the live model's parameters, and the coefficients that its filter reads."""

import math
from typing import NamedTuple

import numpy as np

from volmodels.elementary import Singles, single
from volmodels.model import Floats
from volmodels.stochastic import gaussian
from volmodels.stochastic.fractional import fit_factors
from volmodels.stochastic.gaussian import DYNAMIC, FIRST_FACTOR, LEVEL, LOG_VARIANCE, PARTICLES


class _Prior(NamedTuple):
    """A parameter lies between two bounds, and the logit of its relative position is normal."""

    lower: float
    upper: float
    median: float
    deviation: float  # of the logit


PRIORS = {
    "hurst": _Prior(0.02, 0.9, 0.3, 0.6),
    "vol_of_vol": _Prior(0.02, 1.2, 0.27, 0.45),
    "reversion": _Prior(0.0, 0.3, 0.005, 0.8),
    "leverage": _Prior(-0.95, 0.95, 0.0, 0.6),
    "degrees_of_freedom": _Prior(3.0, 30.0, 11.0, 0.6),
    "level_noise": _Prior(0.0, 0.02, 1.5e-4, 0.8),
    "measure_noise": _Prior(0.02, 5.0, 0.5, 0.8),
}
_LOWER, _UPPER, _MEDIAN, _DEVIATION = np.array(list(PRIORS.values())).T[:, :, None]
_CENTRE = np.log((_MEDIAN - _LOWER) / (_UPPER - _MEDIAN))


def parameters_at(scores: Singles) -> Floats:
    """By [parameter, particle]. A score is a parameter, scaled so that its prior is N(0, 1)."""
    values: Floats = _LOWER + (_UPPER - _LOWER) / (1 + np.exp(-(_CENTRE + _DEVIATION * scores)))
    return values


def coefficients_at(scores: Singles) -> Singles:
    """The rows that `gaussian` names."""
    parameters = parameters_at(scores)
    hurst, vol_of_vol, reversion, leverage, freedom, level_noise, measure_noise = parameters
    factors = fit_factors(gaussian.FACTORS + 1, gaussian.FACTOR_MEMORY_BARS)
    loadings = vol_of_vol * factors.weights(hurst)
    rows = np.empty((gaussian.COEFFICIENT_ROWS, PARTICLES), single)
    rows[LOG_VARIANCE], rows[LEVEL] = 1 - reversion, reversion
    rows[FIRST_FACTOR:DYNAMIC] = (loadings * factors.decays[:, None])[1:]
    rows[gaussian.SHOCK_SIZE] = loadings.sum(axis=0)
    rows[gaussian.LEVERAGE] = leverage
    rows[gaussian.FREEDOM] = freedom
    rows[gaussian.LOG_CONSTANT] = [
        math.lgamma((each + 1) / 2) - math.lgamma(each / 2) - math.log(each - 2) / 2
        for each in freedom.tolist()
    ]
    rows[gaussian.LEVEL_NOISE] = level_noise
    rows[gaussian.MEASURE_NOISE] = measure_noise
    rows[gaussian.HURST] = hurst
    return rows
