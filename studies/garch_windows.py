"""Our maximum likelihood beside arch's, on rolling windows of real returns.

python -m studies.garch_windows PANEL.csv [WINDOWS]

PANEL.csv has a date column, then a column of closes for each series. WINDOWS is the number of
windows of each length, 1,000 by default.
"""

import math
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from arch import univariate

from studies.tables import print_heading, print_row
from volmodels.garch.estimate import fit
from volmodels.garch.forecast import forecast
from volmodels.garch.form import GarchModel

MODELS = (GarchModel("garch"), GarchModel("gjr", "t"), GarchModel("egarch", "t"))
LENGTHS = (90, 250, 1000)
HORIZONS = np.array([1, 22, 250])
SLACK = 0.01


class BoundedEgarch(univariate.EGARCH):
    """arch's EGARCH within our bound, α ≥ 0."""

    def bounds(self, resids):
        omega, _, *rest = super().bounds(resids)
        return [omega, (0.0, math.inf), *rest]


def fit_with_arch(model, returns, egarch=univariate.EGARCH):
    """`returns` have a mean square of 1, which is also the presample value."""
    processes = {"garch": univariate.GARCH(), "gjr": univariate.GARCH(o=1), "egarch": egarch(o=1)}
    distribution = univariate.StudentsT() if model.distribution == "t" else univariate.Normal()
    reference = univariate.ZeroMean(
        returns, volatility=processes[model.process], distribution=distribution
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return reference.fit(disp="off", show_warning=False, backcast=1.0)


def amplifies_errors(theirs):
    """Whether an EGARCH filter fails to forget its start (Wintenberger 2013)."""
    _, alpha, gamma, beta = theirs.params.iloc[:4]
    z = theirs.std_resid
    carried = np.abs(beta - (alpha * np.abs(z) + gamma * z) / 2)
    return carried.all() and np.log(carried).mean() >= 0


def is_usable(found):
    variances = forecast(found, HORIZONS)
    return found.usable and np.isfinite(variances).all() and (variances > 0).all()


def compare(model, panel, length, windows):
    """Counts of what happened, over windows spread evenly along each series."""
    counts = Counter()
    for returns in panel:
        warm = None
        for first in np.linspace(0, len(returns) - length, math.ceil(windows / len(panel))):
            sample = returns[int(first) :][:length]
            sample = sample / np.sqrt(np.mean(sample**2))
            cold = fit(model, sample, presample=1.0)
            warm = fit(model, sample, presample=1.0, start=warm.estimate if warm else None)
            theirs = fit_with_arch(model, sample)
            counts["unbounded"] += cold.log_likelihood >= theirs.loglikelihood - SLACK
            if model.process == "egarch" and theirs.params.iloc[1] < 0:
                counts["negative"] += 1
                counts["broken"] += bool(theirs.convergence_flag or amplifies_errors(theirs))
                theirs = fit_with_arch(model, sample, BoundedEgarch)
            counts["windows"] += 1
            counts["cold"] += cold.log_likelihood >= theirs.loglikelihood - SLACK
            counts["warm"] += warm.log_likelihood >= theirs.loglikelihood - SLACK
            behind = min(cold.log_likelihood, warm.log_likelihood) < theirs.loglikelihood - SLACK
            counts["behind a converged fit"] += behind and not theirs.convergence_flag
            counts["better"] += cold.log_likelihood > theirs.loglikelihood + SLACK
            counts["unusable"] += (not is_usable(cold)) + (not is_usable(warm))
    return counts


def read_panel(path):
    closes = pd.read_csv(path, index_col=0)
    return [np.diff(np.log(closes[name].dropna().to_numpy())) for name in closes]


def main(path, windows="1000"):
    panel, notes = read_panel(path), []
    as_good = ("As good, cold", "As good, warm", "Better, cold")
    print_heading("Model", "Bars", "Windows", *as_good, "Unusable")
    for model in MODELS:
        for length in LENGTHS:
            counts = compare(model, panel, length, int(windows))
            total = counts["windows"]
            shares = (f"{counts[key] / total:.1%}" for key in ("cold", "warm", "better"))
            print_row(model, length, total, *shares, counts["unusable"])
            if model.process == "egarch":
                unbounded = f"{counts['unbounded'] / total:.1%}"
                notes.append((length, unbounded, counts["negative"], counts["broken"]))
    print_heading(
        "Bars", "As good as unbounded arch", "Its α < 0", "Of those, unconverged or unstable"
    )
    for note in notes:
        print_row(*note)


if __name__ == "__main__":
    main(*sys.argv[1:])
