"""Parameter estimates with their standard errors and p-values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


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
    estimates = {}
    for name, value in values.items():
        robust, p_value = robust_errors[name], None
        if robust and name not in ("shape", "skew", "decay"):  # these cannot be zero
            p_value = math.erfc(abs(value) / robust / math.sqrt(2))
        estimates[name] = RobustEstimate(value, errors[name], robust, p_value)
    return estimates
