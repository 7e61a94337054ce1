"""Tests of VaR and ES. Each takes outcomes that do not overlap; a small p-value rejects."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, chdtrc, stdtr, xlogy

from volmodels.evaluation.comparisons import HypothesisTest
from volmodels.model import Floats

Breaches = NDArray[np.bool_]
Zone = Literal["green", "yellow", "red"]

BASEL_WINDOW = 250  # the latest outcomes, which a traffic light counts


def kupiec(breaches: Breaches, level: float) -> HypothesisTest:
    """Kupiec's (1995) likelihood ratio: is VaR breached as often as `level` says?"""
    count, hits = len(breaches), int(breaches.sum())
    if not count:
        return HypothesisTest(undefined="no outcomes")
    expected = hits * math.log(1 - level) + (count - hits) * math.log(level)
    return _likelihood_ratio(_best_log_likelihood(hits, count) - expected, degrees=1)


def independence(breaches: Breaches) -> HypothesisTest:
    """Christoffersen's (1998) likelihood ratio: does one breach make the next more likely?"""
    before, after = breaches[:-1], breaches[1:]
    if not before.any():
        return HypothesisTest(undefined="no bar follows a breach")
    if before.all():
        return HypothesisTest(undefined="every bar follows a breach")
    apart = sum(
        _best_log_likelihood(int(part.sum()), len(part)) for part in (after[before], after[~before])
    )
    return _likelihood_ratio(apart - _best_log_likelihood(int(after.sum()), len(after)), degrees=1)


def conditional_coverage(breaches: Breaches, level: float) -> HypothesisTest:
    """Christoffersen's (1998) joint test of the rate of breaches and their independence."""
    rate, clustering = kupiec(breaches, level), independence(breaches)
    if rate.statistic is None or clustering.statistic is None:
        return HypothesisTest(undefined=rate.undefined or clustering.undefined)
    return _likelihood_ratio((rate.statistic + clustering.statistic) / 2, degrees=2)


def traffic_light(breaches: Breaches, level: float) -> Zone:
    """The Basel Committee's (1996) zone: in 250 days at 99%, 5 breaches are yellow, 10 red."""
    hits = int(breaches.sum())
    # In a very short sample, even zero breaches have a cumulative probability above 95%.
    probability = bdtr(hits, len(breaches), 1 - level) if hits else 0.0
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def shortfall(losses: Floats, value_at_risk: Floats, expected_shortfall: Floats) -> HypothesisTest:
    """Are the losses beyond VaR larger than ES said? One-sided, after McNeil and Frey (2000).

    A t test that loss / ES averages 1 over the breaches.
    """
    breached = (losses > value_at_risk) & (expected_shortfall > 0)
    ratios = losses[breached] / expected_shortfall[breached]
    if len(ratios) < 3:
        return HypothesisTest(undefined="fewer than 3 breaches")
    if np.ptp(ratios) == 0:
        return HypothesisTest(undefined="the breaches are all of one size")
    statistic = float((ratios.mean() - 1) / ratios.std(ddof=1) * math.sqrt(len(ratios)))
    return HypothesisTest(statistic, float(stdtr(len(ratios) - 1, -statistic)))


def _best_log_likelihood(hits: int, count: int) -> float:
    """The binomial log-likelihood of `hits` in `count` trials, at the observed rate."""
    return float(xlogy(hits, hits / count) + xlogy(count - hits, 1 - hits / count))


def _likelihood_ratio(gain: float, degrees: int) -> HypothesisTest:
    statistic = max(2 * gain, 0.0)  # rounding can make an exact fit slightly negative
    return HypothesisTest(statistic, float(chdtrc(degrees, statistic)))
