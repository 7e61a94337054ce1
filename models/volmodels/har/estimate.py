"""One HAR regression on a whole sample, without a prior, and its standard errors."""

from typing import NamedTuple

import numpy as np

from volmodels.errors import DataError
from volmodels.evaluation.comparisons import hac_lags
from volmodels.har.regression import FIRST_BAR, LARGEST_RATIO, NAMES, TERMS, Design, regress
from volmodels.model import Floats

_FEWEST_OUTCOMES = 60


class HarFit(NamedTuple):
    coefficients: dict[str, float]
    errors: dict[str, float]  # as if the outcomes were independent
    robust_errors: dict[str, float]  # Newey and West (1987), for outcomes that overlap
    variances: Floats  # of the next `horizon` bars together, after each bar from `FIRST_BAR` on


def fit_har(sample: Design, horizon: int) -> HarFit:
    observed = sample.outcomes(horizon)
    bars = len(observed)
    if bars < _FEWEST_OUTCOMES:
        needed = FIRST_BAR + horizon + _FEWEST_OUTCOMES
        raise DataError(f"HAR at a horizon of {horizon} needs at least {needed} returns.")
    terms = sample.terms[:, :bars]
    coefficients, ridge = np.zeros(TERMS), np.full(TERMS, 1e-8)
    converged = regress(sample.terms, observed, np.zeros(TERMS), ridge, 1e-6, coefficients)
    if not converged or np.linalg.cond(terms) > 1e5:
        raise DataError("HAR has no solution: the variances vary too little or too much.")

    fitted = np.exp(coefficients @ sample.terms)
    residuals = np.minimum(observed / fitted[:bars], LARGEST_RATIO) - 1
    inverse = np.linalg.inv(terms @ terms.T)
    scores = terms * residuals
    spread = scores @ scores.T
    lags = hac_lags(bars, horizon)
    for lag in range(1, min(lags + 1, bars)):
        overlap = scores[:, lag:] @ scores[:, :-lag].T
        spread += (1 - lag / (lags + 1)) * (overlap + overlap.T)
    plain = inverse * (residuals @ residuals) / (bars - TERMS)

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(NAMES, values.tolist(), strict=True))

    return HarFit(
        named(coefficients),
        named(np.sqrt(np.diag(plain))),
        named(np.sqrt(np.diag(inverse @ spread @ inverse))),
        fitted * sample.level * horizon,
    )
