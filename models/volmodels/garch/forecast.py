"""Carries a fitted recursion on by one bar, and looks ahead from where it stands.

`memory` holds the last few bars, scaled as in the fit, the newest in column 0.
"""

import math

import numpy as np

from volmodels.compiled import compiled
from volmodels.garch import rows
from volmodels.garch.estimate import Fit
from volmodels.garch.exponential import LOG_VARIANCE_LIMIT, MEAN_SIZE, shock
from volmodels.garch.form import EGARCH, Form, form_of
from volmodels.garch.rows import inner
from volmodels.model import Floats, Integers

SHOCK_LIMIT = 8.0  # standard deviations, for a live EGARCH
_RETURN, _RESIDUAL, _SQUARE, _VARIANCE = range(4)
_REMEMBERED = np.array([rows.RETURN, rows.RESIDUAL, rows.SQUARE, rows.VARIANCE])


def memory_of(fit: Fit) -> Floats:
    model = fit.model
    lags = max(model.p, model.q, model.ar, model.ma)
    return fit.table[:, : -lags - 1 : -1].take(_REMEMBERED, axis=0)


def cumulants_of(fit: Fit) -> Floats:
    """The first four, of what the sample's bounded shocks added to EGARCH's log-variance."""
    form = form_of(fit.model)
    if form.process != EGARCH:
        return np.zeros(4)
    return _cumulants(fit.table[rows.LOG_VARIANCE], fit.estimate.parameters[form.beta_at])


@compiled()
def _cumulants(logs: Floats, beta: float) -> Floats:
    count = len(logs) - 1
    mean = second = third = fourth = 0.0
    for t in range(count):
        mean += logs[t + 1] - beta * logs[t]
    mean /= count
    for t in range(count):
        away = logs[t + 1] - beta * logs[t] - mean
        second, third, fourth = second + away**2, third + away**3, fourth + away**4
    cumulants = np.empty(4)
    cumulants[0], cumulants[1], cumulants[2] = mean, second / count, third / count
    cumulants[3] = fourth / count - 3 * cumulants[1] ** 2
    return cumulants


def pack(form: Form) -> Integers:
    """Numba takes an array in a fraction of the time that it takes a named tuple."""
    return np.array(form, np.int64)


@inner()
def _unpack(n: Integers) -> Form:
    return Form(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11], n[12])


@compiled()
def advance(
    packed: Integers, parameters: Floats, memory: Floats, change: float, measure: float
) -> None:
    form = _unpack(packed)
    mu = parameters[0] if form.constant else 0.0
    residual = change - mu
    for i in range(form.ar):
        residual -= parameters[form.constant + i] * (memory[_RETURN, i] - mu)
    for j in range(form.ma):
        residual -= parameters[form.constant + form.ar + j] * memory[_RESIDUAL, j]
    variance = _next_variance(form, parameters, memory)
    for lag in range(memory.shape[1] - 1, 0, -1):
        for row in range(len(memory)):
            memory[row, lag] = memory[row, lag - 1]
    memory[_RETURN, 0], memory[_RESIDUAL, 0], memory[_VARIANCE, 0] = change, residual, variance
    memory[_SQUARE, 0] = measure if measure >= 0 else residual * residual


@compiled()
def look_ahead(
    packed: Integers,
    parameters: Floats,
    memory: Floats,
    cumulants: Floats,
    unit: float,
    horizons: Integers,
    totals: Floats,
) -> None:
    """Fills `totals` with the variance of the return summed over each horizon, times `unit`."""
    form = _unpack(packed)
    path = np.empty(horizons[-1])  # the expected h of each bar ahead
    path[0] = _next_variance(form, parameters, memory)
    if form.process == EGARCH:
        _exponential_path(parameters[form.beta_at], cumulants, path)
    else:
        for ahead in range(1, len(path)):
            path[ahead] = _linear_variance(form, parameters, memory, path, ahead)

    # Through an ARMA mean, a residual moves the sum of k + 1 returns by echoes[k] times itself.
    echoes = np.empty(len(path))
    moving_average = 1.0
    for k in range(len(path)):
        if 0 < k <= form.ma:
            moving_average += parameters[form.constant + form.ar + k - 1]
        echoes[k] = moving_average
        for i in range(min(form.ar, k)):
            echoes[k] += parameters[form.constant + i] * echoes[k - 1 - i]
    for n in range(len(horizons)):
        total = 0.0
        for k in range(horizons[n]):
            total += echoes[horizons[n] - 1 - k] ** 2 * path[k]
        totals[n] = unit * total


@inner()
def _next_variance(form: Form, parameters: Floats, memory: Floats) -> float:
    if form.process != EGARCH:
        return _linear_variance(form, parameters, memory, parameters, np.int64(0))
    at, variance = form.omega_at, memory[_VARIANCE, 0]
    alpha, gamma, beta = parameters[at + 1], parameters[at + 2], parameters[at + 3]
    residual, square = memory[_RESIDUAL, 0], memory[_SQUARE, 0]
    level = parameters[at] - alpha * MEAN_SIZE + beta * math.log(variance)
    level += shock(alpha, gamma, residual, square, 1 / math.sqrt(variance), SHOCK_LIMIT)
    return math.exp(min(max(level, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT))


@inner(inline="always")
def _linear_variance(
    form: Form, parameters: Floats, memory: Floats, path: Floats, ahead: int
) -> float:
    """A bar yet to come has x equal to its h, and falls as often as it rises."""
    variance: float = parameters[form.omega_at]
    for i in range(form.p):
        rise = parameters[form.omega_at + 1 + i]
        fall = parameters[form.beta_at - form.p + i]
        if i < ahead:
            variance += 0.5 * (rise + fall) * path[ahead - 1 - i]
        else:
            alpha = fall if memory[_RESIDUAL, i - ahead] < 0 else rise
            variance += alpha * memory[_SQUARE, i - ahead]
    for j in range(form.q):
        earlier = path[ahead - 1 - j] if j < ahead else memory[_VARIANCE, j - ahead]
        variance += parameters[form.beta_at + j] * earlier
    return variance


@inner()
def _exponential_path(beta: float, cumulants: Floats, path: Floats) -> None:
    """With ln h' = β ln h + s: ln E[h] after k bars = β^k ln h + Σ ln E[exp(β^j s)], j < k."""
    first, decay, added = math.log(path[0]), 1.0, 0.0
    for ahead in range(1, len(path)):
        higher = cumulants[1] / 2 + decay * (cumulants[2] / 6 + decay * cumulants[3] / 24)
        added += decay * (cumulants[0] + decay * higher)
        decay *= beta
        level = decay * first + added
        path[ahead] = math.exp(min(max(level, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT))
