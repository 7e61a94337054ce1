"""Turns a network's outputs, ln(variance / (horizon · scale)) at a few horizons, into variances."""

import math

import numpy as np

from volmodels.compiled import compiled, inner
from volmodels.model import Floats, Integers

KNOTS = np.array([1, 5, 22, 66, 250])
OUTPUT_LIMIT = 5.0


def variances(outputs: Floats, scale: float, horizons: Integers) -> Floats:
    """Log-log interpolation between knots; beyond the last, its variance per bar."""
    result = np.empty(len(horizons))
    _interpolate(outputs, scale, horizons, result)
    return result


@compiled()
def _interpolate(outputs: Floats, scale: float, horizons: Integers, result: Floats) -> None:
    knot = 0
    lower = upper = _limited(outputs[0])
    for position, horizon in enumerate(horizons):
        while horizon > KNOTS[knot] and knot < len(KNOTS) - 1:
            knot += 1
            # Variance must grow with the horizon, whatever the network says.
            floor = upper - 0.75 * math.log(KNOTS[knot] / KNOTS[knot - 1])
            lower, upper = upper, max(_limited(outputs[knot]), floor)
        output = upper
        if horizon < KNOTS[knot]:
            span = math.log(KNOTS[knot] / KNOTS[knot - 1])
            output += (lower - upper) * math.log(KNOTS[knot] / horizon) / span
        result[position] = horizon * scale * math.exp(output)


@inner()
def _limited(output: float) -> float:
    return min(max(output, -OUTPUT_LIMIT), OUTPUT_LIMIT)
