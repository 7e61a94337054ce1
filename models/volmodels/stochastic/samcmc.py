"""Sequential augmented MCMC, with and without resampling, as in Quirós (2021).

Both are here for comparison, and neither targets the posterior. Without resampling, x is drawn
with no regard to the data. With it, each observation counts twice for the parameters.
"""

import math

import numpy as np
from scipy.special import expit, logit

from volmodels.compiled import compiled
from volmodels.stochastic.dynamics import (
    SHOCK,
    Dynamics,
    X,
    coefficients_of,
    look_ahead,
    propagate,
    weigh,
)
from volmodels.stochastic.elementary import Singles, log, single
from volmodels.stochastic.liu_west import covariance_root
from volmodels.stochastic.normals import fill_normals, random_position, uniform
from volmodels.stochastic.resampling import draw_parents, normalise
from volmodels.stochastic.run import Job, Run

_EDGE = single(1e-7)
_OUT_OF_BOUNDS = single(1e30)


def samcmc(job: Job, resample: bool = False) -> Run:
    model, random, count = job.model.dynamics, job.random, job.particles
    state, logits = job.model.draw_state(count, random), job.model.draw_logits(count, random)
    coefficients = coefficients_of(model, logits)
    equal = np.full(count, 1 / count, np.float32)
    bars = len(job.observations)
    path, sizes, accepted = np.empty((bars, count), np.float32), np.empty(bars), 0

    for bar, observed in enumerate(job.observations.tolist()):
        if bar:
            # The normal is fitted to the parameters themselves, as places between their bounds.
            places = expit(logits)
            mean, root = covariance_root(places, equal)
            normal = (mean.ravel(), root * math.sqrt(count / (count - 1)))
            scores = np.linalg.pinv(normal[1]) @ (places - mean)
            start = random_position(random)
            accepted += _walk(model, state, observed, normal, scores, job.iterations, start)
            logits = logit(np.clip(mean + normal[1] @ scores, _EDGE, 1 - _EDGE))
            coefficients = coefficients_of(model, logits)
            propagate(model, coefficients, state, random.standard_normal(count, np.float32))

        log_weights, weights = np.zeros((2, count), np.float32)
        weigh(model, coefficients, state[X], observed, log_weights, state[SHOCK])
        sizes[bar] = normalise(log_weights, weights)[1]
        if resample:
            parents = draw_parents(weights, count, random)
            if len(np.unique(parents)) > count / 2:
                state, logits = state.take(parents, axis=1), logits.take(parents, axis=1)
        path[bar] = state[X]
        job.advance(1)
    return Run(logits, path, sizes, accepted / ((bars - 1) * count * job.iterations))


def samcmc_with_resampling(job: Job) -> Run:
    return samcmc(job, resample=True)


@compiled()
def _walk(
    model: Dynamics,
    state: Singles,
    observed: float,
    normal: tuple[Singles, Singles],
    scores: Singles,
    steps: int,
    position: int,
) -> int:
    """Run each particle's Metropolis-Hastings chain, and return how many moves were accepted.

    `normal` is the mean and covariance root that stand in for the parameters' posterior so far,
    and `scores` are the parameters in coordinates where it is the standard normal.
    """
    (size, count), (mean, root) = scores.shape, normal
    noise = np.empty((size + 1, count), np.float32)
    proposed, logits = np.empty_like(scores), np.empty_like(scores)
    held, target = np.empty(count, np.float32), np.empty(count, np.float32)
    shocks = np.empty(count, np.float32)
    accepted = 0
    for step in range(steps + 1):
        # Step zero goes nowhere: it finds the target at the starting point.
        stride = single(2.38 / math.sqrt(size) if step else 0.0)
        position = fill_normals(position, noise.ravel())
        target[:] = 0
        for p in range(size):
            for i in range(count):
                proposed[p, i] = scores[p, i] + stride * noise[p, i]
                target[i] -= proposed[p, i] * proposed[p, i] * single(0.5)
        for p in range(size):
            logits[p, :] = mean[p]
            for q in range(size):
                for i in range(count):
                    logits[p, i] += root[p, q] * proposed[q, i]
            for i in range(count):
                place = min(max(logits[p, i], _EDGE), single(1) - _EDGE)
                target[i] -= single(0) if place == logits[p, i] else _OUT_OF_BOUNDS
                logits[p, i] = log(place / (single(1) - place))
        coefficients = coefficients_of(model, logits)
        x = look_ahead(coefficients, state, noise[size])
        weigh(model, coefficients, x, observed, target, shocks)
        for i in range(count):
            if step == 0 or log(uniform(position + i) + 1e-30) < target[i] - held[i]:
                held[i] = target[i]
                accepted += step > 0
                for p in range(size):
                    scores[p, i] = proposed[p, i]
        position += count
    return accepted
