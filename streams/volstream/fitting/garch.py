"""Fits a model of the GARCH family, or selects the best of several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, get_args

import numpy as np

from volmodels.garch.diagnostics import SeriesDiagnostics, describe
from volmodels.garch.estimate import Fit, fit_with_fallback
from volmodels.garch.forecast import forecast
from volmodels.garch.form import Distribution, GarchModel, Process
from volmodels.garch.inference import (
    Candidate,
    Criterion,
    coefficients,
    criteria,
    persistence,
    rank,
    standard_errors,
)
from volmodels.garch.rows import STANDARD
from volmodels.model import Floats
from volstream.errors import UserError
from volstream.fitting.estimates import RobustEstimate, robust_estimates

_HORIZONS = (1, 5, 22)
_MANY_ZEROS = 0.1
_RELIABLE_RETURNS = 250


@dataclass(frozen=True)
class GarchResult:
    model: GarchModel
    candidates: list[Candidate]  # best first; empty without a selection
    parameters: dict[str, RobustEstimate]
    log_likelihood: float
    criteria: dict[str, float]  # "aic" and "bic"
    persistence: float
    returns: SeriesDiagnostics
    residuals: SeriesDiagnostics  # standardized
    volatility: dict[int, float]  # by horizon, after the last return
    notes: list[str]


def candidate_models(
    process: Process,
    *,
    distribution: Distribution | None = None,
    p: int | None = None,
    q: int | None = None,
    constant: bool = True,
    ar: int | None = None,
    ma: int | None = None,
    decay: float | None = None,
    select: Criterion | None = None,
) -> list[GarchModel]:
    """A distribution or order that is None takes every value with `select`, else the first."""

    def choices(given: Any, candidates: Sequence[Any]) -> Sequence[Any]:
        return [given] if given is not None else candidates if select else candidates[:1]

    orders = (1, 2) if process in ("garch", "gjr") else (1,)
    combinations = product(
        choices(distribution, get_args(Distribution)),
        choices(p, orders),
        choices(q, orders),
        [constant],
        choices(ar, (0, 1, 2)),
        choices(ma, (0, 1, 2)),
        [decay],
    )
    try:
        return [GarchModel(process, *combination) for combination in combinations]
    except ValueError as error:
        raise UserError(f"--{error}.") from None


def fit_garch(
    returns: Floats,
    models: Sequence[GarchModel],
    select: Criterion | None = None,
    advance: Callable[[int], None] = lambda _fits: None,
) -> GarchResult:
    """Fits the best of `models` by the criterion `select`, or else the first."""
    candidates = rank(models, returns, select, advance) if select else []
    fit = fit_with_fallback(candidates[0].model if select else models[0], returns, tolerance=1e-12)
    errors = standard_errors(fit)
    volatility = np.sqrt(forecast(fit, np.array(_HORIZONS))).tolist()
    return GarchResult(
        model=fit.model,
        candidates=candidates,
        parameters=robust_estimates(coefficients(fit), *errors),
        log_likelihood=fit.log_likelihood,
        criteria=criteria(fit),
        persistence=persistence(fit),
        returns=describe(returns),
        residuals=describe(fit.table[STANDARD], fit.model.ar + fit.model.ma),
        volatility=dict(zip(_HORIZONS, volatility, strict=True)),
        notes=_notes(fit, errors.plain, returns),
    )


def _notes(fit: Fit, errors: dict[str, float | None], returns: Floats) -> list[str]:
    notes = []
    fixed = ["decay"] if fit.model.decay else []
    missing = [name for name, error in errors.items() if error is None and name not in fixed]
    if len(missing) > 1 and len(missing) + len(fixed) == len(errors):
        notes.append("No standard errors: these returns do not identify the parameters.")
    elif missing:
        notes.append(f"At a limit, and so without a standard error: {', '.join(missing)}.")
    if fit.model.process != "ewma" and persistence(fit) > 0.9999:
        notes.append("The persistence is at its limit of 1: the variance has no long-run level.")
    if len(returns) < _RELIABLE_RETURNS:
        notes.append(f"With under {_RELIABLE_RETURNS} returns, standard errors are imprecise.")
    if (zeros := np.mean(returns == 0)) > _MANY_ZEROS:
        notes.append(f"{zeros:.0%} of the returns are zero: --drop-zeros leaves them out.")
    return notes
