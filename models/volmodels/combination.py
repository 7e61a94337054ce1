"""The combined forecast: for each horizon, a weighted mean of the models' variances.

Weights follow the gradient of the combination's QLIKE (Kivinen and Warmuth, 1997). With outcome x,
combined forecast f and model forecast f_m, each matured forecast adds (x/f - 1)(f_m/f - 1) to the
model's score, and the weight is the prior times exp(rate × score). Scores fade, which pulls the
weights back to the prior. A model earns weight for what it adds to the others.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from volmodels.compiled import brief, inner
from volmodels.model import Floats, Integers, State

_RATE = 0.1  # divided by the square root of the horizon, whose outcomes overlap
_FADE = 0.999
_LARGEST_SURPRISE = 10.0  # so that one crash does not settle the weights for years
_LOSS_SPAN = 250


class Combination:
    def __init__(self, names: Sequence[str], priors: Sequence[float], horizons: Integers) -> None:
        self._names = list(names)
        self._priors = np.array(priors, dtype=np.float64)
        self._horizons = horizons
        self._count = 0
        # The last axis of these holds the models, and then their combination.
        shape = (len(horizons), len(names) + 1)
        self._changes = np.zeros(horizons[-1])  # a ring of the latest returns
        self._pending = np.full((horizons[-1], *shape), np.nan, np.float32)  # of volatilities
        self._scores = np.zeros(shape)
        self._losses = np.zeros((2, shape[1]))  # one-bar QLIKE: its running mean, and its count
        # Each update overwrites these. NaN stands where there is no figure.
        self.standardized = np.empty(len(horizons))  # the summed return over its forecast
        self.volatilities = np.empty(shape[::-1])
        self.weights = np.empty(len(names))  # at the first horizon

    def update(self, change: float, variances: Floats) -> None:
        """Scores the forecasts that a return completes, unless it is NaN. Then combines new ones.

        `variances` are by (model, horizon). A model is left out unless all are finite and positive.
        """
        self._count += not math.isnan(change)
        _update(
            change,
            variances,
            self._count,
            self._priors,
            self._horizons,
            self._changes,
            self._pending,
            self._scores,
            self._losses,
            self.standardized,
            self.volatilities,
            self.weights,
        )

    def losses(self) -> dict[str, float]:
        """The one-bar QLIKE of each model and of "combined", over about the last 250 bars."""
        named = zip([*self._names, "combined"], *self._losses.tolist(), strict=True)
        return {name: loss for name, loss, count in named if count}

    def save(self) -> State:
        return {
            "names": self._names,
            "horizons": self._horizons.tolist(),
            "count": self._count,
            "changes": self._changes,
            "waiting": self._pending,
            "scores": self._scores,
            "losses": self._losses,
        }

    def restore(self, state: State) -> None:
        """What was learned of a model and horizon carries over to any set that still has them."""
        self._count = state["count"]
        horizons = self._horizons.tolist()
        if state["names"] == self._names and state["horizons"] == horizons:
            self._changes, self._pending = state["changes"], state["waiting"]
            self._scores, self._losses = state["scores"], state["losses"]
            return
        for old, name in enumerate(state["names"]):
            if name in self._names:
                new = self._names.index(name)
                self._losses[:, new] = state["losses"][:, old]
                for row, horizon in enumerate(state["horizons"]):
                    if horizon in horizons:
                        self._scores[horizons.index(horizon), new] = state["scores"][row, old]


@brief()
def _update(
    change: float,
    variances: Floats,
    count: int,
    priors: Floats,
    horizons: Integers,
    changes: Floats,
    pending: NDArray[np.float32],
    scores: Floats,
    losses: Floats,
    standardized: Floats,
    volatilities: Floats,
    weights: Floats,
) -> None:
    if not math.isnan(change):
        changes[count % len(changes)] = change
        _score_matured(count, horizons, changes, pending, scores, losses, standardized)
    _blend(variances, priors, horizons, scores, volatilities, weights)
    for row in range(len(horizons)):
        for model in range(len(volatilities)):
            pending[count % len(pending), row, model] = volatilities[model, row]


@inner()
def _score_matured(
    count: int,
    horizons: Integers,
    changes: Floats,
    pending: NDArray[np.float32],
    scores: Floats,
    losses: Floats,
    standardized: Floats,
) -> None:
    size, last = len(changes), scores.shape[1] - 1
    total, squares, summed = 0.0, 0.0, 0
    for row in range(len(horizons)):
        while summed < horizons[row]:
            change = changes[(count - summed) % size]
            total += change
            squares += change * change
            summed += 1
        made = pending[(count - horizons[row]) % size, row]
        combined = float(made[last]) ** 2
        standardized[row] = total / made[last]
        for model in range(last + 1):
            variance = float(made[model]) ** 2
            if not (variance > 0 and combined > 0):
                continue
            surprise = min(squares / combined, _LARGEST_SURPRISE) - 1
            scores[row, model] *= _FADE
            scores[row, model] += surprise * (min(variance / combined, 3.0) - 1)
            if row == 0 and squares > 0:
                ratio = squares / variance
                losses[1, model] = min(losses[1, model] + 1, _LOSS_SPAN)
                loss = ratio - math.log(ratio) - 1
                losses[0, model] += (loss - losses[0, model]) / losses[1, model]


@inner()
def _blend(
    variances: Floats,
    priors: Floats,
    horizons: Integers,
    scores: Floats,
    volatilities: Floats,
    weights: Floats,
) -> None:
    models = len(priors)
    for model in range(models):
        is_usable = True
        for row in range(len(horizons)):
            # The bounds keep a volatility within what the ring of 32-bit floats can hold.
            is_usable &= 1e-70 < variances[model, row] < 1e70
        for row in range(len(horizons)):
            volatilities[model, row] = math.sqrt(variances[model, row]) if is_usable else math.nan
    for row in range(len(horizons) - 1, -1, -1):  # ends with the weights of the first horizon
        rate = _RATE / math.sqrt(horizons[row])
        total, mean = 0.0, 0.0
        for model in range(models):
            weights[model] = 0.0
            if not math.isnan(volatilities[model, row]):
                tilt = min(max(rate * scores[row, model], -3.0), 3.0)
                weights[model] = priors[model] * math.exp(tilt)
                total += weights[model]
                mean += weights[model] * variances[model, row]
        volatilities[models, row] = math.sqrt(mean / total)
        for model in range(models):
            weights[model] = weights[model] / total if total > 0 else 0.0
