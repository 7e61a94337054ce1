"""Random numbers that are a function of their position in one long stream.

There is no generator state: a filter can be replayed from its starting position, and
threads cannot disturb one another. The bits are SplitMix64's, and the loop vectorises.
"""

import math
from typing import Any

import numpy as np

from volmodels.compiled import compiled
from volmodels.elementary import Singles, log, single


def random_position(random: np.random.Generator) -> int:
    """A starting position, almost certainly far from every other."""
    return int(random.integers(2**62))


@compiled()
def uniform(position: int) -> float:
    return float(_bits(position) >> np.uint64(11)) * 2.0**-53


@compiled(fastmath=True)
def fill_normals(position: int, out: Singles) -> int:
    """Fill `out` with standard normals, and return the next unused position."""
    half = len(out) // 2
    front, back = out[:half], out[half:]
    for i in range(half):
        front[i], back[i] = _normal_pair(position + i)
    if len(out) % 2:
        out[-1] = _normal_pair(position + half)[0]
    return position + half + 1


@compiled(forceinline=True)
def _bits(position: int) -> Any:
    bits = np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled(forceinline=True, fastmath=True)
def _normal_pair(position: int) -> tuple[Any, Any]:
    """Box and Muller's method, on half a circle; one more bit chooses the half."""
    bits = _bits(position)
    high, low = np.int32(bits >> np.uint64(33)), np.int32(bits)
    radius = np.sqrt(abs(single(2) * log((single(high) + single(0.5)) * single(2.0**-31))))
    angle = single(low) * single(math.pi * 2.0**-32)
    square = angle * angle
    sine = single(-1 / 5040) + square * single(1 / 362880)
    sine = single(1) + square * (single(-1 / 6) + square * (single(1 / 120) + square * sine))
    cosine = single(-1 / 720) + square * (single(1 / 40320) - square * single(1 / 3628800))
    cosine = single(1) + square * (single(-1 / 2) + square * (single(1 / 24) + square * cosine))
    return radius * sine * angle, (radius if low & 1 else -radius) * cosine
