"""Runs models on made-up bars, which compiles them: `python -m volmodels.warm_up KIND...`."""

import math
import sys

import numpy as np

from volmodels.catalog import spec_class
from volmodels.model import Bar, Environment
from volmodels.window import FIRST_FORECAST


def made_up_bars(count: int, time: int) -> list[Bar]:
    return [Bar(time + n, 0.01 * math.cos(n * n)) for n in range(count)]


def warm_up(kind: str) -> None:
    model = spec_class(kind)().build(Environment(name=kind, seed=0))
    for bar in made_up_bars(FIRST_FORECAST + 1, time=0):
        model.update(bar)
    model.forecast(np.array([1]))


if __name__ == "__main__":
    for each in sys.argv[1:]:
        warm_up(each)
