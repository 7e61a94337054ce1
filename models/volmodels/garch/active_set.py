"""Solves the optimizer's quadratic subproblem within the constraints, by an active-set method."""

import numpy as np

from volmodels.compiled import inner
from volmodels.model import Floats

LOWER, UPPER, WEIGHT = range(3)  # the rows of `limits`
HIGHEST_PERSISTENCE = 1 - 1e-6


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
