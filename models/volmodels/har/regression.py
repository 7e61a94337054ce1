"""The HAR regression for one horizon h, on variances divided by their mean over the window:

    ln E[mean of the next h variances] = b0 + Σ b[k] ln(mean of the last k) + c · trend

The trend is the sum of the last five returns in standard deviations, which carries the leverage
effect (Corsi and Renò 2012). Least squares on the logarithm of the outcome would need a
bias correction, and would fail on a zero. So the fit minimises QLIKE: a gamma
regression with a log link, whose fitted values are means and need no correction.
"""

import math
from typing import NamedTuple

import numpy as np

from volmodels import cholesky
from volmodels.compiled import brief, compiled, inner
from volmodels.elementary import double_exp, double_log
from volmodels.errors import DataError
from volmodels.measures import capped_mean, is_mostly_measured
from volmodels.model import Floats, Integers
from volmodels.vectors import dot
from volmodels.window import FIRST_FORECAST

SPANS = (1, 5, 22, 66)
TERMS = len(SPANS) + 2
NAMES = ("constant", *(f"mean_{span}" for span in SPANS), "trend")
TREND_SPAN = 5
FIRST_BAR = 10  # earlier bars have too little history
# A squared return can be zero on any day, so each mean is mixed with the next longer one.
_SMOOTHING_OF_SQUARES = (0.3, 0.15, 0.02, 0.02)
_SMOOTHING_OF_MEASURES = (0.02, 0.02, 0.02, 0.02)
LARGEST_RATIO = 30.0  # in the fit, an outcome is capped at 30 times its forecast


class Design(NamedTuple):
    level: float  # the sample's mean variance, by which the rest are divided
    measured: bool  # most variances were measured within their bars
    totals: Floats
    terms: Floats  # from `FIRST_BAR` on

    def outcomes(self, horizon: int) -> Floats:
        return outcomes(self.totals, horizon)


def design(returns: Floats, measures: Floats) -> Design:
    """`measures` are NaN for the bars that have only their return."""
    if len(returns) < FIRST_FORECAST:
        raise DataError(f"HAR needs many more returns than {len(returns)}.")
    sample = Design(*_design(returns, measures))
    if not 0 < sample.level < math.inf:
        raise DataError("A fit needs returns that are finite and not all zero.")
    return sample


@compiled()
def _design(returns: Floats, measures: Floats) -> tuple[float, bool, Floats, Floats]:
    variances = np.empty(len(returns))
    for t in range(len(returns)):
        measure, change = measures[t], returns[t]
        variances[t] = measure if measure >= 0 else change * change
    level, measured = capped_mean(variances), is_mostly_measured(measures)
    totals = running_totals(returns, variances, level)
    return level, measured, totals, regressors(totals, measured, FIRST_BAR)


@brief(allocates=True)
def refit(
    returns: Floats,
    measures: Floats,
    horizons: Integers,
    priors: Floats,
    prior_weights: Floats,
    tolerance: float,
    coefficients: Floats,
) -> tuple[float, bool]:
    """Runs `regress` on a row of `coefficients` for each horizon.

    `priors` are the typical coefficients for squared returns, then those for measures. Returns
    the `level` and `measured` of the design; the level is zero if a regression failed.
    """
    level, measured, totals, terms = _design(returns, measures)
    if not 0 < level < math.inf:
        return 0.0, measured
    typical = priors[1 if measured else 0]
    for row in range(len(horizons)):
        observed = outcomes(totals, horizons[row])
        if not regress(
            terms, observed, typical[row], prior_weights[row], tolerance, coefficients[row]
        ):
            return 0.0, measured
    return level, measured


@compiled()
def outcomes(totals: Floats, horizon: int) -> Floats:
    """The mean variance after each bar from `FIRST_BAR` on, while the horizon is in the sample."""
    starts = totals[1, FIRST_BAR + 1 :]
    ends = starts[horizon:]
    means = np.empty(len(ends))
    for t in range(len(ends)):
        means[t] = (ends[t] - starts[t]) / horizon
    return means


@inner(allocates=True)
def running_totals(returns: Floats, variances: Floats, level: float) -> Floats:
    """Rows of returns and of variances, in units of `level`: column t sums the bars before t."""
    totals = np.empty((2, len(returns) + 1))
    per_level, per_deviation = 1 / level, 1 / math.sqrt(level)
    total_return = total_variance = totals[0, 0] = totals[1, 0] = 0.0
    for t in range(len(returns)):
        total_return += returns[t] * per_deviation
        total_variance += variances[t] * per_level
        totals[0, t + 1], totals[1, t + 1] = total_return, total_variance
    return totals


@inner(allocates=True)
def regressors(totals: Floats, measured: bool, first: int) -> Floats:
    """A row for each term, and a column for each bar from `first` on, as known at its close."""
    bars = totals.shape[1] - 1 - first
    work = np.empty((TERMS + 1, bars))
    terms, means, trend = work[:TERMS], work[TERMS], work[TERMS - 1]
    for t in range(bars):
        terms[0, t] = means[t] = 1.0
    for k in range(len(SPANS) - 1, -1, -1):
        share = (_SMOOTHING_OF_MEASURES if measured else _SMOOTHING_OF_SQUARES)[k]
        term, span = terms[1 + k], SPANS[k]
        _trailing_sums(totals[1], span, term)
        for t in range(bars):
            means[t] = (1 - share) * term[t] / min(first + t + 1, span) + share * means[t]
            term[t] = double_log(means[t])
        if span == 22:
            _trailing_sums(totals[0], TREND_SPAN, trend)
            for t in range(bars):
                trend[t] = min(max(trend[t] / math.sqrt(TREND_SPAN * means[t]), -3.0), 3.0)
    return terms


@inner()
def _trailing_sums(totals: Floats, span: int, sums: Floats) -> None:
    """For each of the last bars, the sum of up to `span` bars that end with it."""
    ends = totals[len(totals) - len(sums) :]
    short = min(max(span + len(sums) - len(totals), 0), len(sums))
    for t in range(short):
        sums[t] = ends[t]
    later, later_ends = sums[short:], ends[short:]
    starts = totals[max(len(totals) - len(later) - span, 0) :]
    for t in range(len(later)):
        later[t] = later_ends[t] - starts[t]


@compiled()
def regress(
    terms: Floats,
    observed: Floats,
    typical: Floats,
    prior_weights: Floats,
    tolerance: float,
    coefficients: Floats,
) -> bool:
    """Fisher scoring from `coefficients`, in place; says whether it converged.

    Each coefficient is shrunk toward `typical`, as if by `prior_weights` more observations.
    """
    bars = len(observed)
    matrix, errors = np.empty((TERMS, TERMS)), np.empty(bars)
    gradient, step = np.empty(TERMS), np.empty(TERMS)
    for i in range(TERMS):
        for j in range(i + 1):
            matrix[i, j] = dot(terms[i][:bars], terms[j])
        matrix[i, i] += prior_weights[i]
    cholesky.factorize(matrix)

    for iteration in range(100):
        for t in range(bars):
            fitted = 0.0
            for i in range(TERMS):
                fitted += coefficients[i] * terms[i, t]
            errors[t] = min(observed[t] * double_exp(-fitted), LARGEST_RATIO) - 1
        for i in range(TERMS):
            shrinkage = prior_weights[i] * (typical[i] - coefficients[i])
            step[i] = gradient[i] = dot(errors, terms[i]) + shrinkage
        cholesky.solve(matrix, step)
        # About the mean square of the change in the fitted logarithms.
        distance = dot(gradient, step) / (bars + prior_weights[0])
        # Long steps and late steps are shortened: with outliers, full steps can oscillate.
        length = min(1.0, 0.5 / math.sqrt(distance), 5 / (iteration + 1) ** 0.7)
        for i in range(TERMS):
            coefficients[i] += length * step[i]
        if distance < tolerance * tolerance:
            return True
    return False
