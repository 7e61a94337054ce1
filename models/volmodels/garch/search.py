"""Maximizes the likelihood from one starting point, within the constraints.

Far from the maximum, it uses Fisher scoring. Near it, scoring is slow if the model is
misspecified, so BFGS updates correct the curvature. Every step increases the objective.
Each step solves a quadratic subproblem within the constraints, by an active-set method.
"""

import math

import numpy as np

from volmodels.compiled import compiled, inner
from volmodels.garch.likelihood import Conventions, differentiate, fill_information, log_likelihood
from volmodels.garch.rows import ONE, VARIANCE, sum_log_variances, unpack
from volmodels.model import Floats, Integers
from volmodels.vectors import dot

_MOST_STEPS = 300
_MOST_BACKTRACKS = 14
_SCORING_GAIN = 0.5  # after a step that gains more than this, the maximum is still far

LOWER, UPPER, WEIGHT = range(3)  # the rows of `limits`
HIGHEST_PERSISTENCE = 1 - 1e-6


@compiled()
def maximize(
    packed: Integers,
    presample: float,
    shock_limit: float,
    limits: Floats,
    prior: Floats,
    tolerance: float,
    point: Floats,
    table: Floats,
) -> tuple[float, float, bool, float]:
    """Moves `point` to the maximum, and leaves `table` filtered at it.

    Returns the log-likelihood; the same minus the prior's penalty; whether the predicted gain is
    below `tolerance`; and the approximate gain in log-likelihood over a constant variance.
    """
    form, conventions = unpack(packed), Conventions(presample, shock_limit)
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
            fill_information(form, table, curvature)
        for i in range(size):
            for j in range(size):
                trial[i] -= prior[i, j] * (point[j] - prior[size, j])
                curvature[i, j] += prior[i, j] if scoring else 0.0
            change[i], gradient[i] = gradient[i] - trial[i], trial[i]
        if not scoring:
            _update_bfgs(curvature, step, change, trial)
        constrained_step(point, gradient, curvature, limits, step)
        slope = 0.0
        for i in range(size):
            slope += gradient[i] * step[i]
        if not slope > 2 * tolerance:
            converged = math.isfinite(slope)
            break

        # After backtracking, a full step would usually fail again.
        length, gain = min(2 * length, 1.0), 0.0
        for _ in range(_MOST_BACKTRACKS):
            for i in range(size):
                trial[i] = min(max(point[i] + length * step[i], limits[LOWER, i]), limits[UPPER, i])
            gain = log_likelihood(form, conventions, trial, table) - penalty(prior, trial) - value
            if 0.1 * length * slope < gain < math.inf:
                break
            # Backtrack to the maximum of the interpolating parabola.
            shrink = 0.5 * length * slope / (length * slope - gain)
            length *= min(shrink, 0.6) if shrink > 0.2 else 0.2
        else:
            log_likelihood(form, conventions, point, table)
            if scoring:  # no ascent: a kink, as in |z|, or the limit of precision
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
    """`prior` is the precision matrix of a normal prior, with its mean as one more row."""
    size, total = len(point), 0.0
    for i in range(size):
        for j in range(size):
            total += (point[i] - prior[size, i]) * prior[i, j] * (point[j] - prior[size, j])
    return 0.5 * total


@inner()
def _update_bfgs(curvature: Floats, step: Floats, change: Floats, expected: Floats) -> None:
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
        damping = 0.8 * assumed / (assumed - seen)
        for i in range(size):
            change[i] = damping * change[i] + (1 - damping) * expected[i]
        seen = 0.2 * assumed
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / seen - expected[i] * expected[j] / assumed


@inner(allocates=True)
def constrained_step(
    point: Floats, gradient: Floats, curvature: Floats, limits: Floats, step: Floats
) -> None:
    """Fills `step` with the d that maximises gradient·d - ½ d·curvature·d.

    `point` and point + d are within the bounds, with a weighted sum of at most
    `HIGHEST_PERSISTENCE`. The constraint on that sum has the index `size`.
    """
    size = len(point)
    active = np.empty(size + 1)  # -1 at a lower limit, 1 at an upper one, 0 if free
    move = np.empty(size + 1)  # the last entry is the multiplier of the weighted sum
    pending = np.empty(size + 1)
    system = np.empty((size + 1, size + 1))
    slack, active[size] = HIGHEST_PERSISTENCE, 0
    for i in range(size):
        step[i], pending[i], active[i] = 0.0, gradient[i], 0
        slack -= limits[WEIGHT, i] * point[i]

    for _ in range(4 * size + 4):
        _solve_free(curvature, limits[WEIGHT], active, pending, system, move)

        # Move to the first blocking constraint, and make it active.
        share, blocking, side, rise = 1.0, -1, 0, 0.0
        for i in range(size):
            rise += limits[WEIGHT, i] * move[i]
            if move[i] != 0:
                gap = limits[UPPER if move[i] > 0 else LOWER, i] - point[i] - step[i]
                if gap / move[i] < share:
                    share, blocking, side = max(gap / move[i], 0.0), i, 1 if move[i] > 0 else -1
        if active[size] == 0 and rise > 0 and slack < share * rise:
            share, blocking, side = max(slack / rise, 0.0), size, 1
        slack -= share * rise
        for i in range(size):
            step[i] += share * move[i]
            for j in range(size):
                pending[j] -= share * curvature[j, i] * move[i]
        if blocking >= 0:
            active[blocking] = side
            continue

        # Optimal for this active set: release the constraint with the most negative multiplier.
        strongest, released = 1e-10, -1
        for i in range(size + 1):
            outward = move[size] if i == size else pending[i] - limits[WEIGHT, i] * move[size]
            if -active[i] * outward > strongest:
                strongest, released = -active[i] * outward, i
        if released < 0:
            return
        active[released] = 0


@inner()
def _solve_free(
    curvature: Floats,
    weights: Floats,
    active: Floats,
    pending: Floats,
    system: Floats,
    move: Floats,
) -> None:
    """Solves the Karush-Kuhn-Tucker equations with the active constraints as equalities."""
    size = len(weights)
    for i in range(size):
        for j in range(size):
            system[i, j] = 0.0 if active[i] or active[j] else curvature[i, j]
        # The ridge is for flat directions: without ARCH effects, ω and β are not identified.
        system[i, i] = curvature[i, i] * (1 + 1e-10) + 1e-10
        system[i, size] = system[size, i] = weights[i] if active[size] and not active[i] else 0.0
        move[i] = 0.0 if active[i] else pending[i]
    system[size, size], move[size] = -1e-300, 0.0

    for i in range(size):  # a positive definite block comes first, so no pivoting is needed
        for j in range(i + 1, size + 1):
            factor = system[j, i] / system[i, i]
            move[j] -= factor * move[i]
            for k in range(i, size + 1):
                system[j, k] -= factor * system[i, k]
    for i in range(size, -1, -1):
        for j in range(i + 1, size + 1):
            move[i] -= system[i, j] * move[j]
        move[i] /= system[i, i]
