import subprocess
import sys

CODE = """
import sys
import numpy as np
from volmodels.catalog import KINDS, spec_class
from volmodels.model import Bar, Environment

for kind in KINDS:
    model = spec_class(kind)().build(Environment(name=kind, seed=0))
    for change in np.random.default_rng(0).normal(size=60).tolist():
        model.update(Bar(0, change))
        model.forecast(np.array([1, 5]))
assert "scipy.linalg" not in sys.modules

import numba
assert numba.njit(lambda x: np.dot(x, x))(np.array([3.0, 4.0])) == 25
"""


def test_live_models_run_without_scipys_linear_algebra_and_others_can_still_use_it():
    subprocess.run([sys.executable, "-c", CODE], check=True)
