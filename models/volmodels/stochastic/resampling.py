"""Particles' weights, and systematic resampling."""

import math

import numpy as np
from numpy.typing import NDArray

from volmodels.compiled import compiled
from volmodels.elementary import Singles, exp, single

Indices = NDArray[np.uint32]


@compiled(fastmath=True)
def normalise(log_weights: Singles, weights: Singles) -> tuple[float, float]:
    """Make the weights sum to one, in both forms.

    Returns the log of what they summed to, and the effective sample size.
    """
    top = log_weights[0]
    for i in range(len(weights)):
        top = log_weights[i] if log_weights[i] > top else top
    total, squares = single(0), single(0)
    for i in range(len(weights)):
        weight = exp(max(log_weights[i] - top, single(-40)))  # whose square is not yet denormal
        weights[i] = weight
        total += weight
        squares += weight * weight
    log_total, share = single(math.log(total)), single(1) / total
    for i in range(len(weights)):
        weights[i] *= share
        log_weights[i] -= top + log_total
    return float(top) + float(log_total), float(total * total / squares)


@compiled()
def systematic(weights: Singles, offset: float, parents: Indices) -> None:
    """Fill `parents` with the particles under evenly spaced points; `offset` is in [0, 1)."""
    count = len(parents)
    parents[:] = 0
    # Mark where each particle's children end, and then count the marks: no branch to mispredict.
    reached = 1 - offset
    for i in range(len(weights) - 1):
        reached += weights[i] * count
        end = math.ceil(reached) - 1
        if end < count:
            parents[end] += 1
    for i in range(1, count):
        parents[i] += parents[i - 1]


@compiled()
def gather(rows: Singles, parents: Indices, out: Singles) -> None:
    for row in range(len(rows)):
        source, target = rows[row], out[row]
        for i in range(len(parents)):
            target[i] = source[parents[i]]


def draw_parents(weights: Singles, count: int, random: np.random.Generator) -> Indices:
    parents = np.empty(count, np.uint32)
    systematic(weights, random.random(), parents)
    return parents
