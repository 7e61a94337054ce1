"""Climbs from one starting point to a maximum of the likelihood, within the constraints.

Far from the top, each step is Fisher's scoring. Near it, where scoring crawls if the model is
not quite true, the curvature is corrected by BFGS updates. Every step raises the objective.
"""

import math

import numpy as np

from volmodels.compiled import compiled, inner
from volmodels.garch.form import Form
from volmodels.garch.likelihood import Conventions, differentiate, inform, log_likelihood
from volmodels.garch.rows import ONE, VARIANCE, sum_log_variances
from volmodels.garch.steps import LOWER, UPPER, constrained_step
from volmodels.model import Floats
from volmodels.vectors import dot

_MOST_STEPS = 300
_MOST_RETREATS = 14
_SCORING_GAIN = 0.5  # after a step that gains more than this, the top is still far


@compiled()
def climb(
    form: Form,
    conventions: Conventions,
    limits: Floats,
    prior: Floats,
    tolerance: float,
    point: Floats,
    table: Floats,
) -> tuple[float, float, bool, float]:
    """Moves `point` to the maximum, and leaves `table` filtered at it.

    Returns the log-likelihood; that less the prior's penalty; whether the gain still in sight
    is below `tolerance`; and about how much of the likelihood is owed to a changing variance.
    """
    size = form.size
    gradient, change, step, trial = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    curvature = np.empty((size, size))
    for i in range(size):
        gradient[i] = 0.0
        point[i] = min(max(point[i], limits[LOWER, i]), limits[UPPER, i])
    value = log_likelihood(form, conventions, point, table) - penalty(prior, point)
    scoring, converged, length = True, False, 1.0

    for _ in range(_MOST_STEPS if math.isfinite(value) else 0):
        differentiate(form, conventions, point, table, trial)
        if scoring:
            inform(form, table, curvature)
        for i in range(size):
            for j in range(size):
                trial[i] -= prior[i, j] * (point[j] - prior[size, j])
                curvature[i, j] += prior[i, j] if scoring else 0.0
            change[i], gradient[i] = gradient[i] - trial[i], trial[i]
        if not scoring:
            _learn_curvature(curvature, step, change, trial)
        constrained_step(point, gradient, curvature, limits, step)
        slope = 0.0
        for i in range(size):
            slope += gradient[i] * step[i]
        if not slope > 2 * tolerance:
            converged = math.isfinite(slope)
            break

        # After a retreat, a full step would mostly fail again.
        length, gain = min(2 * length, 1.0), 0.0
        for _ in range(_MOST_RETREATS):
            for i in range(size):
                trial[i] = min(max(point[i] + length * step[i], limits[LOWER, i]), limits[UPPER, i])
            gain = log_likelihood(form, conventions, trial, table) - penalty(prior, trial) - value
            if 0.1 * length * slope < gain < math.inf:
                break
            # Retreat to the top of the parabola through what is now known.
            shrink = 0.5 * length * slope / (length * slope - gain)
            length *= min(shrink, 0.6) if shrink > 0.2 else 0.2
        else:
            log_likelihood(form, conventions, point, table)
            if scoring:  # no way up: a kink, as |z| makes, or the end of the arithmetic
                converged = slope < 1
                break
            scoring, length = True, 1.0
            continue
        for i in range(size):
            step[i], point[i] = trial[i] - point[i], trial[i]
        value += gain
        scoring = gain > _SCORING_GAIN

    bars = table.shape[1]
    mean_variance = dot(table[VARIANCE], table[ONE]) / bars
    evidence = 0.5 * (bars * math.log(mean_variance) - sum_log_variances(table))
    return value + penalty(prior, point), value, converged, evidence


@inner()
def penalty(prior: Floats, point: Floats) -> float:
    """`prior` is a normal law's precision matrix, with its mean as one more row."""
    size, total = len(point), 0.0
    for i in range(size):
        for j in range(size):
            total += (point[i] - prior[size, i]) * prior[i, j] * (point[j] - prior[size, j])
    return 0.5 * total


@inner()
def _learn_curvature(curvature: Floats, step: Floats, change: Floats, expected: Floats) -> None:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    size, assumed, seen = len(step), 0.0, 0.0
    for i in range(size):
        expected[i] = 0.0
        for j in range(size):
            expected[i] += curvature[i, j] * step[j]
        assumed += step[i] * expected[i]
        seen += step[i] * change[i]
    if not assumed > 0:
        return
    if seen < 0.2 * assumed:
        trust = 0.8 * assumed / (assumed - seen)
        for i in range(size):
            change[i] = trust * change[i] + (1 - trust) * expected[i]
        seen = 0.2 * assumed
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / seen - expected[i] * expected[j] / assumed
