"""Adapts a trained network to a stream, by a linear correction to its output layer.

The correction minimizes QLIKE, with a ridge penalty toward the network as it was. In logs that is a
gamma regression, whose Fisher information is X'X. So two running sums hold all that was learned,
from many more bars than any log keeps. Bars are scored before they are learned from, and a horizon
is corrected only while this track record shows a gain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from volmodels.elementary import Singles
from volmodels.errors import DataError
from volmodels.model import Floats, Integers
from volmodels.neural.champion_challenger import HORIZONS, ChallengerScore, bars_through
from volmodels.neural.description import WARM_UP_BARS
from volmodels.neural.inputs import InputTable
from volmodels.neural.layers import KNOTS, OUTPUT_LIMIT
from volmodels.neural.samples import outcomes, ratio_qlike
from volmodels.neural.serving import ServedNetwork
from volmodels.neural.weights import Weights

_LONGEST = int(HORIZONS[-1])
_YOUNG_BARS = 60  # a series' first bars are skipped: its inputs have not settled yet
_RIDGE = np.array([5e3, 2e4, 4e4])  # in bars, by horizon: longer outcomes overlap more
_UNIT_SCALE = 3.0  # brings the hidden units near the unit variance of the inputs
_LARGEST_RATIO = 50.0  # of an outcome to its forecast, so that one wrong price does not decide
_LEARNING_SPAN = 100_000  # bars, as are the spans below
_RECORD_SPANS = np.array([[50_000], [500]])  # the long record promotes; the recent one rolls back

# In bars, by horizon. A forecast of many bars that is biased low wins until the next crash, so its
# record must hold rare outcomes: 20 years of daily bars, or 17 days of 5-minute ones.
_SHORTEST_RECORD = np.array([250, 5000, 5000])
_PROMOTION_T, _RETENTION_T, _ROLLBACK_T = 1.0, 0.5, -2.33


class Observations(NamedTuple):
    """One series' bars whose outcomes are known."""

    times: Integers
    features: Singles  # (bar, feature): a constant, the inputs, and every member's hidden units
    ratios: Floats  # (bar, horizon): the outcome over the network's own forecast


def observations(network: ServedNetwork, table: InputTable, after: int) -> Observations:
    first = max(bars_through(table.times, after), _YOUNG_BARS)
    start = max(first - WARM_UP_BARS, 0)
    inputs, units, outputs = (part[first - start :] for part in network.trace(table.rows[start:]))
    scales = np.where(table.scales > 0, table.scales, np.nan)[first:]
    logs = outputs[:, : len(HORIZONS)].clip(-OUTPUT_LIMIT, OUTPUT_LIMIT)
    ratios = outcomes(table.changes, HORIZONS)[first:] / (np.outer(scales, HORIZONS) * np.exp(logs))
    features = np.hstack([np.ones_like(inputs[:, :1]), inputs, _UNIT_SCALE * units])
    known = np.isfinite(ratios).all(axis=1)
    return Observations(table.times[first:][known], features[known], ratios[known])


@dataclass
class Adaptation:
    """What has been learned so far, and how well it forecast the bars that came next."""

    information: Floats  # (feature, feature): X'X
    moments: Floats  # (feature, horizon): X'z, for the working response z of Fisher scoring
    coefficients: Floats  # (the latest or the one before, feature, horizon)
    # (sum, long or recent, horizon): of the QLIKE saved, its squares, the network's own, and bars
    record: Floats

    @classmethod
    def start(cls, network: ServedNetwork) -> Self:
        description, horizons = network.description, len(HORIZONS)
        size = 1 + network.inputs + description.members * description.units[-1]
        shapes = (size, size), (size, horizons), (2, size, horizons), (4, 2, horizons)
        return cls(*map(np.zeros, shapes))

    @classmethod
    def decode(cls, network: ServedNetwork, stored: bytes) -> Self:
        blank = list(vars(cls.start(network)).values())
        ends = np.cumsum([part.size for part in blank])
        if len(stored) != 8 * ends[-1] or not np.isfinite(np.frombuffer(stored, "<f8")).all():
            raise DataError("What the network had learned is damaged.")
        parts = np.split(np.frombuffer(stored, "<f8").copy(), ends[:-1])
        return cls(*(part.reshape(like.shape) for part, like in zip(parts, blank, strict=True)))

    def encode(self) -> bytes:
        return b"".join(part.astype("<f8").tobytes() for part in vars(self).values())

    def learn(self, series: Sequence[Observations], after: int, ends: Integers) -> None:
        """Scores a block of bars, which end at the times `ends`, and then learns from it."""
        parts = [
            slice(bars_through(s.times, after), bars_through(s.times, ends[-1])) for s in series
        ]
        times, features, ratios = (
            np.concatenate([column[part] for column, part in zip(columns, parts, strict=True)])
            for columns in zip(*series, strict=True)
        )
        if not len(times):
            return
        features = features.astype(float)
        # Series move together, so all of them in one period count as one bar.
        weight = min(len(ends) / len(times), 1.0)
        periods = np.searchsorted(ends, times)
        latest, earlier = features @ self.coefficients
        if self.coefficients[1].any():
            # The latest coefficients have seen the outcomes of the block's first bars.
            unseen = np.where(periods[:, None] < _LONGEST, earlier, latest)
            self._score(periods, ratios, unseen, weight)

        responses = latest + np.minimum(ratios * np.exp(-latest), _LARGEST_RATIO) - 1
        fade = math.exp(-len(ends) / _LEARNING_SPAN)
        self.information = fade * self.information + weight * (features.T @ features)
        self.moments = fade * self.moments + weight * (features.T @ responses)
        penalized = self.information + _RIDGE[:, None, None] * np.eye(len(self.information))
        solved = np.linalg.solve(penalized, self.moments.T[..., None])[..., 0].T
        self.coefficients = np.stack([solved, self.coefficients[0]])

    def proven_horizons(self, in_use: Sequence[int], min_gain: float) -> tuple[int, ...]:
        """The horizons to correct. It takes less evidence to keep one than to start."""
        (long_t, recent_t), bars = self._t_statistics(), self.record[3, 0]
        starts = (long_t > _PROMOTION_T) & (self._gains() > min_gain) & (recent_t > 0)
        stays = (long_t > _RETENTION_T) & (recent_t > _ROLLBACK_T)
        starts &= bars >= _SHORTEST_RECORD
        return tuple(HORIZONS[np.where(np.isin(HORIZONS, in_use), stays, starts)].tolist())

    def score(self, symbols: int) -> ChallengerScore | None:
        """The long record, with the highest of its t statistics. None before any bar is scored."""
        if not self.record[2, 0].all():
            return None
        ratios = 1 - self._gains()
        return ChallengerScore(
            ratios=dict(zip(HORIZONS.tolist(), ratios.tolist(), strict=True)),
            gain=-math.expm1(np.log(ratios).mean()),
            t_statistic=float(self._t_statistics()[0].max()),
            symbols=symbols,
            bars=round(self.record[3, 0, 0]),
        )

    def applied_to(self, weights: Weights, horizons: Sequence[int]) -> Weights:
        """Ordinary weights, with the correction at these horizons added to their output layers."""
        corrections = np.zeros((len(KNOTS), len(self.moments)))
        for knot, horizon in enumerate(KNOTS):
            if horizon in horizons:
                corrections[knot] = self.coefficients[0, :, knot]
            elif horizon > _LONGEST:  # only its first bars are corrected
                corrections[knot] = corrections[knot - 1] * KNOTS[knot - 1] / horizon
        constant, inputs, units = np.split(corrections, [1, 1 + len(weights.center)], axis=1)
        members = weights.description.members  # their outputs are averaged
        by_member = units.reshape(len(KNOTS), members, -1).swapaxes(0, 1)
        changes = {
            "skip.bias": constant[:, 0],
            "skip.weight": inputs,
            "output.weight": members * _UNIT_SCALE * by_member,
        }
        old = weights.parameters
        new = {name: (old[name] + change).astype(np.float32) for name, change in changes.items()}
        return replace(weights, parameters={**old, **new})

    def _score(self, periods: Integers, ratios: Floats, corrections: Floats, weight: float) -> None:
        capped = np.minimum(ratios, _LARGEST_RATIO)
        own = weight * np.nan_to_num(ratio_qlike(capped))
        saved = own - weight * np.nan_to_num(ratio_qlike(capped * np.exp(-corrections)))
        bars = int(periods.max()) + 1
        # Outcomes overlap, so the variance comes from sums over twice the horizon, or more.
        squares = [
            np.sum(np.bincount(periods * max(bars // (2 * horizon), 1) // bars, column) ** 2)
            for horizon, column in zip(HORIZONS, saved.T, strict=True)
        ]
        fade = np.exp(-bars / _RECORD_SPANS)
        sums = np.array([saved.sum(axis=0), squares, own.sum(axis=0), [bars] * len(HORIZONS)])
        self.record = np.array([fade, fade**2, fade, fade]) * self.record + sums[:, None]

    def _gains(self) -> Floats:
        gains: Floats = self.record[0, 0] / (self.record[2, 0] + 1e-12)
        return gains

    def _t_statistics(self) -> Floats:
        statistics: Floats = self.record[0] / np.sqrt(self.record[1] + 1e-24)
        return statistics
