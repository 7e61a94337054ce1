"""Live GARCH, GJR and EGARCH: one step of the recursion a bar, and periodic refits."""

import math
from typing import Any

import numpy as np

from volmodels.garch.forecast import advance_and_forecast, final_state
from volmodels.garch.form import Distribution, GarchModel, Process, form_of
from volmodels.garch.refits import RollingEstimator
from volmodels.garch.rows import pack
from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.one_step import OneStepModel
from volmodels.window import RollingWindow, check_schedule


class _FamilySpec(ModelSpec, frozen=True, kw_only=True):
    distribution: Distribution = "t"
    constant: bool = False
    ar: int = 0
    ma: int = 0
    window: int = 1000
    refit_every: int = 22
    prior: bool = True
    use_measures: bool = True

    def __post_init__(self) -> None:
        check_schedule(self.window, self.refit_every)
        self.model()

    def model(self) -> GarchModel:
        raise NotImplementedError

    def _model(self, process: Process, p: int, q: int) -> GarchModel:
        return GarchModel(process, self.distribution, p, q, self.constant, self.ar, self.ma)

    def build(self, environment: Environment) -> "LiveGarch":
        window = RollingWindow(self.window, self.refit_every, environment.seed, self.use_measures)
        return LiveGarch(self.model(), window, self.prior)


class GarchSpec(_FamilySpec, frozen=True, kw_only=True):
    p: int = 1
    q: int = 1

    def model(self) -> GarchModel:
        return self._model("garch", self.p, self.q)


class GjrSpec(GarchSpec, frozen=True, kw_only=True):
    def model(self) -> GarchModel:
        return self._model("gjr", self.p, self.q)


class EgarchSpec(_FamilySpec, frozen=True, kw_only=True):
    def model(self) -> GarchModel:
        return self._model("egarch", 1, 1)


class LiveGarch(OneStepModel):
    def __init__(self, model: GarchModel, window: RollingWindow, prior: bool) -> None:
        self._form = pack(form_of(model))
        self._estimator = RollingEstimator(model, window, prior)
        self._memory = self._stats = np.empty(0)

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        estimator, window, change = self._estimator, self._estimator.window, math.nan
        if bar is not None and window.push(bar):
            if window.refit_due() and (fit := estimator.refit()):
                self._memory, self._stats = final_state(fit)
            else:
                change = bar.change
        estimate = estimator.estimate
        if estimate is None:
            return False
        advance_and_forecast(
            self._form,
            estimate.parameters,
            estimate.scale,
            self._memory,
            self._stats,
            change,
            window.measure,
            horizons,
            totals,
        )
        return True

    def details(self) -> dict[str, Any]:
        return self._estimator.details()

    def save(self) -> State:
        return {**self._estimator.save(), "memory": self._memory, "outlook": self._stats}

    def restore(self, state: State) -> None:
        self._estimator.restore(state)
        self._memory, self._stats = state["memory"], state["outlook"]
