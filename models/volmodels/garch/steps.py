"""The best step that a quadratic model allows within the constraints, by an active set."""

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

    `point` and point + d lie between the limits, and weigh at most `HIGHEST_PERSISTENCE`.
    Constraint number `size`, one past the parameters, is the one on the weighted sum.
    """
    size = len(point)
    held = np.empty(size + 1)  # -1 at a lower limit, 1 at an upper one, 0 if free
    move = np.empty(size + 1)  # the last entry is the multiplier of the weighted sum
    pull = np.empty(size + 1)
    system = np.empty((size + 1, size + 1))
    room, held[size] = HIGHEST_PERSISTENCE, 0
    for i in range(size):
        step[i], pull[i], held[i] = 0.0, gradient[i], 0
        room -= limits[WEIGHT, i] * point[i]

    for _ in range(4 * size + 4):
        _solve_free(curvature, limits[WEIGHT], held, pull, system, move)

        # Go as far as the first constraint in the way, and hold it.
        share, blocking, side, rise = 1.0, -1, 0, 0.0
        for i in range(size):
            rise += limits[WEIGHT, i] * move[i]
            if move[i] != 0:
                gap = limits[UPPER if move[i] > 0 else LOWER, i] - point[i] - step[i]
                if gap / move[i] < share:
                    share, blocking, side = max(gap / move[i], 0.0), i, 1 if move[i] > 0 else -1
        if held[size] == 0 and rise > 0 and room < share * rise:
            share, blocking, side = max(room / rise, 0.0), size, 1
        room -= share * rise
        for i in range(size):
            step[i] += share * move[i]
            for j in range(size):
                pull[j] -= share * curvature[j, i] * move[i]
        if blocking >= 0:
            held[blocking] = side
            continue

        # At the best point for this set: let go of the constraint that holds it back most.
        strongest, released = 1e-10, -1
        for i in range(size + 1):
            outward = move[size] if i == size else pull[i] - limits[WEIGHT, i] * move[size]
            if -held[i] * outward > strongest:
                strongest, released = -held[i] * outward, i
        if released < 0:
            return
        held[released] = 0


@inner()
def _solve_free(
    curvature: Floats, weights: Floats, held: Floats, pull: Floats, system: Floats, move: Floats
) -> None:
    """Solves the Karush-Kuhn-Tucker equations with the held constraints as equalities."""
    size = len(weights)
    for i in range(size):
        for j in range(size):
            system[i, j] = 0.0 if held[i] or held[j] else curvature[i, j]
        # The ridge is for flat directions: without ARCH effects, ω and β do the same job.
        system[i, i] = curvature[i, i] * (1 + 1e-10) + 1e-10
        system[i, size] = system[size, i] = weights[i] if held[size] and not held[i] else 0.0
        move[i] = 0.0 if held[i] else pull[i]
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
