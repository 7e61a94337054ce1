"""The processes that are linear in the variance, and their derivatives.

    GARCH, GJR   h[t] = ω + Σ (α[i] + γ[i]·[e[t-i] < 0]) x[t-i] + Σ β[j] h[t-j]
    EWMA         h[t] = (1 - λ) x[t-1] + λ h[t-1]

Before the sample, x and h equal `presample`, and half of x comes from falls. Every derivative
of h obeys the recursion of h itself, with another driving term.
"""

import math

from volmodels.compiled import inner
from volmodels.garch import rows
from volmodels.garch.form import EWMA, GJR, Form
from volmodels.garch.rows import add_lagged, fill, filter_recursive
from volmodels.model import Floats
from volmodels.vectors import fused

_SMALLEST_VARIANCE = 1e-30


@inner()
def filter_linear(form: Form, parameters: Floats, presample: float, table: Floats) -> None:
    variances, precisions = table[rows.VARIANCE], table[rows.PRECISION]
    fill(variances, _SMALLEST_VARIANCE if form.process == EWMA else parameters[form.omega_at])
    for side in range(form.sides):
        news = table[rows.RISE + side if form.process == GJR else rows.SQUARE]
        for i in range(form.p):
            alpha = _alpha(form, parameters, side, i)
            add_lagged(variances, alpha, news, i + 1, presample / form.sides)
    filter_recursive(variances, parameters[form.beta_at : form.tail_at], 1.0, presample)

    for t in range(len(variances)):
        precisions[t] = 1 / math.sqrt(variances[t])


@inner()
def differentiate_linear(
    form: Form, parameters: Floats, presample: float, presample_slopes: Floats, table: Floats
) -> None:
    precisions = table[rows.PRECISION]
    residuals, measures = table[rows.RESIDUAL], table[rows.MEASURE]
    one_lag = form.p == 1 and form.q == 1 and form.process != EWMA
    if one_lag:
        _differentiate_one_lag(form, parameters[form.beta_at], presample, table)
    for k in range(form.omega_at if one_lag else form.tail_at):
        slope, before = table[rows.SLOPES + k], 0.0
        fill(slope, 1.0 if form.omega_at == k < form.beta_at else 0.0)
        if k < form.omega_at:
            before = presample_slopes[k]
            residual_slope, news = table[rows.SLOPES + form.tail_at + k], table[rows.SCRATCH]
            for side in range(form.sides):
                for t in range(len(news)):
                    counts = form.sides == 1 or (residuals[t] < 0) == (side == 1)
                    moves = counts and not measures[t] >= 0
                    news[t] = 2 * residuals[t] * residual_slope[t] if moves else 0.0
                for i in range(form.p):
                    alpha = _alpha(form, parameters, side, i)
                    add_lagged(slope, alpha, news, i + 1, before / form.sides)
        elif k >= form.beta_at:
            lag = k - form.beta_at + 1
            add_lagged(slope, 1.0, table[rows.VARIANCE], lag, presample)
            if form.process == EWMA:
                add_lagged(slope, -1.0, table[rows.SQUARE], lag, presample)
        elif k > form.omega_at:
            side, i = divmod(k - form.omega_at - 1, form.p)
            news = table[rows.RISE + side if form.process == GJR else rows.SQUARE]
            add_lagged(slope, 1.0, news, i + 1, presample / form.sides)
        filter_recursive(slope, parameters[form.beta_at : form.tail_at], 1.0, before)
        for t in range(len(slope)):
            slope[t] *= precisions[t] * precisions[t]


@inner()
def _differentiate_one_lag(form: Form, beta: float, presample: float, table: Floats) -> None:
    """The usual case, in one pass: four interleaved recursions are as fast as one."""
    asymmetric = form.process == GJR
    rises, falls = table[rows.RISE if asymmetric else rows.SQUARE], table[rows.FALL]
    variances, precisions = table[rows.VARIANCE], table[rows.PRECISION]
    omega_row, rise_row = table[rows.SLOPES + form.omega_at], table[rows.SLOPES + form.omega_at + 1]
    fall_row, beta_row = table[rows.SLOPES + form.beta_at - 1], table[rows.SLOPES + form.beta_at]
    by_omega, by_beta = 1.0, presample
    by_rise = by_fall = presample / form.sides
    for t in range(len(variances)):
        inverse = precisions[t] * precisions[t]
        omega_row[t], rise_row[t] = by_omega * inverse, by_rise * inverse
        beta_row[t] = by_beta * inverse
        by_omega, by_rise = fused(beta, by_omega, 1.0), fused(beta, by_rise, rises[t])
        by_beta = fused(beta, by_beta, variances[t])
        if asymmetric:
            fall_row[t] = by_fall * inverse
            by_fall = fused(beta, by_fall, falls[t])


@inner()
def _alpha(form: Form, parameters: Floats, side: int, i: int) -> float:
    if form.process == EWMA:
        return float(1 - parameters[form.beta_at])
    return float(parameters[form.omega_at + 1 + side * form.p + i])
