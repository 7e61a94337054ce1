"""Live HAR: regressions for a few horizons, refitted on a rolling window and interpolated."""

import math
from typing import Any

import numpy as np

from volmodels.compiled import brief
from volmodels.elementary import Singles
from volmodels.har.regression import SPANS, TERMS, refit, regressors, running_totals
from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.one_step import OneStepModel
from volmodels.window import RollingWindow, check_schedule

HORIZONS = np.array([1, 5, 22, 66])
_TOLERANCE = 0.03  # a refit stops after a step this small, in the logarithm of the forecasts

# The prior's coefficients, a row for each horizon: rounded means over currencies, stock indices,
# commodities and yields. The trend's coefficient is zero, as its sign differs between markets.
_TYPICAL_OF_SQUARES = np.array(
    [
        [0.08, 0.02, 0.18, 0.36, 0.31, 0.0],
        [0.12, 0.02, 0.16, 0.36, 0.30, 0.0],
        [0.16, 0.02, 0.14, 0.34, 0.28, 0.0],
        [0.22, 0.02, 0.12, 0.29, 0.25, 0.0],
    ]
)
_TYPICAL_OF_MEASURES = np.array(
    [
        [0.06, 0.20, 0.35, 0.24, 0.12, 0.0],
        [0.10, 0.15, 0.35, 0.25, 0.13, 0.0],
        [0.18, 0.12, 0.30, 0.28, 0.12, 0.0],
        [0.25, 0.09, 0.24, 0.30, 0.12, 0.0],
    ]
)
_TYPICAL = np.array([_TYPICAL_OF_SQUARES, _TYPICAL_OF_MEASURES])
# Outcomes overlap at longer horizons, so the data are less informative and the prior is stronger.
_PRIOR_WEIGHTS = np.outer([1.0, 2.0, 4.0, 8.0], [2000.0, 700.0, 700.0, 700.0, 700.0, 400.0])


class HarSpec(ModelSpec, frozen=True, kw_only=True):
    window: int = 1000
    refit_every: int = 22
    use_measures: bool = True

    def __post_init__(self) -> None:
        check_schedule(self.window, self.refit_every)

    def build(self, environment: Environment) -> "LiveHar":
        window = RollingWindow(self.window, self.refit_every, environment.seed, self.use_measures)
        return LiveHar(window)


class LiveHar(OneStepModel):
    def __init__(self, window: RollingWindow) -> None:
        self._window = window
        self._coefficients = _TYPICAL_OF_SQUARES.copy()
        self._level = 0.0  # the window's mean variance at the last refit
        self._measured = False
        self._failures = 0
        self._fitted_at = 0

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        window = self._window
        if bar is not None and window.push(bar) and window.refit_due() and not self._refit():
            self._failures += 1
        if not self._level:
            return False
        _fill_forecasts(
            window.changes,
            window.sizes,
            window.count,
            self._level,
            self._measured,
            self._coefficients,
            horizons,
            totals,
        )
        return True

    def _refit(self) -> bool:
        returns, measures = self._window.contents()
        coefficients = self._coefficients.copy()
        level, measured = refit(
            returns, measures, HORIZONS, _TYPICAL, _PRIOR_WEIGHTS, _TOLERANCE, coefficients
        )
        if not level:
            return False
        self._coefficients, self._level, self._measured = coefficients, level, measured
        self._fitted_at = self._window.count
        return True

    def details(self) -> dict[str, Any]:
        age = self._window.count - self._fitted_at
        return {"refit_failures": self._failures, "parameter_age": age}

    def save(self) -> State:
        return {
            "window": self._window.save(),
            "coefficients": self._coefficients,
            "level": self._level,
            "measured": self._measured,
            "failures": self._failures,
            "fitted_at": self._fitted_at,
        }

    def restore(self, state: State) -> None:
        self._window.restore(state["window"])
        self._coefficients, self._level = state["coefficients"], state["level"]
        self._measured = state["measured"]
        self._failures, self._fitted_at = state["failures"], state["fitted_at"]


@brief(allocates=True)
def _fill_forecasts(
    changes: Singles,
    sizes: Singles,
    count: int,
    level: float,
    measured: bool,
    coefficients: Floats,
    horizons: Integers,
    forecasts: Floats,
) -> None:
    """Between fitted horizons, each bar adds the same variance. Beyond the last, the variance
    per bar reverts to the window's mean.
    """
    bars = min(count, len(changes), SPANS[-1])
    latest, slot = np.empty((2, bars)), (count - bars) % len(changes)
    for t in range(bars):
        change, size = np.float64(changes[slot]), np.float64(sizes[slot])
        latest[0, t], latest[1, t] = change, size * size if size >= 0 else change * change
        slot = slot + 1 if slot + 1 < len(changes) else 0
    terms = regressors(running_totals(latest[0], latest[1], level), measured, bars - 1)

    highest = 0.0
    for i in range(1, TERMS - 1):
        highest = max(highest, terms[i, 0])

    done, reached, total, rate = 0, 0, 0.0, 0.0
    for row in range(len(HORIZONS)):
        fitted = 0.0
        for i in range(TERMS):
            fitted += coefficients[row, i] * terms[i, 0]
        # When a peg breaks, the terms are far outside the sample, so limit the extrapolation.
        mean = math.exp(min(fitted, highest + 0.7))
        # The regressions are separate, so make sure that a longer horizon holds more variance.
        rate = max((mean * HORIZONS[row] - total) / (HORIZONS[row] - reached), 0.25 * mean)
        while done < len(horizons) and horizons[done] <= HORIZONS[row]:
            forecasts[done] = level * (total + rate * (horizons[done] - reached))
            done += 1
        total, reached = total + rate * (HORIZONS[row] - reached), HORIZONS[row]
    for n in range(done, len(horizons)):
        beyond = horizons[n] - reached
        decaying = reached * (1 - math.exp(-beyond / reached))
        forecasts[n] = level * (total + beyond + (rate - 1) * decaying)
