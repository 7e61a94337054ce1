"""Fits an ARIMA to a level, such as an exchange rate or a price index."""

import math
import re
from collections.abc import Callable

import numpy as np

from volmodels.debt import arima
from volmodels.debt.arima import ArimaFit, Order, ResidualTest, Season
from volmodels.model import Floats
from volstream.errors import UserError
from volstream.fitting.estimates import FittedModel
from volstream.fitting.samples import Sample


class ArimaResult(FittedModel):
    process = "arima"

    def __init__(
        self, sample: Sample, candidates: list[ArimaFit], is_selected: bool, steps: int
    ) -> None:
        self.sample, self.fit = sample, candidates[0]
        self.candidates, self.is_selected = candidates, is_selected  # the orders tried, best first
        self.steps = steps  # of the forecast in the summary
        season = self.fit.season
        self.name = f"ARIMA{self.fit.order}"
        self.name += f"{season.order}[{season.period}]" if season else ""
        self.converged = self.fit.converged

    @property
    def notes(self) -> list[str]:
        return [] if self.converged else ["The estimation did not converge: try a lower order."]

    def estimates(self) -> dict[str, float]:
        return {name: value for name, (value, _) in self.fit.parameters().items()}

    def errors(self) -> dict[str, float]:
        return {name: error for name, (_, error) in self.fit.parameters().items()}

    def log_likelihood(self) -> float:
        return self.fit.log_likelihood

    def criteria(self) -> dict[str, float]:
        penalty = len(self.fit.result.params) * math.log(len(self.fit.innovations))
        return {"aic": self.fit.aic, "bic": penalty - 2 * self.fit.log_likelihood}

    def diagnostics(self) -> list[ResidualTest]:
        return self.fit.residual_tests() + self.fit.distribution_tests()

    def paths(self) -> dict[str, Floats]:
        """The volatility, which is that of the one-step error, soon settles at a constant."""
        filtered, levels = self.fit.result, self.sample.values
        means = self.fit.scale * filtered.forecasts[0]
        volatility = self.fit.scale * np.sqrt(filtered.forecasts_error_cov[0, 0])
        lost = len(levels) - len(self.fit.innovations)  # to differencing
        means[:lost] = volatility[:lost] = np.nan
        return {"value": levels, "mean": means, "volatility": volatility}

    def forecast(self, steps: int) -> dict[str, Floats]:
        means, impulse_responses = self.fit.forecast(steps)
        variances = np.cumsum(impulse_responses**2)
        return {"mean": means, "variance": variances, "volatility": np.sqrt(variances)}


def fit_arima(
    sample: Sample,
    order: str | None = None,
    differences: int | None = None,
    seasonal: str | None = None,
    period: int = 12,
    steps: int = 12,
    advance: Callable[[int], None] = lambda _fits: None,
) -> ArimaResult:
    """Without an `order`, AIC chooses p and q, and d is `differences` or from a unit-root test."""
    if order and differences is not None:
        raise UserError("--order already says how often to difference: leave out --differences.")
    levels = sample.values
    season = Season(_parse_order("--seasonal", seasonal), period) if seasonal else None
    if order:
        fits = [arima.fit_arima(levels, _parse_order("--order", order), season)]
    else:
        d = arima.differences_needed(levels) if differences is None else differences
        fits = arima.rank_orders(levels, d, season, lambda: advance(1))
    return ArimaResult(sample, fits, not order, steps)


def _parse_order(flag: str, written: str) -> Order:
    found = re.fullmatch(r"\(?(\d\d?), *([012]), *(\d\d?)\)?", written.strip())
    if not found:
        raise UserError(f"{flag} takes three whole numbers like 2,1,1, of which D is at most 2.")
    return int(found[1]), int(found[2]), int(found[3])
