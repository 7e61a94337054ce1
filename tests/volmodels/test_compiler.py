"""Our way of linking compiled functions, against plain Numba."""

import subprocess
import sys

import numba
import pytest

from volmodels.compiled import compiled, inner

PLAIN_NUMBA = """
import numba, volmodels.compiled

def plain(cache=True, **options):
    return numba.njit(**({"error_model": "numpy", "_nrt": True, "fastmath": False} | options))

volmodels.compiled.compiled = plain
"""
FORECASTS = """
import numpy as np
from volmodels.catalog import spec_class
from volmodels.model import Bar, Environment

returns = np.random.default_rng(0).standard_t(5, 200) * np.exp(np.sin(np.arange(200) / 20)) / 100
for kind in ("har", "sv"):
    model = spec_class(kind)().build(Environment(name=kind, seed=0))
    for time, change in enumerate(returns.tolist()):
        model.update(Bar(time, change, range_variance=change**2))
    print(model.forecast(np.array([1, 5, 22])).tolist())
"""


@pytest.mark.slow
def test_models_give_the_same_bits_as_under_plain_numba():
    ours, plain = (
        subprocess.check_output([sys.executable, "-c", start + FORECASTS], text=True)
        for start in ("", PLAIN_NUMBA)
    )
    assert ours.count(",") == 4
    assert ours == plain


def test_a_function_serves_python_our_kernels_and_plain_numba_alike():
    @inner()
    def total(count):
        if count < 0:
            raise ValueError("negative")
        found = 0
        for n in range(count):
            found += n
        return found

    for decorate in (compiled(cache=False), numba.njit):
        caller = decorate(lambda count: total(count) + total(3))
        assert caller(5) == 13
        with pytest.raises(ValueError, match="negative"):
            caller(-1)
    assert total(5) == 10
