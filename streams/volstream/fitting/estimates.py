"""What every fitted model offers, and parameter estimates with their standard errors."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from volmodels.model import Floats
from volstream.errors import UserError
from volstream.fitting.samples import Sample

if TYPE_CHECKING:
    from volmodels.garch.diagnostics import SeriesDiagnostics

HORIZONS = (1, 5, 22)


@dataclass(frozen=True)
class ParameterEstimate:
    estimate: float
    standard_error: float | None


@dataclass(frozen=True)
class RobustEstimate(ParameterEstimate):
    robust_standard_error: float | None
    p_value: float | None  # that the parameter is zero, from the robust standard error


def robust_estimates(
    values: Mapping[str, float],
    errors: Mapping[str, float | None],
    robust_errors: Mapping[str, float | None],
) -> dict[str, RobustEstimate]:
    return {
        name: RobustEstimate(
            value, errors[name], robust_errors[name], _p_value(name, value, robust_errors[name])
        )
        for name, value in values.items()
    }


def _p_value(name: Hashable, value: float, error: float | None) -> float | None:
    if not error or name in ("shape", "skew", "decay"):  # these cannot be zero
        return None
    return math.erfc(abs(value) / error / math.sqrt(2))


def diagnose(series: Floats, fitted_lags: int = 0) -> "SeriesDiagnostics":
    from volmodels.garch.diagnostics import describe  # statsmodels is slow to import

    return describe(series, fitted_lags)


class FittedModel:
    """A method that has no meaning for a model raises `UserError`, and says why."""

    process: str  # the MODEL of `volstream fit`
    name: str  # the form that was fitted
    sample: Sample
    converged: bool | None = True  # None if it was not checked

    @property
    def label(self) -> str:
        """For a title."""
        return self.name

    @property
    def notes(self) -> list[str]:
        """Warnings about the estimates."""
        return []

    def estimates(self) -> Mapping[Any, float]:
        raise NotImplementedError

    def errors(self) -> Mapping[Any, float | None]:
        """Robust ones, if the model has them."""
        raise NotImplementedError

    def classic_errors(self) -> Mapping[Any, float | None]:
        raise UserError(f"A fit of {self.process} has no second kind of standard error.")

    def p_values(self) -> Mapping[Any, float | None]:
        errors = self.errors()
        return {name: _p_value(name, x, errors[name]) for name, x in self.estimates().items()}

    def intervals(self, alpha: float) -> Mapping[Any, tuple[float, float]]:
        """Each leaves out a probability of `alpha`."""
        errors, z = self.errors(), -NormalDist().inv_cdf(alpha / 2)
        margins = {name: math.nan if it is None else z * it for name, it in errors.items()}
        return {
            name: (x - margins[name], x + margins[name]) for name, x in self.estimates().items()
        }

    def log_likelihood(self) -> float:
        raise UserError(f"A fit of {self.process} does not use a likelihood, so it has none.")

    def criteria(self) -> dict[str, float]:
        """The keys are "aic" and "bic"."""
        raise UserError(
            f"A fit of {self.process} is not by maximum likelihood, so it has no AIC or BIC."
        )

    def paths(self) -> dict[Any, Floats]:
        """For each point of the sample: its "value", "mean" and "volatility", and maybe more."""
        raise NotImplementedError

    def forecast(self, steps: int) -> dict[str, Floats]:
        """For each step, the "volatility" of the total change from the last point to it.

        If the model gives them, also the "mean" and the "variance" of that step's value.
        """
        raise NotImplementedError
