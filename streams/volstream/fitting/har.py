"""Fits HAR to realized variance, else to the high-low range, else to squared returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

import numpy as np

from volmodels.garch.diagnostics import SeriesDiagnostics, describe
from volmodels.har import estimate
from volmodels.har.regression import FIRST_BAR, design
from volmodels.measures import Source, VarianceMeasure, parkinson_variance
from volmodels.model import Bar, Floats
from volstream.fitting.estimates import RobustEstimate, robust_estimates
from volstream.fitting.samples import ReturnSample
from volstream.messages.price import Price


@dataclass(frozen=True)
class HarResult:
    measures: dict[Source, int]  # how many bars used each measure of variance
    returns: SeriesDiagnostics
    parameters: dict[int, dict[str, RobustEstimate]]  # by horizon
    residuals: SeriesDiagnostics  # returns divided by their one-bar forecast
    volatility: dict[int, float]  # by horizon, after the last return


def fit_har(
    sample: ReturnSample, prices: Iterable[Price] = (), horizons: Iterable[int] | None = None
) -> HarResult:
    """`prices` supply the realized variance, high and low at the sample's times."""
    measures, counts = _measures(sample, {price.time: price for price in prices})
    regressors = design(sample.values, measures)
    fits = {bars: estimate.fit_har(regressors, bars) for bars in sorted(horizons or (1, 5, 22))}
    next_variances = (fits.get(1) or estimate.fit_har(regressors, 1)).variances[:-1]
    return HarResult(
        measures=counts,
        parameters={
            bars: robust_estimates(fit.coefficients, fit.errors, fit.robust_errors)
            for bars, fit in fits.items()
        },
        returns=describe(sample.values),
        residuals=describe(sample.values[FIRST_BAR + 1 :] / np.sqrt(next_variances)),
        volatility={bars: math.sqrt(fit.variances[-1]) for bars, fit in fits.items()},
    )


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
