"""A fitted model as the object that `volstream fit --json` prints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import msgspec

from volstream.fitting.estimates import FittedModel, ParameterEstimate, diagnose, robust_estimates

if TYPE_CHECKING:  # each is slow to import, and a fit needs only one
    from volmodels.garch.diagnostics import SeriesDiagnostics
    from volmodels.garch.form import GarchModel
    from volstream.fitting.arima import ArimaResult
    from volstream.fitting.cir import CirResult
    from volstream.fitting.garch import GarchResult
    from volstream.fitting.har import HarResult
    from volstream.fitting.kernel import KernelResult
    from volstream.fitting.sv import SvResult

Fields = dict[str, Any]


def fit_json(result: FittedModel) -> Fields:
    """It may hold arrays, dataclasses and NaN."""
    sample = result.sample
    first, last = (sample.times[0], sample.times[-1]) if sample.times else (None, None)
    size = {"symbol": sample.name, "units": sample.units, "count": len(sample.values)}
    header = {
        "type": "fit",
        "schema": 1,
        "model": {"name": result.name, "process": result.process},
        "sample": size | {"from": first, "to": last},
        "notes": result.notes,
    }
    return header | _FIELDS.get(result.process, _garch)(result)


def _garch(result: GarchResult) -> Fields:
    def described(model: GarchModel) -> Fields:
        return {"name": str(model), **msgspec.structs.asdict(model)}

    return {
        "model": described(result.fit.model),
        "returns": _statistics(diagnose(result.sample.values)),
        "candidates": [
            {"model": described(it.model), "log_likelihood": it.log_likelihood, **it.criteria}
            for it in result.candidates
        ],
        "parameters": robust_estimates(
            result.estimates(), result.classic_errors(), result.errors()
        ),
        "log_likelihood": result.log_likelihood(),
        **result.criteria(),
        "persistence": result.persistence,
        "residuals": _statistics(result.residual_tests()),
        "volatility": result.volatility(),
    }


def _har(result: HarResult) -> Fields:
    return {
        "measures": result.measures,
        "returns": _statistics(diagnose(result.sample.values)),
        "parameters": result.parameters(),
        "residuals": _statistics(result.residual_tests()),
        "volatility": result.volatility(),
    }


def _kernel(result: KernelResult) -> Fields:
    points = {"times": result.sample.times, "inputs": result.sample.inputs, "series": result.series}
    return {"method": result.name, **result.figures, **points}


def _sv(result: SvResult) -> Fields:
    posterior = result.posterior
    sizes = posterior.effective_sizes
    mean, low, high = posterior.volatility
    return {
        **asdict(result.config),
        "parameters": {
            name: {
                "prior": parameter.prior._asdict(),
                "posterior": parameter.posterior._asdict(),
                "left_at_prior": parameter.left_at_prior,
                "r_hat": parameter.r_hat,
                "effective_draws": parameter.effective_draws,
            }
            for name, parameter in posterior.parameters.items()
        },
        "fixed": posterior.fixed,
        "converged": posterior.converged,
        "acceptance_rate": posterior.acceptance_rate,
        "effective_sample_size": (
            None if sizes is None else {"mean": float(sizes.mean()), "least": float(sizes.min())}
        ),
        "log_likelihood": posterior.log_likelihood,
        "times": result.sample.times,
        "volatility_path": {"mean": mean, "low": low, "high": high},
    }


def _arima(result: ArimaResult) -> Fields:
    fit, forecast = result.fit, result.forecast(result.steps)
    return {
        "order": fit.order,
        "seasonal_order": fit.season and [*fit.season.order, fit.season.period],
        "converged": fit.converged,
        "parameters": _with_errors(result),
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "diagnostics": [test._asdict() for test in result.diagnostics()],
        "candidates": [{"order": each.order, "aic": each.aic} for each in result.candidates],
        "forecast": {"mean": forecast["mean"], "standard_deviation": forecast["volatility"]},
    }


def _cir(result: CirResult) -> Fields:
    return {
        "per_year": result.per_year,
        "parameters": _with_errors(result),
        "sigma_least_squares": result.fit.sigma_least_squares,
        "shift": result.model.shift,
        "long_run_mean": result.model.long_run_mean,
        "half_life_years": result.half_life_years,
        "feller": result.feller,
    }


def _with_errors(result: FittedModel) -> dict[str, ParameterEstimate]:
    errors = result.errors()
    return {name: ParameterEstimate(x, errors[name]) for name, x in result.estimates().items()}


def _statistics(statistics: SeriesDiagnostics) -> Fields:
    tests = {name: test._asdict() for name, test in statistics.tests.items()}
    return {**statistics.moments, "lags": statistics.lags, "tests": tests}


_FIELDS: dict[str, Callable[[Any], Fields]] = {
    "har": _har,
    "kernel": _kernel,
    "sv": _sv,
    "arima": _arima,
    "cir": _cir,
}
