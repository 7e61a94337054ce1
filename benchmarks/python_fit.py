"""`volstream.fit` beside arch: a pandas Series of 1,000 returns in, and `.params` out.

python -m benchmarks.python_fit DATA_FOLDER

Both fit a constant mean with their default options, to the same windows of `daily_panel.csv`, in
percent as arch prefers. Each call gets a new Series and index, so that pandas has nothing cached.
Neither computes standard errors.
"""

import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from arch import arch_model

import volstream
from benchmarks.harness import report
from studies.garch_windows import read_panel

BARS, ROUNDS = 1000, 5
REPEATS = 10  # of our fits in a round, which would otherwise be too short to time
DAYS = pd.bdate_range("2015-01-01", periods=BARS).to_numpy()


def ours(returns):
    return volstream.fit("garch", returns, values="returns")


def theirs(returns, **options):
    return arch_model(returns).fit(disp="off", **options)


def seconds_each(fit, windows):
    inputs = [pd.Series(window, pd.DatetimeIndex(DAYS, copy=True)) for window in windows]
    started = perf_counter()
    parameters = [fit(returns).params for returns in inputs]
    return (perf_counter() - started) / len(parameters)


def main(folder):
    warnings.simplefilter("ignore")
    panel = read_panel(Path(folder) / "daily_panel.csv")
    windows = [100 * series[at : at + BARS] for series in panel for at in range(0, 4001, BARS)]

    # The likelihoods are comparable only from the same variance before the first return.
    lower = 0
    for window in windows:
        fit = ours(window)
        peer = theirs(window, backcast=float(np.mean(fit.resid**2)))
        lower += fit.loglikelihood < peer.loglikelihood - 0.01
    print(f"Our log-likelihood is below arch's in {lower} of {len(windows)} windows")
    if lower > 0.05 * len(windows):
        raise SystemExit("The fits differ too often for their times to be compared.")

    rounds = [
        (seconds_each(ours, windows * REPEATS), seconds_each(theirs, windows))
        for _ in range(ROUNDS)
    ]
    our_times, their_times = zip(*rounds, strict=True)
    report("GARCH(1,1), pandas in and parameters out", our_times, "arch", their_times)


if __name__ == "__main__":
    main(*sys.argv[1:])
