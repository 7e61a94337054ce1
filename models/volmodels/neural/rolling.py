"""Coefficients of a GARCH model refitted on a rolling window, as Quintero (2019) feeds them."""

import math
from typing import cast

from volmodels.garch.form import GarchModel, Process
from volmodels.garch.refits import RollingEstimator
from volmodels.model import Bar, State
from volmodels.window import RollingWindow

WINDOW_BARS = 521

# Those that do not depend on the series' units. They are the last of an estimate's parameters.
COEFFICIENTS = {
    "ewma": ("decay",),
    "garch": ("alpha", "beta"),
    "gjr": ("alpha of rises", "alpha of falls", "beta"),
    "egarch": ("alpha", "gamma", "beta"),
}


class RollingCoefficients:
    def __init__(self, kind: str, seed: int, refit_every: int = 22) -> None:
        self._count = len(COEFFICIENTS[kind])
        self._window = RollingWindow(WINDOW_BARS, refit_every, seed, use_measures=False)
        self._estimator = RollingEstimator(GarchModel(cast(Process, kind)), prior=True)

    def update(self, bar: Bar) -> list[float]:
        """The coefficients once this bar has closed; NaN before the first fit."""
        if self._window.push(bar) and self._window.refit_due():
            self._estimator.refit(self._window)
        if self._estimator.estimate is None:
            return [math.nan] * self._count
        return list(self._estimator.estimate.parameters[-self._count :])

    def save(self) -> State:
        return {"window": self._window.save(), "refits": self._estimator.save()}

    def restore(self, state: State) -> None:
        self._window.restore(state["window"])
        self._estimator.restore(state["refits"])
