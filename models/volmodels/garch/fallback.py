"""Restarts from arch's estimate when the compiled optimizer fails on a sample."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from volmodels.errors import DataError
from volmodels.garch.active_set import HIGHEST_PERSISTENCE, LOWER, UPPER, WEIGHT
from volmodels.garch.estimate import Estimate, Fit, fit
from volmodels.garch.form import GJR, NORMAL, STUDENT, GarchModel, form_of
from volmodels.garch.parameter_space import limits_of, starts_of
from volmodels.model import Floats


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
