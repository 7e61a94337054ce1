"""Sequential augmented MCMC, with and without resampling, as in Quirós (2021).

Both are here for comparison, and neither targets the posterior. Without resampling, x is drawn
with no regard to the data. With it, each observation counts twice for the parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from volmodels.compiled import compiled
from volmodels.elementary import Singles, log, single
from volmodels.stochastic.dynamics import (
    SHOCK,
    Dynamics,
    X,
    coefficients_of,
    predict_x,
    propagate,
    reweight,
)
from volmodels.stochastic.normals import fill_normals, random_position, uniform
from volmodels.stochastic.resampling import draw_parents, normalise
from volmodels.stochastic.run import Job, Run

_OUT_OF_BOUNDS = single(1e30)


class _Normal(NamedTuple):
    """An approximation of the parameters' posterior so far, within their bounds."""

    mean: Singles
    root: Singles  # of the covariance
    bounds: Singles  # by parameter: lower, upper


def samcmc(job: Job, resample: bool = False) -> Run:
    model, random, count = job.model.dynamics, job.random, job.particles
    state = job.model.draw_state(count, random)
    values = job.model.values(job.model.draw_scores(count, random))
    bounds = np.array([(prior.lower, prior.upper) for prior in job.model.free.values()], np.float32)
    coefficients = coefficients_of(model, values)
    bars = len(job.observations)
    path, sizes, accepted = np.empty((bars, count), np.float32), np.empty(bars), 0

    for bar, observed in enumerate(job.observations.tolist()):
        if bar:
            normal, scores = _fit_normal(values, bounds)
            start = random_position(random)
            accepted += _run_chains(model, state, observed, normal, scores, job.iterations, start)
            values = normal.mean[:, None] + normal.root @ scores
            values = np.clip(values, bounds[:, :1], bounds[:, 1:])  # against rounding
            coefficients = coefficients_of(model, values)
            propagate(model, coefficients, state, random.standard_normal(count, np.float32))

        log_weights, weights = np.zeros((2, count), np.float32)
        reweight(model, coefficients, state[X], observed, log_weights, state[SHOCK])
        sizes[bar] = normalise(log_weights, weights)[1]
        if resample:
            parents = draw_parents(weights, count, random)
            if len(np.unique(parents)) > count / 2:
                state, values = state.take(parents, axis=1), values.take(parents, axis=1)
        path[bar] = state[X]
        job.advance(1)
    return Run(values, path, sizes, accepted / ((bars - 1) * count * job.iterations))


def _fit_normal(values: Singles, bounds: Singles) -> tuple[_Normal, Singles]:
    """Also gives the sample in coordinates where that normal is the standard one."""
    mean = values.mean(axis=1, dtype=np.float64)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(values)))
    deviations = np.sqrt(np.maximum(variances, 1e-24))
    scores = (axes / deviations).T @ (values - mean[:, None])
    root = np.ascontiguousarray(axes * deviations, np.float32)
    return _Normal(mean.astype(np.float32), root, bounds), scores.astype(np.float32)


@compiled()
def _run_chains(
    model: Dynamics,
    state: Singles,
    observed: float,
    normal: _Normal,
    scores: Singles,
    steps: int,
    position: int,
) -> int:
    """Run each particle's Metropolis-Hastings chain, and return how many moves were accepted."""
    (size, count), (mean, root, bounds) = scores.shape, normal
    noise = np.empty((size + 1, count), np.float32)
    proposed, values = np.empty_like(scores), np.empty_like(scores)
    current, target = np.empty(count, np.float32), np.empty(count, np.float32)
    shocks = np.empty(count, np.float32)
    accepted = 0
    for step in range(steps + 1):
        # Step zero does not move: it evaluates the target at the starting point.
        stride = single(2.38 / math.sqrt(size) if step else 0.0)
        position = fill_normals(position, noise.ravel())
        target[:] = 0
        for p in range(size):
            for i in range(count):
                proposed[p, i] = scores[p, i] + stride * noise[p, i]
                target[i] -= proposed[p, i] * proposed[p, i] * single(0.5)
        for p in range(size):
            values[p, :] = mean[p]
            for q in range(size):
                for i in range(count):
                    values[p, i] += root[p, q] * proposed[q, i]
            for i in range(count):
                inside = min(max(values[p, i], bounds[p, 0]), bounds[p, 1])
                target[i] -= single(0) if inside == values[p, i] else _OUT_OF_BOUNDS
                values[p, i] = inside
        coefficients = coefficients_of(model, values)
        x = predict_x(coefficients, state, noise[size])
        reweight(model, coefficients, x, observed, target, shocks)
        for i in range(count):
            if step == 0 or log(uniform(position + i) + 1e-30) < target[i] - current[i]:
                current[i] = target[i]
                accepted += step > 0
                for p in range(size):
                    scores[p, i] = proposed[p, i]
        position += count
    return accepted
