"""Fits an ARIMA to a level, such as an exchange rate or a price index."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volmodels.debt import arima
from volmodels.debt.arima import ArimaFit, Order, ResidualTest, Season
from volmodels.model import Floats
from volstream.errors import UserError
from volstream.fitting.estimates import ParameterEstimate


@dataclass(frozen=True)
class ArimaResult:
    fit: ArimaFit
    candidates: list[ArimaFit]  # every order that was tried, best first
    parameters: dict[str, ParameterEstimate]
    diagnostics: list[ResidualTest]
    forecast_means: Floats  # one for each step ahead
    forecast_deviations: Floats
    notes: list[str]


def fit_arima(
    levels: Floats,
    order: Order | None = None,
    differences: int | None = None,
    season: Season | None = None,
    steps: int = 12,
    advance: Callable[[int], None] = lambda _fits: None,
) -> ArimaResult:
    """Without an `order`, AIC chooses p and q, and d is `differences` or from a unit-root test."""
    if order and differences is not None:
        raise UserError("--order already says how often to difference: leave out --differences.")
    if order:
        fits = [arima.fit_arima(levels, order, season)]
    else:
        d = arima.differences_needed(levels) if differences is None else differences
        fits = arima.rank_orders(levels, d, season, lambda: advance(1))
    fit = fits[0]
    means, impulse_responses = fit.forecast(steps)
    return ArimaResult(
        fit=fit,
        candidates=fits,
        parameters={name: ParameterEstimate(*pair) for name, pair in fit.parameters().items()},
        diagnostics=fit.residual_tests() + fit.distribution_tests(),
        forecast_means=means,
        forecast_deviations=np.sqrt(np.cumsum(impulse_responses**2)),
        notes=[] if fit.converged else ["The estimation did not converge: try a lower order."],
    )
