"""Fits HAR to realized variance, else to the high-low range, else to squared returns."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, get_args

import numpy as np

from volmodels.har import estimate
from volmodels.har.estimate import HarFit
from volmodels.har.regression import FIRST_BAR, design
from volmodels.measures import Source, VarianceMeasure, parkinson_variance
from volmodels.model import Bar, Floats
from volstream.fitting.estimates import (
    HORIZONS,
    FittedModel,
    RobustEstimate,
    diagnose,
    robust_estimates,
)
from volstream.fitting.samples import ReturnSample
from volstream.messages.price import Price

if TYPE_CHECKING:
    from volmodels.garch.diagnostics import SeriesDiagnostics

_MEASURES = {
    "realized": "realized variance",
    "range": "the high-low range",
    "squared": "squared returns",
}


class HarResult(FittedModel):
    """A regression for each horizon. A parameter's key is its horizon and its term."""

    process, name = "har", "HAR"

    def __init__(
        self,
        sample: ReturnSample,
        read_prices: Callable[[], Iterable[Price]],
        horizons: Iterable[int] | None = None,
    ) -> None:
        """`read_prices` gives the realized variance, high and low of prices that have dates."""
        prices = read_prices() if sample.kind != "returns" and sample.times else ()
        measures, self.measures = _measures(sample, {price.time: price for price in prices})
        self.sample, self._design = sample, design(sample.values, measures)
        self.fits = {
            bars: estimate.fit_har(self._design, bars) for bars in sorted(horizons or HORIZONS)
        }

    @property
    def label(self) -> str:
        return f"HAR on {_MEASURES[max(self.measures, key=self.measures.__getitem__)]}"

    def estimates(self) -> dict[tuple[int, str], float]:
        return self._by_horizon(lambda fit: fit.coefficients)

    def errors(self) -> dict[tuple[int, str], float]:
        return self._by_horizon(lambda fit: fit.robust_errors)

    def classic_errors(self) -> dict[tuple[int, str], float]:
        return self._by_horizon(lambda fit: fit.errors)

    def paths(self) -> dict[str, Floats]:
        returns = self.sample.values
        variances = np.r_[np.full(FIRST_BAR + 1, np.nan), self._fit(1).variances[:-1]]
        return {"value": returns, "mean": np.zeros(len(returns)), "volatility": np.sqrt(variances)}

    def forecast(self, steps: int) -> dict[str, Floats]:
        """Each regression forecasts a sum of bars, so there is no variance of a single step."""
        # The longest comes first, so that an error names the returns that it needs.
        longest_first = [self._fit(bars).variances[-1] for bars in range(steps, 0, -1)]
        return {"volatility": np.sqrt(longest_first[::-1])}

    def parameters(self) -> dict[int, dict[str, RobustEstimate]]:
        return {
            bars: robust_estimates(fit.coefficients, fit.errors, fit.robust_errors)
            for bars, fit in self.fits.items()
        }

    def volatility(self) -> dict[int, float]:
        """After the last return, at each fitted horizon."""
        return {bars: math.sqrt(fit.variances[-1]) for bars, fit in self.fits.items()}

    def residual_tests(self) -> "SeriesDiagnostics":
        """Of the returns divided by their one-bar forecast."""
        return diagnose((self.sample.values / self.paths()["volatility"])[FIRST_BAR + 1 :])

    def _fit(self, bars: int) -> HarFit:
        return self.fits.get(bars) or estimate.fit_har(self._design, bars)

    def _by_horizon(
        self, figures: Callable[[HarFit], dict[str, float]]
    ) -> dict[tuple[int, str], float]:
        return {
            (bars, term): value
            for bars, fit in self.fits.items()
            for term, value in figures(fit).items()
        }


def _measures(
    sample: ReturnSample, prices: dict[object, Price]
) -> tuple[Floats, dict[Source, int]]:
    """Each bar's measured variance or NaN, and how many bars used each measure."""
    measure, counts = VarianceMeasure(), dict.fromkeys(get_args(Source), 0)
    measures = np.full(len(sample.values), math.nan)
    for at, change in enumerate(sample.values.tolist()):
        realized = ranged = math.nan
        if sample.times and (price := prices.get(sample.times[at])):
            realized = sample.scale**2 * (price.realized_variance or math.nan)
            ranged = sample.scale**2 * parkinson_variance(_high_low_range(price, sample))
        value = measure.update(Bar(0, change, realized_variance=realized, range_variance=ranged))
        counts[measure.source] += 1
        if measure.source != "squared":
            measures[at] = value
    return measures, counts


def _high_low_range(price: Price, sample: ReturnSample) -> float:
    if price.high is None or price.low is None or price.high < price.low:
        return math.nan
    if sample.kind == "levels":
        return price.high - price.low
    return math.log(price.high / price.low) if price.low > 0 else math.nan
