"""ARIMA models of a level, estimated by statsmodels, which is imported only when one is fitted."""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from volmodels.errors import DataError
from volmodels.model import Floats

Order = tuple[int, int, int]  # p, d, q

MIN_VALUES = 24
_MAX_P, _MAX_D, _MAX_Q = 3, 2, 2


class Season(NamedTuple):
    order: Order
    period: int = 12


class ResidualTest(NamedTuple):
    name: str
    statistic: float
    p_value: float


@dataclass(frozen=True)
class ArimaFit:
    order: Order
    season: Season | None
    scale: float  # the series was divided by this: the optimizer stalls on tiny variances
    result: Any  # statsmodels' own

    @property
    def converged(self) -> bool:
        return bool(self.result.mle_retvals["converged"])

    @property
    def sigma(self) -> float:
        return self.scale * math.sqrt(self.result.params[-1])

    @property
    def log_likelihood(self) -> float:
        return float(self.result.llf - self.result.nobs_effective * math.log(self.scale))

    @property
    def aic(self) -> float:
        return float(2 * len(self.result.params) - 2 * self.log_likelihood)

    @property
    def innovations(self) -> Floats:
        """Standardized one-step errors, without the first ones, lost to differencing."""
        errors: Floats = self.result.standardized_forecasts_error[0]
        return errors[self.result.loglikelihood_burn :]

    def parameters(self) -> dict[str, tuple[float, float]]:
        """Each estimate with its standard error, in the units of the series."""
        units = {"const": self.scale, "sigma2": self.scale**2}
        with warnings.catch_warnings(action="ignore"):
            rows = zip(self.result.param_names, self.result.params, self.result.bse, strict=True)
        return {
            name: (float(value * units.get(name, 1)), float(error * units.get(name, 1)))
            for name, value, error in rows
        }

    def forecast(self, steps: int, latest: float | None = None) -> tuple[Floats, Floats]:
        """The means of the next levels, and their response to a shock of one σ, by delay.

        `latest` is one more value, which moves the forecast but not the parameters.
        """
        with warnings.catch_warnings(action="ignore"):
            result = self.result if latest is None else self.result.append([latest / self.scale])
            means = result.forecast(steps) * self.scale
            return means, np.ravel(result.impulse_responses(steps))[:steps] * self.sigma

    def residual_tests(self) -> list[ResidualTest]:
        """Ljung and Box's test of no autocorrelation, and two tests of normality."""
        from scipy import stats
        from statsmodels.stats.diagnostic import acorr_ljungbox

        errors = self.innovations
        fitted = sum(name.startswith(("ar.", "ma.")) for name in self.result.param_names)
        lags = min(max(12, fitted + 3), len(errors) - 1)
        box = acorr_ljungbox(errors, lags=[lags], model_df=fitted).iloc[0]
        return [
            ResidualTest(f"Ljung-Box, {lags} lags", float(box.lb_stat), float(box.lb_pvalue)),
            ResidualTest("Jarque-Bera", *map(float, stats.jarque_bera(errors))),
            ResidualTest("Shapiro-Wilk", *map(float, stats.shapiro(errors[-5000:]))),
        ]

    def distribution_tests(self) -> list[ResidualTest]:
        """The three tests of normality in García Castillo (2019), on standardized errors.

        Kolmogorov-Smirnov compares with N(0, 1), and rejects too rarely since σ is estimated.
        The other two allow for that.
        """
        from scipy import stats
        from statsmodels.stats.diagnostic import lilliefors, normal_ad

        errors = self.innovations
        with warnings.catch_warnings(action="ignore"):
            return [
                ResidualTest("Kolmogorov-Smirnov", *map(float, stats.kstest(errors, "norm"))),
                ResidualTest("Lilliefors", *map(float, lilliefors(errors))),
                ResidualTest("Anderson-Darling", *map(float, normal_ad(errors))),
            ]


def fit_arima(values: Floats, order: Order, season: Season | None = None) -> ArimaFit:
    """By exact maximum likelihood. There is a constant only where nothing is differenced."""
    from statsmodels.tsa.arima.model import ARIMA

    minimum = max(MIN_VALUES, 3 * sum(order))
    minimum += season.period * sum(season.order) if season else 0
    if len(values) < minimum:
        raise DataError(f"this ARIMA needs {minimum} values, and there are {len(values)}.")
    scale = float(np.diff(values).std())
    if not math.isfinite(scale):
        raise DataError("the series has values too large for an ARIMA.")
    if not scale > 1e-12 * np.abs(values).max():
        raise DataError("the series has no random variation, so no ARIMA can be fitted.")
    seasonal_order = (*season.order, season.period) if season else (0, 0, 0, 0)
    try:
        with warnings.catch_warnings(action="ignore"):
            model = ARIMA(values / scale, order=order, seasonal_order=seasonal_order)
            result = model.fit(method_kwargs={"maxiter": 200})
    except (ValueError, np.linalg.LinAlgError) as error:
        raise DataError(f"ARIMA{order} cannot be estimated: {error}") from error
    if not np.isfinite(result.llf):
        raise DataError(f"ARIMA{order} cannot be estimated on this series: try a lower order.")
    return ArimaFit(order, season, scale, result)


def rank_orders(
    values: Floats, d: int, season: Season | None = None, fitted: Callable[[], None] = lambda: None
) -> list[ArimaFit]:
    """Fits for p up to 3 and q up to 2, the lowest AIC first. AIC cannot compare different d."""
    fits, failures = [], []
    for p, q in itertools.product(range(_MAX_P + 1), range(_MAX_Q + 1)):
        try:
            fits.append(fit_arima(values, (p, d, q), season))
        except DataError as error:
            failures.append(error)
        fitted()
    if not fits:
        raise failures[0]
    return sorted(fits, key=lambda fit: (not fit.converged, fit.aic))


def differences_needed(values: Floats) -> int:
    """The fewest differences after which Dickey and Fuller's test rejects a unit root at 5%."""
    from statsmodels.tsa.stattools import adfuller

    for d in range(_MAX_D):
        differenced = np.diff(values, d)
        if len(values) < MIN_VALUES or not np.ptp(differenced):
            return d
        with warnings.catch_warnings(action="ignore"):
            if adfuller(differenced)[1] < 0.05:
                return d
    return _MAX_D
