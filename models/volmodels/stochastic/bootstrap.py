"""The bootstrap filter at fixed parameters: propagate the particles, then weight them."""

import math
from typing import NamedTuple

import numpy as np

from volmodels.compiled import compiled
from volmodels.elementary import Singles
from volmodels.model import Floats
from volmodels.stochastic.dynamics import SHOCK, Dynamics, X, coefficients_of, propagate, reweight
from volmodels.stochastic.normals import fill_normals, random_position, uniform
from volmodels.stochastic.resampling import Indices, draw_parents, gather, normalise, systematic
from volmodels.stochastic.run import PATH_DRAWS, Job, Run

_NO_SCORES = np.empty(0)


class _History(NamedTuple):
    """By bar and particle. With no rows, nothing is recorded."""

    x: Singles
    weights: Singles
    parents: Indices  # of the next bar's particles


def bootstrap(job: Job) -> Run:
    """Filter with a model whose parameters are all fixed."""
    likelihood, history = _run(job, _NO_SCORES, random_position(job.random), record=True)
    path = [
        x[draw_parents(weights, PATH_DRAWS, job.random)]
        for x, weights in zip(history.x, history.weights, strict=True)
    ]
    job.advance(len(path))
    sizes = 1 / np.einsum("ti,ti->t", history.weights, history.weights).astype(np.float64)
    return Run(np.empty((0, 0), np.float32), np.array(path), sizes, log_likelihood=likelihood)


def log_likelihood(job: Job, seed: int, scores: Floats = _NO_SCORES) -> float:
    """The log of an unbiased estimate of the likelihood, at these scores of the free parameters."""
    return _run(job, scores, seed, record=False)[0]


def draw_trajectory(job: Job, seed: int, scores: Floats) -> Singles:
    """One path of x given all the observations, from the run that this seed gave before."""
    history = _run(job, scores, seed, record=True)[1]
    return _trace(history, int(draw_parents(history.weights[-1], 1, job.random)[0]))


def _run(job: Job, scores: Floats, seed: int, record: bool) -> tuple[float, _History]:
    random, dynamics = np.random.default_rng(seed), job.model.dynamics
    shape = (len(job.observations) if record else 0, job.particles)
    history = _History(
        np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.uint32)
    )
    values = job.model.values(scores.astype(np.float32).reshape(-1, 1))
    coefficients = coefficients_of(dynamics, values).ravel()
    state = job.model.draw_state(job.particles, random)
    position = random_position(random)
    return _filter(dynamics, coefficients, state, job.observations, position, history), history


@compiled()
def _filter(
    model: Dynamics,
    coefficients: Singles,
    state: Singles,
    observations: Floats,
    position: int,
    history: _History,
) -> float:
    count = state.shape[1]
    spare = np.empty_like(state)
    parents = np.empty(count, np.uint32)
    weights, normals = np.empty(count, np.float32), np.empty(count, np.float32)
    log_weights = np.empty(count, np.float32)
    log_weights[:] = -math.log(count)
    likelihood = 0.0
    for bar in range(len(observations)):
        reweight(model, coefficients, state[X], observations[bar], log_weights, state[SHOCK])
        log_total, effective_size = normalise(log_weights, weights)
        likelihood += log_total
        resample = effective_size < count / 2
        if resample:
            systematic(weights, uniform(position), parents)
        if len(history.x):
            for i in range(count):
                history.x[bar, i], history.weights[bar, i] = state[X, i], weights[i]
                history.parents[bar, i] = parents[i] if resample else i
        if resample:
            gather(state, parents, spare)
            state, spare = spare, state
            log_weights[:] = -math.log(count)
        position = fill_normals(position + 1, normals)
        propagate(model, coefficients, state, normals)
    return likelihood


@compiled()
def _trace(history: _History, particle: int) -> Singles:
    path = np.empty(len(history.x), np.float32)
    for bar in range(len(path) - 1, -1, -1):
        path[bar] = history.x[bar, particle]
        particle = history.parents[max(bar - 1, 0), particle]
    return path
