"""Carries a fitted recursion on by one bar, and looks ahead from where it stands.

`memory` holds the last few bars, scaled as in the fit, the newest in column 0.
"""

import math

import msgspec
import numpy as np

from volmodels.compiled import compiled, inner
from volmodels.garch import rows
from volmodels.garch.estimate import Fit
from volmodels.garch.exponential import LOG_VARIANCE_LIMIT, MEAN_SIZE, limited
from volmodels.garch.form import EGARCH, EWMA, Form, form_of
from volmodels.model import Floats, Integers

SHOCK_LIMIT = 8.0  # standard deviations, for a live EGARCH
_RETURN, _RESIDUAL, _SQUARE, _VARIANCE = range(4)
_REMEMBERED = np.array([rows.RETURN, rows.RESIDUAL, rows.SQUARE, rows.VARIANCE])


def forecast(fit: Fit, horizons: Integers) -> Floats:
    """The variance of the return summed over each horizon after the sample's last bar."""
    form, parameters, unit = form_of(fit.model), fit.estimate.parameters, fit.estimate.scale**2
    if form.process == EWMA:  # which is GARCH(1,1) with ω = 0, α = 1 - λ and β = λ
        decay = parameters[form.omega_at]
        parameters = np.r_[parameters[: form.omega_at], 0, 1 - decay, decay]
        form = form_of(msgspec.structs.replace(fit.model, process="garch"))
    totals = np.empty(len(horizons))
    look_ahead(pack(form), parameters, memory_of(fit), outlook_of(fit), unit, horizons, totals)
    return totals


def memory_of(fit: Fit) -> Floats:
    model = fit.model
    lags = max(model.p, model.q, model.ar, model.ma)
    return fit.table[:, : -lags - 1 : -1].take(_REMEMBERED, axis=0)


def outlook_of(fit: Fit) -> Floats:
    """What EGARCH needs from its sample to look further than one bar.

    The first four cumulants of what a bar added to ln h, then the lowest and the highest ln h.
    """
    form, outlook = form_of(fit.model), np.zeros(6)
    if form.process == EGARCH:
        _summarise(fit.table[rows.LOG_VARIANCE], fit.estimate.parameters[form.beta_at], outlook)
    return outlook


@compiled()
def _summarise(logs: Floats, beta: float, outlook: Floats) -> None:
    count, lowest, highest = len(logs) - 1, logs[0], logs[0]
    mean = second = third = fourth = 0.0
    for t in range(count):
        mean += logs[t + 1] - beta * logs[t]
        lowest, highest = min(lowest, logs[t + 1]), max(highest, logs[t + 1])
    mean /= count
    for t in range(count):
        away = logs[t + 1] - beta * logs[t] - mean
        second, third, fourth = second + away**2, third + away**3, fourth + away**4
    outlook[0], outlook[1], outlook[2] = mean, second / count, third / count
    outlook[3], outlook[4], outlook[5] = fourth / count - 3 * outlook[1] ** 2, lowest, highest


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
    outlook: Floats,
    unit: float,
    horizons: Integers,
    totals: Floats,
) -> None:
    """Fills `totals` with the variance of the return summed over each horizon, times `unit`."""
    form = _unpack(packed)
    path = np.empty(horizons[-1])  # the expected h of each bar ahead
    path[0] = _next_variance(form, parameters, memory)
    if form.process == EGARCH:
        _exponential_path(parameters[form.beta_at], outlook, path)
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
        return _linear_variance(form, parameters, memory, parameters[:0], 0)
    at, variance = form.omega_at, memory[_VARIANCE, 0]
    alpha, gamma, beta = parameters[at + 1], parameters[at + 2], parameters[at + 3]
    residual, size = memory[_RESIDUAL, 0], math.sqrt(memory[_SQUARE, 0])
    weight = limited(1 / math.sqrt(variance), residual, size, SHOCK_LIMIT)
    level = parameters[at] - alpha * MEAN_SIZE + beta * math.log(variance)
    level += (alpha * size + gamma * residual) * weight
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
def _exponential_path(beta: float, outlook: Floats, path: Floats) -> None:
    """With ln h' = β ln h + s: ln E[h] after k bars = β^k ln h + Σ ln E[exp(β^j s)], j < k.

    As β nears 1 that sum grows without end, so the path stays within the levels seen so far.
    """
    first, decay, added = math.log(path[0]), 1.0, 0.0
    lowest, highest = min(outlook[4], first), max(outlook[5], first)
    for ahead in range(1, len(path)):
        higher = outlook[1] / 2 + decay * (outlook[2] / 6 + decay * outlook[3] / 24)
        added += decay * (outlook[0] + decay * higher)
        decay *= beta
        path[ahead] = math.exp(min(max(decay * first + added, lowest), highest))
