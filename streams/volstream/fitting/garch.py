"""Fits a model of the GARCH family, or selects the best of several."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from msgspec.structs import replace

from volmodels.garch import inference
from volmodels.garch.estimate import Fit, fit_with_fallback
from volmodels.garch.forecast import forecast
from volmodels.garch.form import Distribution, GarchModel, Process, form_of
from volmodels.garch.inference import Candidate, CoefficientErrors, Criterion
from volmodels.garch.rows import RESIDUAL, STANDARD
from volmodels.model import Floats
from volstream.errors import UserError
from volstream.fitting.arma import forecast_returns
from volstream.fitting.estimates import HORIZONS, FittedModel, diagnose
from volstream.fitting.samples import Sample

if TYPE_CHECKING:
    from volmodels.garch.diagnostics import SeriesDiagnostics

_MANY_ZEROS = 0.1
_RELIABLE_RETURNS = 250


class GarchResult(FittedModel):
    """Standard errors take longer than the fit, so they wait until they are read."""

    def __init__(
        self, sample: Sample, fit: Fit, candidates: list[Candidate], criterion: Criterion | None
    ) -> None:
        self.process, self.name = fit.model.process, str(fit.model)
        self.sample, self.fit = sample, fit
        self.candidates, self.criterion = candidates, criterion  # of a selection, best first

    @property
    def persistence(self) -> float:
        return inference.persistence(self.fit)

    @property
    def notes(self) -> list[str]:
        notes, returns, errors = [], self.sample.values, self.classic_errors()
        fixed = ["decay"] if self.fit.model.decay else []
        missing = [name for name, error in errors.items() if error is None and name not in fixed]
        if len(missing) > 1 and len(missing) + len(fixed) == len(errors):
            notes.append("No standard errors: these returns do not identify the parameters.")
        elif missing:
            notes.append(f"At a limit, and so without a standard error: {', '.join(missing)}.")
        if self.process != "ewma" and self.persistence > 0.9999:
            notes.append(
                "The persistence is at its limit of 1: the variance has no long-run level."
            )
        if len(returns) < _RELIABLE_RETURNS:
            notes.append(f"With under {_RELIABLE_RETURNS} returns, standard errors are imprecise.")
        if (zeros := np.mean(returns == 0)) > _MANY_ZEROS:
            notes.append(f"{zeros:.0%} of the returns are zero: --drop-zeros leaves them out.")
        return notes

    def estimates(self) -> dict[str, float]:
        return inference.coefficients(self.fit)

    def errors(self) -> dict[str, float | None]:
        return self._errors.robust

    def classic_errors(self) -> dict[str, float | None]:
        return self._errors.plain

    def log_likelihood(self) -> float:
        return self.fit.log_likelihood

    def criteria(self) -> dict[str, float]:
        return inference.criteria(self.fit)

    def paths(self) -> dict[str, Floats]:
        returns, volatility = self.sample.values, np.sqrt(self.fit.variances)
        return {"value": returns, "mean": returns - self._residuals(), "volatility": volatility}

    def forecast(self, steps: int) -> dict[str, Floats]:
        fit, form, horizons = self.fit, form_of(self.fit.model), np.arange(1, steps + 1)
        parameters, lags = fit.estimate.parameters.copy(), slice(form.constant, form.omega_at)
        arma = parameters[lags].tolist()
        parameters[lags] = 0  # without ARMA terms, each step adds the variance of its residual
        estimate = replace(fit.estimate, parameters=parameters)
        totals = forecast(replace(fit, estimate=estimate), horizons)
        return forecast_returns(
            np.diff(totals, prepend=0),
            mean=self.estimates().get("mu", 0.0),
            ar=arma[: form.ar],
            ma=arma[form.ar :],
            returns=self.sample.values,
            residuals=self._residuals(),
        )

    def volatility(self) -> dict[int, float]:
        """After the last return, at the usual horizons."""
        variances = forecast(self.fit, np.array(HORIZONS))
        return dict(zip(HORIZONS, np.sqrt(variances).tolist(), strict=True))

    def residual_tests(self) -> "SeriesDiagnostics":
        return diagnose(self.fit.table[STANDARD], self.fit.model.ar + self.fit.model.ma)

    @cached_property
    def _errors(self) -> CoefficientErrors:
        return inference.standard_errors(self.fit)

    def _residuals(self) -> Floats:
        residuals: Floats = self.fit.table[RESIDUAL] * self.fit.estimate.scale
        return residuals


@lru_cache(maxsize=64)
def candidate_models(
    process: Process,
    distribution: Distribution | None = None,
    p: int | None = None,
    q: int | None = None,
    constant: bool = True,
    ar: int | None = None,
    ma: int | None = None,
    decay: float | None = None,
    select: Criterion | None = None,
) -> tuple[GarchModel, ...]:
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
        return tuple(GarchModel(process, *combination) for combination in combinations)
    except ValueError as error:
        raise UserError(f"--{error}.") from None


def fit_garch(
    sample: Sample,
    models: Sequence[GarchModel],
    select: Criterion | None = None,
    advance: Callable[[int], None] = lambda _fits: None,
) -> GarchResult:
    """Fits the best of `models` by the criterion `select`, or else the first."""
    candidates = inference.rank(models, sample.values, select, advance) if select else []
    model = candidates[0].model if select else models[0]
    fit = fit_with_fallback(model, sample.values, tolerance=1e-12)
    return GarchResult(sample, fit, candidates, select)
