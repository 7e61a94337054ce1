"""The models of one series as one: updated together, combined, and turned into risk figures."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from volmodels.combination import Combination
from volmodels.model import Bar, Environment, Integers, ModelSpec, State, VarianceModel
from volmodels.risk import FilteredHistory

_FAILURES_BEFORE_RESTART = 3


class Member(NamedTuple):
    name: str
    spec: ModelSpec
    weight: float
    recipe: str  # saved state is taken up only under the same recipe


class Recipe(NamedTuple):
    members: Sequence[Member]
    horizons: Integers  # ascending from 1
    risk_points: Sequence[tuple[float, int]]  # (level, horizon)


class MemberOutlook(msgspec.Struct, gc=False):
    name: str
    volatilities: list[float]
    weight: float
    details: dict[str, Any] | None


class Outlook(msgspec.Struct, gc=False):
    volatilities: list[float] | None  # combined, by horizon; None while no model is ready
    members: list[MemberOutlook]
    risk: list[list[float]]  # by risk point: VaR and ES long, VaR and ES short
    failed: list[str]


class Ensemble:
    """A model that raises, or forecasts nonsense, is left out and named. It stops nothing."""

    def __init__(self, recipe: Recipe, environment: Environment) -> None:
        self._recipe = recipe
        self._environment = environment
        self._models = [self._build(member) for member in recipe.members]
        self._names = names = [member.name for member in recipe.members]
        self._combination = Combination(names, [m.weight for m in recipe.members], recipe.horizons)
        self._variances = np.empty((len(names), len(recipe.horizons)))
        self._history = FilteredHistory(recipe.horizons, recipe.risk_points)
        self._failing: dict[str, int] = {}  # for how many bars in a row
        self.failures: dict[str, int] = {}

    def update(self, bar: Bar) -> Outlook:
        self._history.add(self._combination.learn(bar.change))
        broken = []
        for model in self._models:
            try:
                model.update(bar)
            except Exception:
                broken.append(self._names[self._models.index(model)])
        outlook = self._look(broken)
        if outlook.failed or self._failing:
            self._count_failures(outlook.failed)
        return outlook

    def outlook(self) -> Outlook:
        """The forecasts as they stand, without a new bar."""
        return self._look(list(self._failing))

    def losses(self) -> dict[str, float]:
        return self._combination.losses()

    def save(self) -> State:
        pairs = zip(self._recipe.members, self._models, strict=True)
        return {
            "models": {member.name: [member.recipe, model.save()] for member, model in pairs},
            "combination": self._combination.save(),
            "risk": self._history.save(),
            "failing": self._failing,
            "failures": self.failures,
        }

    def restore(self, state: State) -> None:
        """A model that is new, or whose recipe has changed, warms up from the history."""
        for place, member in enumerate(self._recipe.members):
            recipe, saved = state["models"].get(member.name, (None, None))
            if recipe == member.recipe:
                self._models[place].restore(saved)
                for counts, key in ((self._failing, "failing"), (self.failures, "failures")):
                    if member.name in state[key]:
                        counts[member.name] = state[key][member.name]
            else:
                self._models[place] = self._warm_up(member)
        self._combination.restore(state["combination"])
        self._history.restore(state["risk"])

    def _look(self, broken: list[str]) -> Outlook:
        horizons, variances, ready = self._recipe.horizons, self._variances, []
        variances.fill(math.nan)
        for place, model in enumerate(self._models):
            name = self._names[place]
            if name in broken:
                continue
            try:
                forecast = model.forecast(horizons)
                if forecast is not None:
                    details = model.details()
                    variances[place] = forecast
                    ready.append((place, name, details))
            except Exception:
                broken.append(name)

        table, weight_array = self._combination.blend(variances)
        rows, weights = table.tolist(), weight_array.tolist()
        outlooks = []
        for place, name, details in ready:
            if math.isnan(rows[place][0]):
                broken.append(name)
            else:
                outlooks.append(MemberOutlook(name, rows[place], weights[place], details))
        if math.isnan(rows[-1][0]):
            return Outlook(None, outlooks, [], sorted(broken))
        risk = self._history.measures(table[-1]).tolist()
        return Outlook(rows[-1], outlooks, risk, sorted(broken))

    def _count_failures(self, failed: list[str]) -> None:
        self._failing = {name: self._failing.get(name, 0) + 1 for name in failed}
        for place, member in enumerate(self._recipe.members):
            if member.name in failed:
                self.failures[member.name] = self.failures.get(member.name, 0) + 1
                # A recursion that holds a NaN never heals.
                if self._failing[member.name] % _FAILURES_BEFORE_RESTART == 0:
                    self._models[place] = self._build(member)

    def _build(self, member: Member, **changes: Any) -> VarianceModel:
        environment = msgspec.structs.replace(self._environment, name=member.name, **changes)
        return member.spec.build(environment)

    def _warm_up(self, member: Member) -> VarianceModel:
        past: list[Bar] = []
        pupil, model = self._build(member, history=lambda: past), self._build(member)
        try:
            for bar in self._environment.history():
                pupil.update(bar)
                past.append(bar)
        except Exception:
            self.failures[member.name] = 1
        else:
            model.restore(pupil.save())
        return model
