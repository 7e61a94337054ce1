"""Fits the Cox-Ingersoll-Ross model to an interest rate."""

import math
from dataclasses import dataclass
from typing import Literal

from volmodels.debt import cir
from volmodels.debt.months import DAYS_A_YEAR
from volstream.errors import UserError
from volstream.fitting.estimates import ParameterEstimate
from volstream.fitting.samples import Sample, day_numbers

QuotedIn = Literal["percent", "decimal"]


@dataclass(frozen=True)
class CirResult:
    """In decimals and years."""

    per_year: float  # values a year
    parameters: dict[str, ParameterEstimate]  # sigma is by pseudo-likelihood
    sigma_least_squares: float
    shift: float
    long_run_mean: float | None
    half_life_years: float | None
    feller: bool  # 2a ≥ sigma², so the rate never reaches its lower bound
    notes: list[str]


def fit_cir(
    sample: Sample, quoted_in: QuotedIn, per_year: float | None = None, shift: float | None = None
) -> CirResult:
    """`shift` is in the sample's units. By default there is one only if a rate is not positive."""
    scale = 0.01 if quoted_in == "percent" else 1.0
    rates = scale * sample.values
    per_year = per_year or _values_a_year(sample.times)
    if shift is None:
        shift = cir.shift_for(rates) / scale if rates.min() <= 0 else 0.0
    fit = cir.fit_cir(rates, 1 / per_year, scale * shift)
    model, notes = fit.model, []
    if model.shift:
        notes.append(
            f"The model is fitted to the rate plus {model.shift:.2%}, to keep it positive."
        )
    if reason := cir.drift_warning(model, rates):
        notes.append(f"Do not rely on the drift: {reason}.")
    values = {"a": model.a, "b": model.b, "sigma": model.sigma}
    return CirResult(
        per_year=per_year,
        parameters={name: ParameterEstimate(x, fit.errors[name]) for name, x in values.items()},
        sigma_least_squares=fit.sigma_least_squares,
        shift=model.shift,
        long_run_mean=model.long_run_mean,
        half_life_years=math.log(2) / -model.b if model.b < 0 else None,
        feller=2 * model.a >= model.sigma**2,
        notes=notes,
    )


def _values_a_year(times: list[str] | None) -> float:
    if times is None or times[-1] == times[0]:
        raise UserError("The dates do not say how far apart the values are: give --per-year.")
    first, last = day_numbers([times[0], times[-1]]).tolist()
    return max(round(DAYS_A_YEAR * (len(times) - 1) / int(last - first)), 1)
