"""EGARCH (Nelson 1991) and its derivatives.

    ln h[t] = ω + α (√(x[t-1] / h[t-1]) - √(2/π)) + γ z[t-1] + β ln h[t-1]

A bar of more than `shock_limit` standard deviations counts as one of that size. Before the
sample, h equals `presample` and the two shock terms are zero.
"""

import math

from volmodels.garch.form import Form
from volmodels.garch.rows import (
    LOG_VARIANCE,
    MEASURE,
    PRECISION,
    RESIDUAL,
    SCRATCH,
    SLOPES,
    SQUARE,
    VARIANCE,
    inner,
)
from volmodels.model import Floats

MEAN_SIZE = math.sqrt(2 / math.pi)
LOG_VARIANCE_LIMIT = 30.0


@inner()
def shock(
    alpha: float, gamma: float, residual: float, square: float, precision: float, limit: float
) -> float:
    """What a bar adds to the next log-variance, but for the constant."""
    size = math.sqrt(square)
    return (alpha * size + gamma * residual) * min(precision, limit / max(size, abs(residual)))


@inner()
def filter_exponential(
    form: Form, parameters: Floats, presample: float, shock_limit: float, table: Floats
) -> None:
    at = form.omega_at
    omega, alpha, gamma = parameters[at], parameters[at + 1], parameters[at + 2]
    beta = parameters[form.beta_at]
    residuals, squares, logs = table[RESIDUAL], table[SQUARE], table[LOG_VARIANCE]
    precisions, variances = table[PRECISION], table[VARIANCE]
    level = omega + beta * math.log(presample)
    for t in range(len(residuals)):
        if abs(level) > LOG_VARIANCE_LIMIT:
            level = math.copysign(LOG_VARIANCE_LIMIT, level)
        precision = math.exp(-0.5 * level)
        logs[t], precisions[t] = level, precision
        news = shock(alpha, gamma, residuals[t], squares[t], precision, shock_limit)
        level = (omega - alpha * MEAN_SIZE + beta * level) + news
    for t in range(len(residuals)):
        variances[t] = 1 / (precisions[t] * precisions[t])


@inner()
def differentiate_exponential(
    form: Form,
    parameters: Floats,
    presample: float,
    presample_slopes: Floats,
    shock_limit: float,
    table: Floats,
) -> None:
    at = form.omega_at
    alpha, gamma, beta = parameters[at + 1], parameters[at + 2], parameters[form.beta_at]
    residuals, squares, precisions = table[RESIDUAL], table[SQUARE], table[PRECISION]
    logs, carries = table[LOG_VARIANCE], table[SCRATCH]  # carry: ∂ ln h[t+1] / ∂ ln h[t]
    by_omega, by_alpha, by_gamma, by_beta = 1.0, 0.0, 0.0, math.log(presample)
    for t in range(len(residuals)):
        table[SLOPES + at, t], table[SLOPES + at + 1, t] = by_omega, by_alpha
        table[SLOPES + at + 2, t], table[SLOPES + at + 3, t] = by_gamma, by_beta
        size, z = math.sqrt(squares[t]) * precisions[t], residuals[t] * precisions[t]
        largest = max(size, abs(z))
        carry = beta - 0.5 * (alpha * size + gamma * z)
        if largest > shock_limit:
            size, z, carry = size * shock_limit / largest, z * shock_limit / largest, beta
        carries[t] = carry
        by_omega = 1 + carry * by_omega
        by_alpha = size - MEAN_SIZE + carry * by_alpha
        by_gamma = z + carry * by_gamma
        by_beta = logs[t] + carry * by_beta

    for k in range(at):
        slope = beta * presample_slopes[k] / presample
        for t in range(len(residuals)):
            table[SLOPES + k, t] = slope
            slope *= carries[t]
            if abs(residuals[t]) * precisions[t] <= shock_limit:
                by_size = 0.0 if table[MEASURE, t] >= 0 else math.copysign(1, residuals[t])
                by_residual = (alpha * by_size + gamma) * precisions[t]
                slope += by_residual * table[SLOPES + form.tail_at + k, t]
