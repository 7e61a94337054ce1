"""Moments and tests of a series: of returns before a fit, and of standardised residuals after."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.stattools import adfuller

from volmodels.model import Floats

_LAGS = 10
_LONGEST_SEARCHED = 20_000  # in longer series, selecting the ADF test's lags is too slow


class DiagnosticTest(NamedTuple):
    """None where the series does not allow the test."""

    statistic: float | None = None
    p_value: float | None = None


class SeriesDiagnostics(NamedTuple):
    moments: dict[str, float]
    lags: int
    tests: dict[str, DiagnosticTest]


def describe(series: Floats, fitted_lags: int = 0) -> SeriesDiagnostics:
    """`fitted_lags` is the number of ARMA coefficients that were estimated on the series."""
    deviation = float(series.std(ddof=1))
    unit = series / deviation  # the regressions below are ill-conditioned on tiny numbers
    lags = max(min(_LAGS, len(series) // 5), fitted_lags + 1)
    moments = {
        "mean": float(series.mean()),
        "deviation": deviation,
        "skewness": float(stats.skew(unit)),
        "kurtosis": float(stats.kurtosis(unit, fisher=False)),
        "minimum": float(series.min()),
        "maximum": float(series.max()),
    }
    choice = "AIC" if len(series) <= _LONGEST_SEARCHED else None
    tests: dict[str, Callable[[], Any]] = {
        "jarque_bera": lambda: stats.jarque_bera(unit),
        "adf": lambda: adfuller(unit, maxlag=lags, autolag=choice),
        "ljung_box": lambda: acorr_ljungbox(unit, [lags], model_df=fitted_lags).to_numpy()[0],
        "ljung_box_squares": lambda: acorr_ljungbox(unit**2, [lags]).to_numpy()[0],
        "arch_lm": lambda: het_arch(unit - unit.mean(), nlags=lags),
    }
    results = {}
    for name, test in tests.items():
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                statistic, p_value = map(float, tuple(test())[:2])
            except ValueError:
                statistic = p_value = math.nan
        defined = math.isfinite(statistic + p_value)
        results[name] = DiagnosticTest(statistic, p_value) if defined else DiagnosticTest()
    return SeriesDiagnostics(moments, lags, results)
