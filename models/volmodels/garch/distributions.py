"""Log-densities of unit variance, with their derivatives by z, by 1 / shape and by the skew.

A symmetric density g is skewed as in Fernández and Steel (1998), then standardised:

    f(z) = 2σ / (ξ + 1/ξ) · g(u),   u = (σz + μ) / ξ^sign(σz + μ)
    μ = m (ξ - 1/ξ),   σ² = (1 - m²)(ξ² + 1/ξ²) + 2m² - 1,   m = E|u| under g
"""

import math

from volmodels.compiled import compiled, inner
from volmodels.elementary import double_log
from volmodels.garch import rows
from volmodels.garch.form import NORMAL, STUDENT, Form
from volmodels.model import Floats
from volmodels.vectors import fused

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inner()
def evaluate_density(form: Form, parameters: Floats, table: Floats) -> None:
    """Fills the log-density of each standardised residual, and its scores."""
    z, logs, by_z = table[rows.STANDARD], table[rows.LOG_DENSITY], table[rows.STANDARD_SCORE]
    if form.density == NORMAL:
        for t in range(len(z)):
            logs[t], by_z[t] = -LOG_ROOT_TWO_PI - 0.5 * z[t] * z[t], -z[t]
        return

    tail = parameters[form.tail_at]
    by_tail, by_skew = table[rows.TAIL_SCORE], table[rows.SKEW_SCORE]
    u, xi, m, m_by_tail = z, 1.0, 0.0, 0.0
    if form.skewed:
        u, xi = table[rows.SCRATCH], parameters[form.tail_at + 1]
        m, m_by_tail = mean_size(form.density, tail)
    mu, spread = m * (xi - 1 / xi), xi * xi + 1 / (xi * xi)
    sigma = math.sqrt((1 - m * m) * spread + 2 * m * m - 1)
    if form.skewed:
        for t in range(len(z)):
            y = sigma * z[t] + mu
            u[t] = y * (xi if y < 0 else 1 / xi)

    if form.density == STUDENT:
        _student(u, tail, logs, by_z, by_tail)
    else:
        _generalised_error(u, tail, logs, by_z, by_tail)

    if form.skewed:
        constant = math.log(2 * sigma / (xi + 1 / xi))
        mu_by_tail, sigma_by_tail = m_by_tail * (xi - 1 / xi), m * m_by_tail * (2 - spread) / sigma
        mu_by_xi = m * (1 + 1 / (xi * xi))
        sigma_by_xi = (1 - m * m) * (xi - 1 / (xi * xi * xi)) / sigma
        constant_by_xi = sigma_by_xi / sigma - (1 - 1 / (xi * xi)) / (xi + 1 / xi)
        for t in range(len(z)):
            by_u = by_z[t]
            by_y = by_u * (xi if u[t] < 0 else 1 / xi)
            logs[t] += constant
            by_z[t] = by_y * sigma
            by_tail[t] += sigma_by_tail / sigma + by_y * (z[t] * sigma_by_tail + mu_by_tail)
            by_skew[t] = (
                constant_by_xi + by_y * (z[t] * sigma_by_xi + mu_by_xi) - by_u * abs(u[t]) / xi
            )


@inner()
def _student(u: Floats, tail: float, logs: Floats, by_u: Floats, by_tail: Floats) -> None:
    """ln g = ln Γ((ν+1)/2) - ln Γ(ν/2) - ½ ln π(ν-2) - ½ (ν+1) ln(1 + u²/(ν-2))"""
    nu = 1 / tail
    width = 1 / (nu - 2)
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) + 0.5 * math.log(width / math.pi)
    constant_by_nu = 0.5 * (_digamma((nu + 1) / 2) - _digamma(nu / 2) - width)
    for t in range(len(u)):
        excess = fused(width * u[t], u[t], 1.0)
        log, slope = double_log(excess), -(nu + 1) * width * u[t] / excess
        by_tail[t] = -nu * nu * (constant_by_nu - 0.5 * log - 0.5 * width * slope * u[t])
        logs[t], by_u[t] = constant - 0.5 * (nu + 1) * log, slope


@inner()
def _generalised_error(u: Floats, tail: float, logs: Floats, by_u: Floats, by_tail: Floats) -> None:
    """ln g = -ln(2 s Γ(1/ν) / ν) - |u/s|^ν, with s² = Γ(1/ν) / Γ(3/ν)"""
    log_s = 0.5 * (math.lgamma(tail) - math.lgamma(3 * tail))
    log_s_by_tail = 0.5 * (_digamma(tail) - 3 * _digamma(3 * tail))
    constant = -math.log(2.0) - log_s - math.lgamma(1 + tail)
    constant_by_tail = -log_s_by_tail - _digamma(1 + tail)
    for t in range(len(u)):
        power = exponent = slope = 0.0
        if u[t] != 0:
            exponent = (math.log(abs(u[t])) - log_s) / tail
            power = math.exp(exponent)
            slope = -power / (tail * u[t])
        logs[t], by_u[t] = constant - power, slope
        by_tail[t] = constant_by_tail + power * (exponent + log_s_by_tail) / tail


@compiled()
def mean_size(density: int, tail: float) -> tuple[float, float]:
    """E|u| under the symmetric distribution, and its derivative by 1 / shape."""
    if density == STUDENT:
        nu = 1 / tail
        ratio = math.exp(math.lgamma((nu - 1) / 2) - math.lgamma(nu / 2))
        m = math.sqrt((nu - 2) / math.pi) * ratio
        return m, -0.5 * m * nu * nu * (1 / (nu - 2) + _digamma((nu - 1) / 2) - _digamma(nu / 2))
    m = math.exp(math.lgamma(2 * tail) - 0.5 * (math.lgamma(tail) + math.lgamma(3 * tail)))
    return m, m * (2 * _digamma(2 * tail) - 0.5 * _digamma(tail) - 1.5 * _digamma(3 * tail))


@inner()
def _digamma(x: float) -> float:
    """By the asymptotic series, after moving x above 12."""
    shifted = 0.0
    while x < 12:
        shifted -= 1 / x
        x += 1
    w = 1 / (x * x)
    series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
    return shifted + math.log(x) - 0.5 / x - series
