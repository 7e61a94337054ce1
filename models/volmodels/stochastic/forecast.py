"""Forecasts from a model whose parameters are all fixed: filter the sample, then simulate."""

import numpy as np

from volmodels.model import Floats
from volmodels.stochastic.dynamics import SHOCK, X, coefficients_of, propagate, reweight
from volmodels.stochastic.models import SvModel
from volmodels.stochastic.resampling import draw_parents, normalise

_PARTICLES = 10_000


def forecast_variances(
    model: SvModel, observations: Floats, steps: int, random: np.random.Generator
) -> Floats:
    """The variance of each of the next returns."""
    dynamics, state = model.dynamics, model.draw_state(_PARTICLES, random)
    coefficients = coefficients_of(dynamics, np.empty((0, 1), np.float32)).ravel()
    log_weights, weights = np.zeros((2, _PARTICLES), np.float32)
    for bar, observed in enumerate(observations.tolist(), 1):
        reweight(dynamics, coefficients, state[X], observed, log_weights, state[SHOCK])
        if normalise(log_weights, weights)[1] < _PARTICLES / 2 or bar == len(observations):
            state = state.take(draw_parents(weights, _PARTICLES, random), axis=1)
            log_weights[:] = 0
        propagate(dynamics, coefficients, state, random.standard_normal(_PARTICLES, np.float32))

    variances = np.empty(steps)
    for step in range(steps):
        variances[step] = np.mean(np.square(model.volatility(state[X]), dtype=float))
        # Through leverage, the returns that are still unknown move the volatility too.
        state[SHOCK] = random.standard_normal(_PARTICLES, np.float32)
        propagate(dynamics, coefficients, state, random.standard_normal(_PARTICLES, np.float32))
    return variances
