"""Live GARCH, GJR and EGARCH: one step of the recursion a bar, and a refit now and then."""

from typing import Any

import numpy as np

from volmodels.garch.forecast import advance, look_ahead, memory_of, outlook_of, pack
from volmodels.garch.form import Distribution, GarchModel, form_of
from volmodels.garch.refits import Refits
from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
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

    def build(self, environment: Environment) -> "LiveGarch":
        window = RollingWindow(self.window, self.refit_every, environment.seed, self.use_measures)
        return LiveGarch(self.model(), window, self.prior)


class GarchSpec(_FamilySpec, frozen=True, kw_only=True):
    p: int = 1
    q: int = 1

    def model(self) -> GarchModel:
        return GarchModel(
            "garch", self.distribution, self.p, self.q, self.constant, self.ar, self.ma
        )


class GjrSpec(GarchSpec, frozen=True, kw_only=True):
    def model(self) -> GarchModel:
        return GarchModel("gjr", self.distribution, self.p, self.q, self.constant, self.ar, self.ma)


class EgarchSpec(_FamilySpec, frozen=True, kw_only=True):
    def model(self) -> GarchModel:
        return GarchModel("egarch", self.distribution, 1, 1, self.constant, self.ar, self.ma)


class LiveGarch:
    def __init__(self, model: GarchModel, window: RollingWindow, prior: bool) -> None:
        self._form = pack(form_of(model))
        self._window = window
        self._refits = Refits(model, prior)
        self._memory = self._outlook = np.empty(0)

    def update(self, bar: Bar) -> None:
        window = self._window
        if not window.push(bar):
            return
        if window.refit_due() and (fit := self._refits.refit(window)):
            self._memory, self._outlook = memory_of(fit), outlook_of(fit)
        elif (estimate := self._refits.estimate) is not None:
            scale = estimate.scale
            change, measure = bar.change / scale, window.measure / (scale * scale)
            advance(self._form, estimate.parameters, self._memory, change, measure)

    def forecast(self, horizons: Integers) -> Floats | None:
        estimate = self._refits.estimate
        if estimate is None:
            return None
        totals, unit = np.empty(len(horizons)), estimate.scale * estimate.scale
        look_ahead(
            self._form, estimate.parameters, self._memory, self._outlook, unit, horizons, totals
        )
        return totals

    def details(self) -> dict[str, Any]:
        return self._refits.details(self._window)

    def save(self) -> State:
        return {
            "window": self._window.save(),
            "refits": self._refits.save(),
            "memory": self._memory,
            "outlook": self._outlook,
        }

    def restore(self, state: State) -> None:
        self._window.restore(state["window"])
        self._refits.restore(state["refits"])
        self._memory, self._outlook = state["memory"], state["outlook"]
