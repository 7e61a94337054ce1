"""The auxiliary particle filter, with Liu and West's kernel on whichever parameters are free.

With every parameter fixed it is the plain auxiliary filter.
"""

import math

import numpy as np

from volmodels.elementary import Singles
from volmodels.stochastic.dynamics import SHOCK, X, coefficients_of, predict_x, propagate, reweight
from volmodels.stochastic.normals import fill_normals, random_position
from volmodels.stochastic.resampling import draw_parents, normalise
from volmodels.stochastic.run import PATH_DRAWS, Job, Run

SHRINKAGE = 0.99495


def liu_west(job: Job) -> Run:
    return run_with_scores(job)[0]


def run_with_scores(job: Job) -> tuple[Run, Singles]:
    """Also gives the scores of the parameters that were drawn."""
    cloud = _Particles(job)
    bars = len(job.observations)
    path, sizes = np.empty((bars, PATH_DRAWS), np.float32), np.empty(bars)
    for bar, observed in enumerate(job.observations.tolist()):
        if bar:
            mean, root = _covariance_root(cloud.scores, cloud.weights)
            cloud.select(observed)
            cloud.move(mean, root)
        sizes[bar] = cloud.observe(observed)
        path[bar] = cloud.state[X, draw_parents(cloud.weights, PATH_DRAWS, job.random)]
        job.advance(1)
    scores = cloud.scores.take(draw_parents(cloud.weights, job.particles, job.random), axis=1)
    return Run(job.model.values(scores), path, sizes, log_likelihood=cloud.log_likelihood), scores


def _covariance_root(scores: Singles, weights: Singles) -> tuple[Singles, Singles]:
    """The weighted mean as a column, and a square root of the weighted covariance."""
    mean = (scores @ weights)[:, None]
    centred = scores - mean
    # Not Cholesky's root, which fails once the particles have collapsed in some direction.
    variances, axes = np.linalg.eigh((centred * weights) @ centred.T)
    return mean, np.ascontiguousarray(axes * np.sqrt(np.maximum(variances, 0)))


class _Particles:
    def __init__(self, job: Job) -> None:
        self._model, self._random, self._count = job.model.dynamics, job.random, job.particles
        self._values = job.model.values
        self._position = random_position(job.random)
        self.state = job.model.draw_state(job.particles, job.random)
        self.scores = job.model.draw_scores(job.particles, job.random)
        self._coefficients = coefficients_of(self._model, self._values(self.scores))
        self._log_weights = np.full(job.particles, -math.log(job.particles), np.float32)
        self.weights = np.empty(job.particles, np.float32)
        self.log_likelihood = 0.0

    def select(self, observed: float) -> None:
        """Resample by how well each particle's expected state explains the observation."""
        predictive, unused, weights = np.zeros((3, self._count), np.float32)
        expected = predict_x(self._coefficients, self.state, np.zeros(self._count, np.float32))
        reweight(self._model, self._coefficients, expected, observed, predictive, unused)
        log_total, effective_size = normalise(self._log_weights + predictive, weights)
        # Resampling at every bar would lose distinct particles ten times faster.
        if effective_size < self._count / 2:
            parents = draw_parents(weights, self._count, self._random)
            self.state = self.state.take(parents, axis=1)
            self.scores = self.scores.take(parents, axis=1)
            self._log_weights = np.float32(log_total - math.log(self._count)) - predictive[parents]

    def move(self, mean: Singles, root: Singles) -> None:
        """The parameters shrink toward their mean, so that the noise preserves their variance."""
        normals = np.empty((len(self.scores) + 1, self._count), np.float32)
        self._position = fill_normals(self._position, normals.ravel())
        self.scores *= SHRINKAGE
        self.scores += (1 - SHRINKAGE) * mean + (math.sqrt(1 - SHRINKAGE**2) * root) @ normals[1:]
        self._coefficients = coefficients_of(self._model, self._values(self.scores))
        propagate(self._model, self._coefficients, self.state, normals[0])

    def observe(self, observed: float) -> float:
        """Returns the effective sample size."""
        x, shocks = self.state[X], self.state[SHOCK]
        reweight(self._model, self._coefficients, x, observed, self._log_weights, shocks)
        log_total, effective_size = normalise(self._log_weights, self.weights)
        self.log_likelihood += log_total
        return effective_size
