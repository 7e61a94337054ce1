"""Fits the Cox-Ingersoll-Ross model to an interest rate."""

import math
from typing import Literal

import numpy as np

from volmodels.debt import cir
from volmodels.debt.months import DAYS_A_YEAR
from volmodels.model import Floats
from volstream.errors import UserError
from volstream.fitting.estimates import FittedModel
from volstream.fitting.samples import Sample, day_numbers

QuotedIn = Literal["percent", "decimal"]


class CirResult(FittedModel):
    """The parameters are in decimals and years; paths and forecasts, in the sample's units."""

    process, name = "cir", "CIR"

    def __init__(
        self,
        sample: Sample,
        quoted_in: QuotedIn | None,
        per_year: float | None = None,
        shift: float | None = None,
    ) -> None:
        """`shift` is in the sample's units. By default, only a rate that reaches 0 is shifted."""
        if quoted_in is None:
            raise UserError(
                "Say how the rates are quoted: --quoted-in percent or --quoted-in decimal."
            )
        if not math.isfinite((per_year or 0) + (shift or 0)):
            raise UserError("--per-year and --shift take finite numbers.")
        self.sample, self._scale = sample, 0.01 if quoted_in == "percent" else 1.0
        self._rates = rates = self._scale * sample.values
        self.per_year = per_year or _values_a_year(sample.times)
        if shift is None:
            shift = cir.shift_for(rates) / self._scale if rates.min() <= 0 else 0.0
        self.fit = cir.fit_cir(rates, 1 / self.per_year, self._scale * shift)
        self.model = model = self.fit.model
        self.half_life_years = math.log(2) / -model.b if model.b < 0 else None
        self.feller = 2 * model.a >= model.sigma**2  # then the rate never reaches its lower bound

    @property
    def notes(self) -> list[str]:
        notes = []
        if shift := self.model.shift:
            notes.append(f"The model is fitted to the rate plus {shift:.2%}, to keep it positive.")
        if reason := cir.drift_warning(self.model, self._rates):
            notes.append(f"Do not rely on the drift: {reason}.")
        return notes

    def estimates(self) -> dict[str, float]:
        """sigma is by pseudo-likelihood."""
        return {"a": self.model.a, "b": self.model.b, "sigma": self.model.sigma}

    def errors(self) -> dict[str, float]:
        return self.fit.errors

    def paths(self) -> dict[str, Floats]:
        means, variances = self.model.moments(np.r_[np.nan, self._rates[:-1]], 1 / self.per_year)
        return {
            "value": self.sample.values,
            "mean": means / self._scale,
            "volatility": np.sqrt(variances) / self._scale,
        }

    def forecast(self, steps: int) -> dict[str, Floats]:
        years = np.arange(1, steps + 1) / self.per_year
        try:
            moments = [self.model.moments(self._rates[-1:], ahead) for ahead in years.tolist()]
        except OverflowError:
            raise UserError("The fitted rate grows without limit: forecast fewer steps.") from None
        means, variances = np.hstack(moments) / [[self._scale], [self._scale**2]]
        return {"mean": means, "variance": variances, "volatility": np.sqrt(variances)}


def _values_a_year(times: list[str] | None) -> float:
    first, last = day_numbers([times[0], times[-1]]).tolist() if times else (0, 0)
    if not times or first == last:
        raise UserError("The dates do not say how far apart the values are: give --per-year.")
    return max(round(DAYS_A_YEAR * (len(times) - 1) / int(last - first)), 1)
