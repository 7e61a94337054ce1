"""Fits from cold on 1,000 returns, beside arch.

python -m benchmarks.garch_fit DATA_FOLDER

Both get the same windows of `daily_panel.csv`, in percent as arch prefers, and the same presample
value. Each builds its model anew for every fit, and neither computes standard errors.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from arch import arch_model

from benchmarks.harness import compare
from studies.garch_windows import read_panel
from volmodels.garch.estimate import fit
from volmodels.garch.form import GarchModel

BARS = 1000
REPEATS = 20  # of our fits in a round, which would otherwise be too short to time
CASES = {
    "GARCH(1,1) fit": (("garch", "normal"), {}),
    "GJR fit, Student's t": (("gjr", "t"), {"o": 1, "dist": "t"}),
    "EGARCH fit, Student's t": (("egarch", "t"), {"vol": "EGARCH", "o": 1, "dist": "t"}),
}


def race(name, windows):
    words, options = CASES[name]
    presamples = [float(np.mean(window**2)) for window in windows]
    samples = list(zip(windows, presamples, strict=True))

    def our_fits():
        return [fit(GarchModel(*words), x, presample=value).log_likelihood for x, value in samples]

    def their_fits():
        return [
            arch_model(x, mean="Zero", rescale=False, **options).fit(disp="off", backcast=value)
            for x, value in samples
        ]

    # Either search can stop at a lesser local maximum now and then; more often is a fault.
    pairs = zip(our_fits(), their_fits(), strict=True)
    lower = sum(
        ours < theirs.loglikelihood - 0.01
        for ours, theirs in pairs
        if theirs.params["alpha[1]"] > -1e-6  # arch's EGARCH may leave our bounds
    )
    print(f"{name}: our log-likelihood is below arch's in {lower} of {len(windows)} windows")
    if lower > 0.05 * len(windows):
        raise SystemExit("The fits differ too often for their times to be compared.")
    compare(
        name,
        lambda: sum(len(our_fits()) for _ in range(REPEATS)),
        "arch",
        lambda: len(their_fits()),
    )


def main(folder):
    warnings.simplefilter("ignore")
    panel = read_panel(Path(folder) / "daily_panel.csv")
    windows = [100 * series[at : at + BARS] for series in panel for at in range(0, 4001, BARS)]
    for name in CASES:
        race(name, windows)


if __name__ == "__main__":
    main(*sys.argv[1:])
