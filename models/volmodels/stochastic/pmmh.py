"""Particle marginal Metropolis-Hastings: a random walk on the parameters, which is exact although
a bootstrap filter only estimates their likelihood."""

import math
from dataclasses import replace

import numpy as np

from volmodels.model import Floats
from volmodels.stochastic.bootstrap import draw_trajectory, log_likelihood
from volmodels.stochastic.liu_west import run_with_scores
from volmodels.stochastic.normals import random_position
from volmodels.stochastic.run import PATH_DRAWS, Job, Run

_PILOT_PARTICLES = 1000
_ADAPT_EVERY = 50

_LEAST_ACCEPTANCE = 0.1
_REPEATS = 300
_PARTICLE_COUNTS = (10, 20, 30, 50, 80, 130, 200, 300, 500, 800, 1300, 2000, 3000, 5000)


def pmmh(job: Job) -> Run:
    """The first half of the chain tunes the proposal, and is discarded."""
    model, random, discarded = job.model, job.random, job.iterations // 2
    pilot = _pilot(job)
    scores = pilot[:, random.integers(pilot.shape[1])]
    proposal = _proposal(pilot)
    seed = random_position(random)
    target = log_likelihood(job, seed, scores) - scores @ scores / 2

    chain, seeds = np.empty((len(scores), job.iterations)), []
    for iteration in range(job.iterations):
        proposed = scores + proposal @ random.standard_normal(len(scores))
        new_seed = random_position(random)
        new_target = log_likelihood(job, new_seed, proposed) - proposed @ proposed / 2
        if new_target - target > -random.exponential():
            scores, seed, target = proposed, new_seed, new_target
        chain[:, iteration] = scores
        seeds.append(seed)
        if 2 * _ADAPT_EVERY <= iteration < discarded and iteration % _ADAPT_EVERY == 0:
            proposal = _proposal(chain[:, iteration // 3 : iteration])
        job.advance(1)

    thinned = np.linspace(discarded, job.iterations - 1, PATH_DRAWS).astype(int)
    path = np.array([draw_trajectory(job, seeds[at], chain[:, at]) for at in thinned]).T
    accepted = float(np.mean(np.diff(seeds[discarded - 1 :]) != 0))
    draws = model.values(np.ascontiguousarray(chain[:, discarded:], np.float32))
    return Run(draws, path, acceptance_rate=accepted)


def choose_particles(job: Job) -> int:
    """The rule of Quirós (2021): the fewest with which repeated estimates of the likelihood, at one
    value of the parameters, would be accepted a tenth of the time."""
    scores = _pilot(job).mean(axis=1)
    for count in _PARTICLE_COUNTS:
        trial, random = replace(job, particles=count), job.random
        current, accepted = -math.inf, []
        for _ in range(_REPEATS):
            estimate = log_likelihood(trial, random_position(random), scores)
            accepted.append(estimate - current > -random.exponential())
            current = estimate if accepted[-1] else current
        # The first few are accepted easily, until the chain gets an unusually high estimate.
        if np.mean(accepted[_REPEATS // 3 :]) >= _LEAST_ACCEPTANCE:
            break
    return count


def _pilot(job: Job) -> Floats:
    """A rough posterior, which shortens the chain's burn-in."""
    pilot = Job(job.model, job.observations, _PILOT_PARTICLES, job.random)
    return run_with_scores(pilot)[1].astype(np.float64)


def _proposal(sample: Floats) -> Floats:
    """The floor under the covariance lets a chain that has stuck move again."""
    count = len(sample)
    covariance = np.atleast_2d(np.cov(sample)) + 1e-3 * np.eye(count)
    return np.asarray(2.2 / math.sqrt(count) * np.linalg.cholesky(covariance), np.float64)
