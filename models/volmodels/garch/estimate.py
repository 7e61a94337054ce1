"""Fits a model of the GARCH family to a sample of returns.

`fit_with_fallback` restarts from arch's estimate when the compiled optimizer fails on a sample.
"""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec
import numpy as np

from volmodels.errors import DataError
from volmodels.garch.distributions import LOG_ROOT_TWO_PI
from volmodels.garch.form import EGARCH, EWMA, GJR, NORMAL, STUDENT, Form, GarchModel, form_of
from volmodels.garch.likelihood import Conventions, load_sample
from volmodels.garch.parameter_space import (
    SHORT_MEMORY,
    constant_variance,
    limits_of,
    no_prior,
    point_at,
    prior_of,
    starts_of,
)
from volmodels.garch.rows import VARIANCE, pack
from volmodels.garch.search import HIGHEST_PERSISTENCE, LOWER, UPPER, WEIGHT, maximize
from volmodels.model import Floats

FEWEST_RETURNS = 20
_NO_MEASURES = np.empty(0)
# Gains in log-likelihood over a constant variance. Below these, local maxima are common.
_CLEAR_EVIDENCE, _FAIR_EVIDENCE, _LONG_SAMPLE = 30.0, 10.0, 750


class Estimate(msgspec.Struct, frozen=True):
    """Parameters, in the order that `form` describes, for returns divided by `scale`."""

    parameters: Floats
    scale: float


class Fit(msgspec.Struct, frozen=True):
    model: GarchModel
    estimate: Estimate
    log_likelihood: float  # of the returns in their own units
    usable: bool  # converged, admissible, and no worse than a constant variance
    conventions: Conventions
    table: Floats  # the scaled sample filtered at the estimate: see `rows`

    @property
    def variances(self) -> Floats:
        """Of each return, given those before it."""
        variances: Floats = self.table[VARIANCE] * self.estimate.scale**2
        return variances


def fit(
    model: GarchModel,
    returns: Floats,
    *,
    start: Estimate | None = None,
    measures: Floats | None = None,
    prior: bool = False,
    presample: float = math.nan,
    shock_limit: float = math.inf,
    tolerance: float = 1e-4,
) -> Fit:
    """Maximum likelihood; or, with `prior`, the posterior mode under `parameter_space.prior_of`.

    The result is never worse than `start` on this sample. `measures` replace the squared residuals
    in the recursion wherever they are not NaN. `presample` is the variance before the first
    return, by default the residuals' mean square. The search ends when the predicted gain in
    log-likelihood is below `tolerance`; an infinite tolerance only filters at `start`.
    """
    form, bars = form_of(model), len(returns)
    if bars < FEWEST_RETURNS:
        raise DataError(f"A fit needs at least {FEWEST_RETURNS} returns, and there are {bars}.")
    returns = np.ascontiguousarray(returns, float)
    measures = _NO_MEASURES if measures is None else np.ascontiguousarray(measures, float)
    if len(measures) not in (0, bars):
        raise ValueError("there must be a measure, or NaN, for each return")
    packed = pack(form)
    table, mean_square, variance, measured = load_sample(packed, returns, measures, prior)
    if not 0 < mean_square < math.inf:
        raise DataError("A fit needs returns that are finite and not all zero.")
    scale = math.sqrt(variance)

    conventions = Conventions(presample / variance, shock_limit)
    # The likelihood of a constant variance, less a margin since Student's t is never quite normal.
    floor = -bars * (LOG_ROOT_TWO_PI + 0.5 + 0.5 * math.log(mean_square / variance) + 0.002)
    if model.decay is not None:
        floor = -math.inf
    penalty, starts = no_prior(form), starts_of(form)
    if prior:
        penalty = prior_of(form, measured)
        starts = (penalty[-1], *starts)
        floor -= _penalty_of_constant_variance(form, measured)
    if start is not None:
        starts = (rescaled(form, start, scale), *starts)
    problem = (packed, *conventions, limits_of(form, model.decay), penalty)

    point = starts[0].copy()
    likelihood, value, converged, evidence = maximize(*problem, tolerance, point, table)
    valid = converged and value >= floor and _is_invertible(form, point)
    restarts = starts[1:]
    if tolerance == math.inf or (valid and (prior or evidence > _CLEAR_EVIDENCE)):
        restarts = ()
    elif valid and bars >= _LONG_SAMPLE and evidence > _FAIR_EVIDENCE:
        restarts = (point_at(form, *SHORT_MEMORY),)  # the only other likely maximum
    if restarts:
        for other in restarts:
            trial = other.copy()
            _, trial_value, converged, _ = maximize(*problem, tolerance, trial, table)
            # A valid result replaces an unconverged one even if it is slightly lower.
            better = not trial_value < value - (0 if valid else tolerance)
            if better and converged and _is_invertible(form, trial):
                point, value, valid = trial, trial_value, trial_value >= floor
        likelihood = maximize(*problem, math.inf, point, table)[0]

    likelihood -= bars * math.log(scale)
    return Fit(model, Estimate(point, scale), likelihood, valid, conventions, table)


def rescaled(form: Form, estimate: Estimate, scale: float) -> Floats:
    """The equivalent parameters for returns divided by `scale`."""
    parameters, ratio = estimate.parameters.copy(), estimate.scale / scale
    if form.constant:
        parameters[0] *= ratio
    if form.process == EGARCH:
        parameters[form.omega_at] += 2 * math.log(ratio) * (1 - parameters[form.beta_at])
    elif form.process != EWMA:
        parameters[form.omega_at] *= ratio * ratio
    return parameters


@cache
def _penalty_of_constant_variance(form: Form, measured: bool) -> float:
    prior = prior_of(form, measured)
    offset = constant_variance(form) - prior[-1]
    return float(0.5 * offset @ prior[:-1] @ offset)


def _is_invertible(form: Form, parameters: Floats) -> bool:
    """Whether the mean is stationary and invertible. At order 1 the bounds ensure it."""
    if form.ar < 2 and form.ma < 2:
        return True
    ar = parameters[form.constant : form.constant + form.ar]
    ma = parameters[form.constant + form.ar : form.omega_at]
    return all(np.all(np.abs(np.roots([1, *lags])) < 1) for lags in (-ar, ma))


def fit_with_fallback(
    model: GarchModel, returns: Floats, start: Estimate | None = None, **options: Any
) -> Fit:
    """A usable fit that is no worse than `start`, or `DataError`. `options` go to `fit`."""
    found = fit(model, returns, start=start, **options)
    if found.usable:
        return found
    if restart := estimate_with_arch(model, returns):
        second = fit(model, returns, start=restart, **options)
        if second.usable and not second.log_likelihood < found.log_likelihood:
            return second
    raise DataError(f"No usable fit of {model} was found: try a simpler model or more returns.")


def estimate_with_arch(model: GarchModel, returns: Floats) -> Estimate | None:
    """arch's variance and tail parameters, clipped to our bounds; the rest are defaults."""
    from arch import univariate

    form = form_of(model)
    scale = float(np.sqrt(np.mean(returns**2)))
    processes: dict[str, Callable[[], Any]] = {
        "ewma": lambda: univariate.EWMAVariance(None),
        "garch": lambda: univariate.GARCH(model.p, 0, model.q),
        "gjr": lambda: univariate.GARCH(model.p, model.p, model.q),
        "egarch": lambda: univariate.EGARCH(1, 1, 1),
    }
    densities = {NORMAL: univariate.Normal, STUDENT: univariate.StudentsT}
    density = densities.get(form.density, univariate.GeneralizedError)()
    reference = univariate.ZeroMean(
        returns / scale, volatility=processes[model.process](), distribution=density, rescale=False
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            found = np.array(reference.fit(disp="off", show_warning=False).params)
        except (ValueError, ArithmeticError):
            return None
    if not np.isfinite(found).all():
        return None

    if form.process == GJR:
        found[1 + form.p : 1 + 2 * form.p] += found[1 : 1 + form.p]
    if form.density != NORMAL:
        found[-1] = 1 / found[-1]
    point, limits = starts_of(form)[0].copy(), limits_of(form)
    point[form.omega_at : form.omega_at + len(found)] = found
    point = point.clip(limits[LOWER], limits[UPPER])
    persistence = point @ limits[WEIGHT]
    if persistence > HIGHEST_PERSISTENCE:
        point[limits[WEIGHT] > 0] *= HIGHEST_PERSISTENCE / persistence
    return Estimate(point, scale)
