"""The log-likelihood of a mean, a variance process and a distribution together."""

import math
from typing import NamedTuple

import numpy as np

from volmodels.compiled import compiled, inner
from volmodels.garch import rows
from volmodels.garch.distributions import evaluate_density
from volmodels.garch.exponential import differentiate_exponential, filter_exponential
from volmodels.garch.form import EGARCH, NORMAL, Form
from volmodels.garch.linear import differentiate_linear, filter_linear
from volmodels.garch.mean import filter_mean, measure_residuals
from volmodels.garch.rows import empty_table, fill, sum_log_variances, unpack
from volmodels.measures import capped_mean, is_mostly_measured
from volmodels.model import Floats, Integers
from volmodels.vectors import dot


class Conventions(NamedTuple):
    presample: float  # h and e² before the first bar; NaN for the mean of the sample's e²
    shock_limit: float  # for EGARCH, in standard deviations


@compiled()
def load_sample(
    packed: Integers, returns: Floats, measures: Floats, robust: bool
) -> tuple[Floats, float, float, bool]:
    """Create a table, and fill the rows that do not depend on the parameters.

    Returns are scaled by their variance: the mean square, capped if `robust`. Gives the table, the
    mean square, the variance, and whether most bars have a measure. `measures` may be empty.
    """
    form = unpack(packed)
    table = empty_table(form, len(returns))
    scaled, residuals, squares = table[rows.RETURN], table[rows.RESIDUAL], table[rows.SCRATCH]
    mean_square = variance = dot(returns, returns) / len(returns)
    if robust:
        for t in range(len(returns)):
            squares[t] = returns[t] * returns[t]
        variance = capped_mean(squares)
    per_deviation = 1 / math.sqrt(variance)
    for t in range(len(returns)):
        scaled[t] = residuals[t] = returns[t] * per_deviation
    fill(table[rows.ONE], 1.0)
    fill(table[rows.MEASURE], math.nan)
    for t in range(len(measures)):
        table[rows.MEASURE, t] = measures[t] / variance
    measure_residuals(form, table)
    return table, mean_square, variance, is_mostly_measured(measures)


@compiled(_nrt=False)
def log_likelihood(
    form: Form, conventions: Conventions, parameters: Floats, table: Floats
) -> float:
    """Of the sample that `load_sample` put in `table`, whose rows it fills up to the scores."""
    if form.omega_at:
        filter_mean(form, parameters, table)
    presample = _presample(conventions, table)
    if form.process == EGARCH:
        filter_exponential(form, parameters, presample, conventions.shock_limit, table)
    else:
        filter_linear(form, parameters, presample, table)
    residuals, precisions, z = table[rows.RESIDUAL], table[rows.PRECISION], table[rows.STANDARD]
    for t in range(len(z)):
        z[t] = residuals[t] * precisions[t]
    evaluate_density(form, parameters, table)
    return dot(table[rows.LOG_DENSITY], table[rows.ONE]) - 0.5 * sum_log_variances(table)


@compiled(_nrt=False)
def differentiate(
    form: Form, conventions: Conventions, parameters: Floats, table: Floats, gradient: Floats
) -> None:
    """Fills `gradient` and the slopes, in a table that `log_likelihood` has just filled."""
    presample, bars = _presample(conventions, table), table.shape[1]
    for k in range(form.omega_at):  # for now, the derivatives of the presample value
        moved = 2 * dot(table[rows.RESIDUAL], table[rows.SLOPES + form.tail_at + k]) / bars
        gradient[k] = 0.0 if conventions.presample > 0 else moved
    if form.process == EGARCH:
        limit = conventions.shock_limit
        differentiate_exponential(form, parameters, presample, gradient, limit, table)
    else:
        differentiate_linear(form, parameters, presample, gradient, table)

    z, by_z = table[rows.STANDARD], table[rows.STANDARD_SCORE]
    by_log_variance = table[rows.VARIANCE_SCORE]
    for t in range(bars):
        by_log_variance[t] = -0.5 * (1 + z[t] * by_z[t])
    for k in range(form.size):
        score, slope = _score_rows(form, k)
        gradient[k] = dot(table[score], table[slope])
    for k in range(form.omega_at):
        residual_slope = table[rows.SLOPES + form.tail_at + k]
        for t in range(bars):
            gradient[k] += by_z[t] * table[rows.PRECISION, t] * residual_slope[t]


@inner()
def fill_information(form: Form, table: Floats, information: Floats) -> None:
    """Fills in an estimate of Fisher's information, in a table that `differentiate` has filled.

    It omits the cross terms of the mean and the skew, which the BFGS updates estimate.
    """
    bars, by_log_variance = table.shape[1], table[rows.VARIANCE_SCORE]
    # The normal's value is exact, and stays right when the true tails are fatter.
    of_variance = 0.5 if form.density == NORMAL else dot(by_log_variance, by_log_variance) / bars
    for i in range(form.size):
        score, slope = _score_rows(form, i)
        for j in range(i + 1):
            other_score, other_slope = _score_rows(form, j)
            each = of_variance if i < form.tail_at else dot(table[score], table[other_score]) / bars
            total = each * dot(table[slope], table[other_slope])
            if i < form.omega_at:
                products = table[rows.SCRATCH]
                residual_slope = table[rows.SLOPES + form.tail_at + i]
                for t in range(bars):
                    products[t] = residual_slope[t] * table[rows.PRECISION, t] ** 2
                total += dot(products, table[rows.SLOPES + form.tail_at + j])
            information[i, j] = information[j, i] = total


def scores(form: Form, table: Floats) -> Floats:
    """Each bar's part of the gradient, a row for each parameter, after `differentiate`."""
    pairs = [_score_rows.py_func(form, k) for k in range(form.size)]  # type: ignore[attr-defined]
    parts = np.array([table[score] * table[slope] for score, slope in pairs])
    by_residual = table[rows.STANDARD_SCORE] * table[rows.PRECISION]
    parts[: form.omega_at] += by_residual * table[rows.SLOPES + form.tail_at :]
    return parts


@inner()
def _score_rows(form: Form, k: int) -> tuple[int, int]:
    """The two rows whose product is the score of parameter k, apart from its effect on e."""
    if k < form.tail_at:
        return rows.VARIANCE_SCORE, rows.SLOPES + k
    return rows.VARIANCE_SCORE + 1 + k - form.tail_at, rows.ONE


@inner()
def _presample(conventions: Conventions, table: Floats) -> float:
    if conventions.presample > 0:
        return conventions.presample
    return dot(table[rows.RESIDUAL], table[rows.RESIDUAL]) / len(table[rows.RESIDUAL])
