"""A fit's coefficients in the usual units, their errors, and selection by AIC or BIC."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from volmodels.errors import DataError
from volmodels.garch.distributions import mean_size
from volmodels.garch.estimate import Estimate, Fit, fit, rescaled
from volmodels.garch.exponential import MEAN_SIZE
from volmodels.garch.form import EGARCH, EWMA, GED, GJR, NORMAL, STUDENT, Form, GarchModel, form_of
from volmodels.garch.likelihood import differentiate, log_likelihood, scores
from volmodels.garch.parameter_space import limits_of
from volmodels.garch.search import HIGHEST_PERSISTENCE, LOWER, UPPER, WEIGHT
from volmodels.model import Floats

_AT_LIMIT = 1e-7
Criterion = Literal["aic", "bic"]


class CoefficientErrors(NamedTuple):
    """None for a coefficient that is fixed or at a bound; for all, with a singular Hessian."""

    plain: dict[str, float | None]  # from the Hessian
    robust: dict[str, float | None]  # Bollerslev and Wooldridge (1992)


def coefficients(fit: Fit) -> dict[str, float]:
    form = form_of(fit.model)
    return dict(zip(_names(form), _natural(form, fit.estimate).tolist(), strict=True))


def persistence(fit: Fit) -> float:
    """The share of a shock to the variance, or its logarithm, that is left a bar later."""
    form, parameters = form_of(fit.model), fit.estimate.parameters
    if form.process == EWMA:
        return 1.0
    if form.process == EGARCH:
        return float(parameters[form.beta_at])
    return float(limits_of(form)[WEIGHT] @ parameters)


def criteria(fit: Fit) -> dict[str, float]:
    estimated = len(fit.estimate.parameters) - (fit.model.decay is not None)
    deviance, bars = -2 * fit.log_likelihood, fit.table.shape[1]
    return {"aic": deviance + 2 * estimated, "bic": deviance + estimated * math.log(bars)}


def standard_errors(fit: Fit) -> CoefficientErrors:
    """Binding constraints are treated as equalities."""
    form, point, table = form_of(fit.model), fit.estimate.parameters, fit.table.copy()
    names, free = _names(form), _free_directions(fit)

    def gradient_at(parameters: Floats) -> Floats:
        gradient = np.empty(form.size)
        log_likelihood(form, fit.conventions, parameters, table)
        differentiate(form, fit.conventions, parameters, table, gradient)
        return gradient

    steps = 1e-6 * np.maximum(np.abs(point), 1e-3)
    # |e| has a kink at each return, and the GED a sharp peak. For the parameters that move
    # these, curvature shows only over a step of about half a standard error.
    wide, half_error = steps.copy(), 0.5 / math.sqrt(table.shape[1])
    if form.process == EGARCH or form.density == GED:
        wide[: form.omega_at] = half_error
    if form.density == GED:
        wide[form.tail_at :] = half_error * point[form.tail_at :]
    hessian = _jacobian(gradient_at, point, wide)
    information = -free.T @ (hessian + hessian.T) @ free / 2
    if not (np.isfinite(information).all() and (np.linalg.eigvalsh(information) > 0).all()):
        return CoefficientErrors(dict.fromkeys(names), dict.fromkeys(names))

    gradient_at(point)
    parts = scores(form, table)
    covariance = free @ np.linalg.solve(information, free.T)
    scale = fit.estimate.scale
    conversion = _jacobian(lambda x: _natural(form, Estimate(x, scale)), point, steps)
    moves = np.abs(conversion @ free).sum(axis=1) > 1e-6 * np.abs(conversion).sum(axis=1)

    def named(matrix: Floats) -> dict[str, float | None]:
        errors = np.sqrt(np.abs(np.diag(conversion @ matrix @ conversion.T)))
        return {name: float(errors[k]) if moves[k] else None for k, name in enumerate(names)}

    return CoefficientErrors(named(covariance), named(covariance @ parts @ parts.T @ covariance))


def _free_directions(fit: Fit) -> Floats:
    """Columns that span the directions that the binding constraints allow."""
    point, limits = fit.estimate.parameters, limits_of(form_of(fit.model), fit.model.decay)
    at_limit = np.minimum(point - limits[LOWER], limits[UPPER] - point) < _AT_LIMIT
    free = np.eye(len(point))[:, ~at_limit]
    weights = limits[WEIGHT] @ free
    if limits[WEIGHT] @ point > HIGHEST_PERSISTENCE - _AT_LIMIT and weights.any():
        free = free @ np.linalg.svd(weights[None, :]).Vh[1:].T
    return free


def _jacobian(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    changes = [function(point + move) - function(point - move) for move in np.diag(steps)]
    return np.array(changes).T / (2 * steps)


def _names(form: Form) -> list[str]:
    def lags(name: str, count: int) -> list[str]:
        return [name] if count == 1 else [f"{name}{lag + 1}" for lag in range(count)]

    names = ["mu"] * form.constant
    names += [f"ar{lag + 1}" for lag in range(form.ar)] + [f"ma{lag + 1}" for lag in range(form.ma)]
    if form.process == EWMA:
        names += ["decay"]
    else:
        names += ["omega", *lags("alpha", form.p)]
        names += lags("gamma", form.p) * (form.sides - 1) + lags("beta", form.q)
    return names + ["shape"] * (form.density != NORMAL) + ["skew"] * form.skewed


def _natural(form: Form, estimate: Estimate) -> Floats:
    values, at = rescaled(form, estimate, 1.0), form.omega_at
    if form.process == GJR:
        values[at + 1 + form.p : form.beta_at] -= values[at + 1 : at + 1 + form.p]
    if form.density != NORMAL:
        if form.process == EGARCH:  # centre the size term on this distribution's own E|z|
            values[at] += values[at + 1] * (_mean_absolute(form, values) - MEAN_SIZE)
        values[form.tail_at] = 1 / values[form.tail_at]
    return values


def _mean_absolute(form: Form, parameters: Floats) -> float:
    """E|z|. With skew it is 2 E[max(μ - y, 0)] / σ, in the terms of `distributions`."""
    from scipy import stats

    tail = parameters[form.tail_at]
    m = mean_size(form.density, tail)[0]
    if not form.skewed:
        return m
    if form.density == STUDENT:
        density = stats.t(1 / tail, scale=math.sqrt(1 - 2 * tail))
    else:
        density = stats.gennorm(1 / tail, scale=math.sqrt(math.gamma(tail) / math.gamma(3 * tail)))
    xi = max(parameters[form.tail_at + 1], 1 / parameters[form.tail_at + 1])  # a mirror image
    mu = m * (xi - 1 / xi)
    sigma = math.sqrt((1 - m * m) * (xi**2 + xi**-2) + 2 * m * m - 1)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    y = mu * (nodes + 1) / 2
    between = mu / 2 * weights @ ((mu - y) * density.pdf(y / xi)) * 2 / (xi + 1 / xi)
    below_zero = (mu + m / xi) / (1 + xi * xi)
    return float(2 * (between + below_zero) / sigma)


class Candidate(NamedTuple):
    model: GarchModel
    log_likelihood: float
    criteria: dict[str, float]


def rank(
    models: Iterable[GarchModel],
    returns: Floats,
    criterion: Criterion,
    advance: Callable[[int], None] = lambda fits: None,
) -> list[Candidate]:
    """Best first, without those that had no usable fit. All are scored on the same returns."""
    candidates = []
    for model in models:
        found = fit(model, returns)
        if found.usable:
            candidates.append(Candidate(model, found.log_likelihood, criteria(found)))
        advance(1)
    if not candidates:
        raise DataError("None of the candidate models could be fitted to these returns.")
    return sorted(candidates, key=lambda candidate: candidate.criteria[criterion])
