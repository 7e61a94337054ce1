"""Whether one forecast's losses are really lower than another's.

Losses come one a bar, so at a horizon of h bars each overlaps the h - 1 before it.
"""

import math
from itertools import combinations

import numpy as np
from scipy.special import stdtr

from volmodels.evaluation.hypothesis import HypothesisTest
from volmodels.model import Floats

_FEWEST_SEPARATE_OUTCOMES = 8
_MOST_RESAMPLED_ROWS = 500
_TOO_FEW = HypothesisTest(undefined="too few outcomes")
_SAME = HypothesisTest(undefined="the losses do not differ")


def diebold_mariano(losses: Floats, rival: Floats, horizon: int = 1) -> HypothesisTest:
    """Diebold and Mariano's (1995) two-sided test; a negative statistic favours `losses`.

    The variance is Newey and West's, over `hac_lags`. The small-sample correction and the
    Student's t are those of Harvey, Leybourne and Newbold (1997).
    """
    count = len(losses)
    if count < _FEWEST_SEPARATE_OUTCOMES * horizon:
        return _TOO_FEW
    if _has_constant_gap(losses, rival):
        return (
            _SAME
            if np.allclose(losses, rival, atol=0)
            else HypothesisTest(undefined="a constant gap")
        )
    differences = losses - rival
    centred = differences - differences.mean()
    lags = hac_lags(count, horizon)
    # Bartlett's weights are those of the squares of moving sums, which cannot add up below zero.
    variance = np.sum(np.convolve(centred, np.ones(lags + 1)) ** 2) / (lags + 1) / count
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = float(differences.mean() * math.sqrt(correction * count / variance))
    return HypothesisTest(statistic, float(2 * stdtr(count - 1, -abs(statistic))))


def hac_lags(count: int, horizon: int) -> int:
    """Newey and West's (1994) rule, plus twice the overlap, as Bartlett's weights discount it."""
    return int(4 * (count / 100) ** (2 / 9)) + 2 * (horizon - 1)


def wilcoxon(losses: Floats, rival: Floats, horizon: int = 1) -> HypothesisTest:
    """The two-sided signed-rank test, on outcomes that do not overlap.

    The statistic is the rank-biserial correlation: -1 when `losses` is always the lower, 1 when
    it is always the higher. It speaks of the typical bar, where Diebold-Mariano speaks of the mean.
    """
    from scipy import stats  # slow to import

    differences = (losses - rival)[::horizon]
    if len(differences) < _FEWEST_SEPARATE_OUTCOMES:
        return _TOO_FEW
    differences = differences[differences != 0]
    if not len(differences):
        return _SAME
    ranks = stats.rankdata(np.abs(differences))
    correlation = float(ranks @ np.sign(differences) / ranks.sum())
    return HypothesisTest(correlation, float(stats.wilcoxon(differences).pvalue))


def model_confidence_set(losses: Floats, horizon: int = 1, draws: int = 1000) -> Floats | None:
    """The p-value of each column of `losses`, after Hansen, Lunde and Nason (2011).

    The set that holds the best model with 90% confidence is the columns above 0.1. None where
    outcomes are too few, or a gap never varies. The bootstrap is seeded, so the result repeats.
    """
    from arch.bootstrap import MCS  # slow to import

    if len(losses) < 4 * _FEWEST_SEPARATE_OUTCOMES * horizon:
        return None
    # A block bootstrap keeps neighbours together anyway, so summing them first only saves time.
    group = math.ceil(len(losses) / _MOST_RESAMPLED_ROWS)
    sums = np.add.reduceat(losses, np.arange(0, len(losses), group))
    block = math.ceil(max(len(losses) ** (1 / 3), 2 * horizon) / group)

    # arch cannot tell twins apart, such as a lone model and its combination: they share a verdict.
    twin_of = [
        next(i for i, other in enumerate(sums.T) if np.allclose(column, other, rtol=1e-9, atol=0))
        for column in sums.T
    ]
    distinct, positions = np.unique(twin_of, return_inverse=True)
    if len(distinct) == 1:
        return np.ones(losses.shape[1])
    if any(_has_constant_gap(*pair) for pair in combinations(losses.T[distinct], 2)):
        return None
    procedure = MCS(sums[:, distinct], size=0.1, reps=draws, block_size=block, seed=0)
    procedure.compute()
    return np.asarray(procedure.pvalues.sort_index().to_numpy()[positions, 0], dtype=float)


def _has_constant_gap(losses: Floats, rival: Floats) -> bool:
    return bool(np.ptp(losses - rival) <= 1e-12 * np.abs(losses).max())
