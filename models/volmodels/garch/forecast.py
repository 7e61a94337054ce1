"""Advances a fitted recursion by one bar, and forecasts from its current state.

`memory` holds the last few bars, scaled as in the fit, the newest in column 0.
"""

import math

import msgspec
import numpy as np

from volmodels.compiled import brief, inner
from volmodels.garch import rows
from volmodels.garch.estimate import Fit
from volmodels.garch.exponential import LOG_VARIANCE_LIMIT, MEAN_SIZE, capped_precision
from volmodels.garch.form import EGARCH, EWMA, Form, form_of
from volmodels.garch.rows import pack, unpack
from volmodels.model import Floats, Integers

SHOCK_LIMIT = 8.0  # standard deviations, for a live EGARCH
_RETURN, _RESIDUAL, _SQUARE, _VARIANCE = range(4)
_MEMORY_ROWS = np.array([rows.RETURN, rows.RESIDUAL, rows.SQUARE, rows.VARIANCE])


def forecast(fit: Fit, horizons: Integers) -> Floats:
    """The variance of the return summed over each horizon after the sample's last bar."""
    form, parameters, scale = form_of(fit.model), fit.estimate.parameters, fit.estimate.scale
    if form.process == EWMA:  # which is GARCH(1,1) with ω = 0, α = 1 - λ and β = λ
        decay = parameters[form.omega_at]
        parameters = np.r_[parameters[: form.omega_at], 0, 1 - decay, decay]
        form = form_of(msgspec.structs.replace(fit.model, process="garch"))
    totals, (memory, stats) = np.empty(len(horizons)), final_state(fit)
    nothing = (math.nan, math.nan)
    advance_and_forecast(pack(form), parameters, scale, memory, stats, *nothing, horizons, totals)
    return totals


def final_state(fit: Fit) -> tuple[Floats, Floats]:
    """The `memory` after the sample's last bar, and the `stats` of `_fill_stats` for EGARCH."""
    model = fit.model
    lags = max(model.p, model.q, model.ar, model.ma)
    memory, stats = np.empty((len(_MEMORY_ROWS), lags)), np.zeros(6)
    _fill_state(pack(form_of(model)), fit.estimate.parameters, fit.table, memory, stats)
    return memory, stats


@brief()
def _fill_state(
    packed: Integers, parameters: Floats, table: Floats, memory: Floats, stats: Floats
) -> None:
    for row in range(len(memory)):
        for lag in range(memory.shape[1]):
            memory[row, lag] = table[_MEMORY_ROWS[row], -1 - lag]
    form = unpack(packed)
    if form.process == EGARCH:
        _fill_stats(table[rows.LOG_VARIANCE], parameters[form.beta_at], stats)


@inner()
def _fill_stats(logs: Floats, beta: float, stats: Floats) -> None:
    """The sample statistics that EGARCH needs to forecast more than one bar ahead.

    The first four cumulants of what a bar added to ln h, then the lowest and the highest ln h.
    """
    count, lowest, highest = len(logs) - 1, logs[0], logs[0]
    mean = second = third = fourth = 0.0
    for t in range(count):
        mean += logs[t + 1] - beta * logs[t]
        lowest, highest = min(lowest, logs[t + 1]), max(highest, logs[t + 1])
    mean /= count
    for t in range(count):
        deviation = logs[t + 1] - beta * logs[t] - mean
        second, third, fourth = second + deviation**2, third + deviation**3, fourth + deviation**4
    stats[0], stats[1], stats[2] = mean, second / count, third / count
    stats[3], stats[4], stats[5] = fourth / count - 3 * stats[1] ** 2, lowest, highest


@brief(allocates=True)
def advance_and_forecast(
    packed: Integers,
    parameters: Floats,
    scale: float,
    memory: Floats,
    stats: Floats,
    change: float,
    measure: float,
    horizons: Integers,
    totals: Floats,
) -> None:
    """Adds a bar unless its return is NaN. Fills `totals` with the variance over each horizon."""
    form, unit = unpack(packed), scale * scale
    if not math.isnan(change):
        _advance(form, parameters, memory, change / scale, measure / unit)
    _fill_forecasts(form, parameters, memory, stats, unit, horizons, totals)


@inner()
def _advance(form: Form, parameters: Floats, memory: Floats, change: float, measure: float) -> None:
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


@inner(allocates=True)
def _fill_forecasts(
    form: Form,
    parameters: Floats,
    memory: Floats,
    stats: Floats,
    unit: float,
    horizons: Integers,
    totals: Floats,
) -> None:
    path = np.empty(horizons[-1])  # the expected h of each bar ahead
    path[0] = _next_variance(form, parameters, memory)
    if form.process == EGARCH:
        _exponential_path(parameters[form.beta_at], stats, path)
    else:
        for ahead in range(1, len(path)):
            path[ahead] = _linear_variance(form, parameters, memory, path, ahead)

    # Through an ARMA mean, a residual moves the sum of k + 1 returns by responses[k] times itself.
    responses = np.empty(len(path))
    moving_average = 1.0
    for k in range(len(path)):
        if 0 < k <= form.ma:
            moving_average += parameters[form.constant + form.ar + k - 1]
        responses[k] = moving_average
        for i in range(min(form.ar, k)):
            responses[k] += parameters[form.constant + i] * responses[k - 1 - i]
    for n in range(len(horizons)):
        total = 0.0
        for k in range(horizons[n]):
            total += responses[horizons[n] - 1 - k] ** 2 * path[k]
        totals[n] = unit * total


@inner()
def _next_variance(form: Form, parameters: Floats, memory: Floats) -> float:
    if form.process != EGARCH:
        return _linear_variance(form, parameters, memory, parameters[:0], 0)
    at, variance = form.omega_at, memory[_VARIANCE, 0]
    alpha, gamma, beta = parameters[at + 1], parameters[at + 2], parameters[at + 3]
    residual, size = memory[_RESIDUAL, 0], math.sqrt(memory[_SQUARE, 0])
    weight = capped_precision(1 / math.sqrt(variance), residual, size, SHOCK_LIMIT)
    level = parameters[at] - alpha * MEAN_SIZE + beta * math.log(variance)
    level += (alpha * size + gamma * residual) * weight
    return math.exp(min(max(level, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT))


@inner()
def _linear_variance(
    form: Form, parameters: Floats, memory: Floats, path: Floats, ahead: int
) -> float:
    """For a future bar, x is replaced by its h, and falls are as likely as rises."""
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
def _exponential_path(beta: float, stats: Floats, path: Floats) -> None:
    """With ln h' = β ln h + s: ln E[h] after k bars = β^k ln h + Σ ln E[exp(β^j s)], j < k.

    As β nears 1 that sum diverges, so the path is clipped to the range seen in the sample.
    """
    first, decay, added = math.log(path[0]), 1.0, 0.0
    lowest, highest = min(stats[4], first), max(stats[5], first)
    for ahead in range(1, len(path)):
        higher = stats[1] / 2 + decay * (stats[2] / 6 + decay * stats[3] / 24)
        added += decay * (stats[0] + decay * higher)
        decay *= beta
        path[ahead] = math.exp(min(max(decay * first + added, lowest), highest))
