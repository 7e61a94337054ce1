"""Estimates the live kernel model's prior: one gamma regression a span, pooled over series.

python -m studies.kernel_prior FILE...

A file has a date column, then one column of daily closes a series. Only dates before 2012 count.
"""

import sys

import numpy as np
import pandas as pd

from volmodels.kernels.live import FEATURES, SPAN_EDGES, add_bar, empty_bank

END = "2012"
WARM_UP = 100
RIDGE = 20.0
UNSIGNED = np.array([not name.startswith("trend") for name in FEATURES])


def rows_of(closes):
    """The features at each bar, and by span what followed, over the base variance."""
    returns = np.trim_zeros(np.diff(np.log(closes)), "f")
    bank, features = empty_bank(), np.empty((len(returns), len(FEATURES)))
    base = np.array(
        [add_bar(bank, r, abs(r), row) for r, row in zip(returns, features, strict=True)]
    )
    at = np.arange(WARM_UP, len(returns) - SPAN_EDGES[-1])
    totals = np.cumsum(returns**2)[at[:, None] + SPAN_EDGES]
    return features[at], np.diff(totals) / np.diff(SPAN_EDGES) / base[at, None]


def gamma_regression(features, outcomes):
    weights = np.zeros(features.shape[1])
    curvature = features.T @ features + RIDGE * np.eye(len(weights))
    for _ in range(50):
        errors = np.minimum(outcomes / np.exp(features @ weights), 30) - 1
        weights += 0.7 * np.linalg.solve(curvature, features.T @ errors - RIDGE * weights)
    return weights


def main(paths):
    tables = [pd.read_csv(path, index_col=0).loc[:END] for path in paths]
    rows = [rows_of(table[name].dropna().to_numpy()) for table in tables for name in table]
    features, outcomes = (np.vstack(part) for part in zip(*rows, strict=True))
    prior = np.zeros((outcomes.shape[1], len(FEATURES)))
    prior[:, UNSIGNED] = [gamma_regression(features[:, UNSIGNED], span) for span in outcomes.T]
    print(f"{len(rows)} series, {len(features):,} bars")
    print(*prior.round(2).tolist(), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
