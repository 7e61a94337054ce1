"""The short-rate model of Cox, Ingersoll and Ross (1985): dr = (a + b·r)dt + σ√r dW."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from volmodels.errors import DataError
from volmodels.model import Floats

SigmaEstimator = Literal["pseudo-likelihood", "least-squares"]

MIN_RATES = 12
HEADROOM = 0.02  # how far above its floor a shift puts the lowest rate seen
_MAX_RATE = 1000.0
_MIN_SLOPE = 0.01  # of one rate on the last: the logarithm needs it positive


@dataclass(frozen=True, kw_only=True)
class Cir:
    """The process is that of the rate plus `shift`, so rates can fall to -`shift`."""

    a: float
    b: float
    sigma: float
    shift: float = 0.0

    @property
    def long_run_mean(self) -> float | None:
        return -self.a / self.b - self.shift if self.b < 0 else None

    def reverting(self, speed: float, mean: float) -> "Cir":
        return replace(self, a=speed * (mean + self.shift), b=-speed)

    def moments(self, rates: Floats, years: float) -> tuple[Floats, Floats]:
        """The exact mean and variance of the rate, `years` after it stood at `rates`."""
        growth = math.exp(self.b * years)
        span = math.expm1(self.b * years) / self.b if self.b else years
        grown = (rates + self.shift) * growth
        variance = self.sigma**2 * span * (grown + self.a * span / 2)
        return grown + (self.a * span - self.shift), np.maximum(variance, 0.0)

    def step(self, rates: Floats, years: float, shocks: Floats) -> Floats:
        """A step with the exact mean and variance, for shocks of any distribution."""
        mean, variance = self.moments(rates, years)
        return np.maximum(mean + np.sqrt(variance) * shocks, -self.shift)


@dataclass(frozen=True, kw_only=True)
class CirFit:
    model: Cir  # with the σ of the pseudo-likelihood
    sigma_least_squares: float
    slope: float  # β₁
    errors: dict[str, float]  # standard errors of a, b and the model's σ
    innovations: Floats  # residuals over their conditional standard deviations, up to σ

    def using(self, estimator: SigmaEstimator) -> Cir:
        if estimator == "least-squares":
            return replace(self.model, sigma=self.sigma_least_squares)
        return self.model


def shift_for(rates: Floats) -> float:
    """The shift that keeps rates away from zero, where CIR's variance vanishes."""
    return max(0.0, HEADROOM - float(rates.min()))


def fit_cir(rates: Floats, step_years: float, shift: float = 0.0) -> CirFit:
    """The conditional least squares of Overbeck and Rydén (1997), on rates as decimals.

    Regressing each rate on the last gives β₀, β₁ and residuals e. Then b = ln β₁ / Δ and
    a = b·β₀ / (β₁ - 1). With w the conditional variance over σ², σ² is mean(e²/w) by
    pseudo-likelihood, and Σwe² / Σw² by least squares.
    """
    if len(rates) < MIN_RATES:
        raise DataError(f"CIR needs at least {MIN_RATES} rates, and there are {len(rates)}.")
    if np.abs(rates).max() > _MAX_RATE:
        raise DataError(f"{np.abs(rates).max():.3g} is too large for a rate: check its unit.")
    if rates.min() + shift <= 0:
        raise DataError("CIR needs positive rates: use a shift that makes the lowest positive.")
    before, after = rates[:-1] + shift, rates[1:] + shift
    centred = before - before.mean()
    spread = float(centred @ centred) if np.ptp(before) else math.inf
    slope = max(1 + float(centred @ (after - before)) / spread, _MIN_SLOPE)
    intercept = float(after.mean() - slope * before.mean())
    residuals = after - intercept - slope * before

    b = math.log(slope) / step_years
    span = (slope - 1) / b if b else step_years
    a = intercept / span
    # A falling trend can fit an `a` so negative that w would be too.
    weights = span * np.maximum(before * slope + a * span / 2, before * slope / 2)
    squares = residuals**2 / weights
    sigma = math.sqrt(squares.mean())

    # White's errors, as each residual has its own variance; `span` hardly moves with β₁.
    slope_terms = centred * residuals / spread
    intercept_terms = residuals / len(before) - before.mean() * slope_terms
    errors = {
        "a": float(np.linalg.norm(intercept_terms)) / span,
        "b": float(np.linalg.norm(slope_terms)) / (slope * step_years),
        "sigma": float(squares.std()) / math.sqrt(len(squares)) / (2 * sigma) if sigma else 0.0,
    }
    return CirFit(
        model=Cir(a=a, b=b, sigma=sigma, shift=shift),
        sigma_least_squares=math.sqrt(weights @ residuals**2 / (weights @ weights)),
        slope=slope,
        errors=errors,
        innovations=residuals / np.sqrt(weights),
    )


def drift_warning(model: Cir, rates: Floats) -> str | None:
    """The reason not to extrapolate the fitted drift, or None if there is none."""
    mean = model.long_run_mean
    if mean is None:
        return "the fitted b is not negative: no mean reversion" if model.sigma else None
    if not rates.min() <= mean <= rates.max():
        return (
            f"the fitted long-run mean of {mean:.1%} lies outside the rates seen "
            f"({rates.min():.1%} to {rates.max():.1%}), so it only extends a trend"
        )
    return None
