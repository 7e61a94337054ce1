"""What each hand-written numerical routine gains over the standard call, on work that uses it.

Each replacement is compiled in a process of its own, with its own cache.
"""

import ctypes
import json
import math
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from time import process_time
from timeit import repeat

import numpy as np
import pandas as pd

from volmodels.catalog import spec_class
from volmodels.compiled import inner
from volmodels.model import Bar, Environment
from volstream.times import wall_clock
from volstream.training.shipped import shipped_artifacts

RANDOM = np.random.default_rng(0)
GENERATOR = RANDOM.bit_generator.ctypes.bit_generator.value
# The C function behind `Generator.standard_normal`, which NumPy exports for extensions.
numpy_normals = ctypes.CDLL(np.random._generator.__file__).random_standard_normal_fill_f
numpy_normals.argtypes = (ctypes.c_size_t, ctypes.c_ssize_t, ctypes.c_void_p)
numpy_normals.restype = None


def fill_normals(position, out):
    numpy_normals(GENERATOR, len(out), out.ctypes)
    return position + len(out)


# Each routine's standard replacement, and the work that it is measured on.
STANDARD = {
    "elementary.exp": (
        lambda x: np.exp(min(max(np.float32(x), np.float32(-80)), np.float32(80))),
        ("particle step", "sv bar", "hybrid bar"),
    ),
    "elementary.log": (lambda x: np.log(np.float32(x)), ("particle step", "sv bar")),
    "elementary.exp_near_zero": (lambda x: math.exp(x), ("egarch fit",)),
    "elementary.double_exp": (lambda x: math.exp(x), ("har bar", "car valuation")),
    "elementary.double_log": (lambda x: math.log(x), ("gjr fit", "har bar")),
    "vectors.dot": (lambda a, b: np.dot(a, b[: len(a)]), ("gjr fit", "har bar")),
    "stochastic.normals.fill_normals": (fill_normals, ("particle step",)),
}


def prepare(work, returns):
    """A function to time, and how many units of work it does.

    The models are imported only now, after the routine is replaced.
    """
    kind, unit = work.split()
    if unit == "fit":
        from volmodels.garch.estimate import GarchModel, fit

        return lambda: fit(GarchModel(kind, "t"), returns), 1
    if unit == "step":
        from volmodels.stochastic.bootstrap import log_likelihood
        from volmodels.stochastic.models import log_variance
        from volmodels.stochastic.run import Job

        job = Job(log_variance(returns).fixed_at(), returns[:250], 1000, RANDOM)
        return lambda: log_likelihood(job, 0), 250
    if unit == "valuation":
        from benchmarks import car

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "portfolio.toml")
            path.write_text(car.portfolio_text(30, 13, np.random.default_rng(1), on_curve=True))
            portfolio = car.load_portfolio(path)
        closes, today = car.ten_years_of_closes(portfolio, RANDOM), car.day_number(car.TODAY)
        return lambda: car.Valuation(portfolio, closes, today).message(), 1

    model = spec_class(kind)().build(Environment(name=kind, seed=0, artifacts=shipped_artifacts()))
    bars, horizons = [Bar(wall_clock(), x) for x in returns.tolist()], np.array([1, 5, 22])

    def feed(part):
        for bar in part:
            model.update(bar)
            model.forecast(horizons)

    feed(bars)
    return lambda: feed(bars[:110]), 110


def measure(data, routine, works):
    if routine in STANDARD:
        module, _, name = f"volmodels.{routine}".rpartition(".")
        standard = inner(forceinline=True)(STANDARD[routine][0])
        setattr(import_module(module), name, standard)
    closes = pd.read_csv(data / "daily_panel.csv")["SP500"].dropna().to_numpy()
    seconds = {}
    for work in works:
        function, units = prepare(work, np.diff(np.log(closes))[-1000:])
        seconds[work] = (
            min(
                repeat(
                    function,
                    timer=process_time,
                    number=1,
                    repeat=40 if work == "car valuation" else 300,
                )
            )
            / units
        )
    print(json.dumps(seconds))


def in_own_process(data, routine, works):
    command = [sys.executable, "-m", "benchmarks.hand_written", str(data), routine, *works]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONWARNINGS": "ignore"}
        environment["OMP_NUM_THREADS"] = "1"  # idle BLAS threads would count as CPU time
        return json.loads(subprocess.check_output(command, env=environment))


def main(data):
    own = in_own_process(data, "none", {work for _, works in STANDARD.values() for work in works})
    for routine, (_, works) in STANDARD.items():
        for work, standard in in_own_process(data, routine, works).items():
            times = f"{own[work] * 1e6:.1f} µs, with the standard call {standard * 1e6:.1f} µs"
            print(f"{routine}, {work}: {times}: {standard / own[work]:.2f}×", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        measure(Path(sys.argv[1]), sys.argv[2], sys.argv[3:])
    else:
        main(Path(sys.argv[1]))
