"""EGARCH (Nelson 1991) and its derivatives.

    ln h[t] = ω + α (√(x[t-1] / h[t-1]) - √(2/π)) + γ z[t-1] + β ln h[t-1]

A shock is capped at `shock_limit` standard deviations. Before the sample, h equals `presample` and
the two shock terms are zero.
"""

import math

from volmodels.compiled import inner
from volmodels.elementary import NEAR_ZERO, exp_near_zero
from volmodels.garch import rows
from volmodels.garch.form import Form
from volmodels.model import Floats
from volmodels.vectors import fused

MEAN_SIZE = math.sqrt(2 / math.pi)
LOG_VARIANCE_LIMIT = 30.0


@inner(forceinline=True)
def capped_precision(precision: float, residual: float, size: float, shock_limit: float) -> float:
    """1 / √h, reduced if needed so that the standardized shock is at most `shock_limit`."""
    return min(precision, shock_limit / max(size, abs(residual)))


@inner()
def filter_exponential(
    form: Form, parameters: Floats, presample: float, shock_limit: float, table: Floats
) -> None:
    at = form.omega_at
    omega, alpha, gamma = parameters[at], parameters[at + 1], parameters[at + 2]
    beta = parameters[form.beta_at]
    residuals, sizes, logs = table[rows.RESIDUAL], table[rows.SIZE], table[rows.LOG_VARIANCE]
    precisions, variances = table[rows.PRECISION], table[rows.VARIANCE]
    # Each step depends on the previous 1 / √h. It usually changes little, and then a short series
    # for the ratio takes half the time of `exp`.
    level, precision, log_ratio = omega + beta * math.log(presample), 0.0, math.inf
    for t in range(len(residuals)):
        if abs(log_ratio) < NEAR_ZERO and abs(level) < LOG_VARIANCE_LIMIT:
            precision *= exp_near_zero(log_ratio)
        else:
            level = min(max(level, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT)
            precision = math.exp(-0.5 * level)
        logs[t], precisions[t] = level, precision
        drift = fused(beta - 1, level, omega - alpha * MEAN_SIZE)
        news = fused(alpha, sizes[t], gamma * residuals[t])
        weight = capped_precision(precision, residuals[t], sizes[t], shock_limit)
        log_ratio = fused(-0.5 * news, weight, -0.5 * drift)
        level = fused(-2.0, log_ratio, level)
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
    residuals, sizes, precisions = table[rows.RESIDUAL], table[rows.SIZE], table[rows.PRECISION]
    logs, carries = table[rows.LOG_VARIANCE], table[rows.SCRATCH]  # carry: ∂ ln h[t+1] / ∂ ln h[t]
    omega_row, alpha_row = table[rows.SLOPES + at], table[rows.SLOPES + at + 1]
    gamma_row, beta_row = table[rows.SLOPES + at + 2], table[rows.SLOPES + at + 3]
    by_omega, by_alpha, by_gamma, by_beta = 1.0, 0.0, 0.0, math.log(presample)
    for t in range(len(residuals)):
        omega_row[t], alpha_row[t] = by_omega, by_alpha
        gamma_row[t], beta_row[t] = by_gamma, by_beta
        size, z = sizes[t] * precisions[t], residuals[t] * precisions[t]
        largest = max(size, abs(z))
        carry = fused(-0.5 * alpha, size, fused(-0.5 * gamma, z, beta))
        if largest > shock_limit:
            size, z, carry = size * shock_limit / largest, z * shock_limit / largest, beta
        carries[t] = carry
        by_omega, by_alpha = fused(carry, by_omega, 1.0), fused(carry, by_alpha, size - MEAN_SIZE)
        by_gamma, by_beta = fused(carry, by_gamma, z), fused(carry, by_beta, logs[t])

    for k in range(at):
        slope = beta * presample_slopes[k] / presample
        for t in range(len(residuals)):
            table[rows.SLOPES + k, t] = slope
            slope *= carries[t]
            if abs(residuals[t]) * precisions[t] <= shock_limit:
                by_size = 0.0 if table[rows.MEASURE, t] >= 0 else math.copysign(1, residuals[t])
                by_residual = (alpha * by_size + gamma) * precisions[t]
                slope += by_residual * table[rows.SLOPES + form.tail_at + k, t]
