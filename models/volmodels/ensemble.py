"""The models of one series together: updated, combined, and turned into risk figures."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from volmodels.combination import Combination
from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.one_step import Adapter, OneStepModel
from volmodels.risk import FilteredHistory

_FAILURES_BEFORE_RESTART = 3


class Member(NamedTuple):
    name: str
    spec: ModelSpec
    weight: float
    settings_key: str  # saved state is restored only if it has the same key


class EnsembleConfig(msgspec.Struct, frozen=True):
    members: Sequence[Member]
    horizons: Integers  # ascending from 1
    risk_points: Sequence[tuple[float, int]]  # (level, horizon)


class EnsembleForecast(msgspec.Struct, gc=False):
    volatilities: list[float] | None  # combined, by horizon; None while no model is ready
    risk: list[list[float]]  # VaR and ES long, then VaR and ES short, each by risk point
    failed: list[str]
    # These have an entry for each model that has a forecast.
    names: list[str]
    by_model: list[list[float]]  # volatilities
    weights: list[float]
    details: list[dict[str, Any] | None]


class Ensemble:
    """A model that raises or gives an invalid forecast is left out, and the others go on.

    `on_error` gets the name of such a model, and the cause.
    """

    def __init__(
        self,
        config: EnsembleConfig,
        environment: Environment,
        on_error: Callable[[str, Exception], None],
    ) -> None:
        self._config = config
        self._on_error = on_error
        self._environment = environment
        self._models = [self._build(member) for member in config.members]
        self._names = names = [member.name for member in config.members]
        self._combination = Combination(names, [m.weight for m in config.members], config.horizons)
        self._variances = np.empty((len(names), len(config.horizons)))
        self._rows, self._combined = list(self._variances), self._combination.volatilities[-1]
        self._history = FilteredHistory(config.horizons, config.risk_points)
        self._failing: dict[str, int] = {}  # for how many bars in a row
        self.failures: dict[str, int] = {}

    def update(self, bar: Bar, scales: Floats | None = None) -> EnsembleForecast:
        """`scales` were applied, by horizon, to the forecasts that the bar completes."""
        result = self._step(bar, scales, [])
        if result.failed or self._failing:
            self._count_failures(result.failed)
        return result

    def forecast(self) -> EnsembleForecast:
        """The current forecasts, without a new bar."""
        return self._step(None, None, list(self._failing))

    def losses(self) -> dict[str, float]:
        return self._combination.losses()

    def save(self) -> State:
        pairs = zip(self._config.members, self._models, strict=True)
        return {
            "models": {member.name: [member.settings_key, model.save()] for member, model in pairs},
            "combination": self._combination.save(),
            "risk": self._history.save(),
            "failing": self._failing,
            "failures": self.failures,
        }

    def restore(self, state: State) -> None:
        """A model that is new, has other settings or fails to load warms up from the history."""
        for index, member in enumerate(self._config.members):
            key, saved = state["models"].get(member.name, (None, None))
            if key == member.settings_key and self._restore_model(index, saved):
                for counts, field in ((self._failing, "failing"), (self.failures, "failures")):
                    if member.name in state[field]:
                        counts[member.name] = state[field][member.name]
            else:
                self._models[index] = self._warm_up(member)
        self._combination.restore(state["combination"])
        self._history.restore(state["risk"])

    def _restore_model(self, index: int, saved: State) -> bool:
        try:
            self._models[index].restore(saved)
        except Exception as error:
            self.failures[self._names[index]] = 1
            self._on_error(self._names[index], error)
            return False
        return True

    def _step(self, bar: Bar | None, scales: Floats | None, failed: list[str]) -> EnsembleForecast:
        """Updates each model with the bar, if there is one. Models in `failed` are left out."""
        horizons, names, combination = self._config.horizons, self._names, self._combination
        details: dict[int, dict[str, Any] | None] = {}  # of the models that gave a forecast
        for index, model in enumerate(self._models):
            row = self._rows[index]
            try:
                is_skipped = bar is None and names[index] in failed
                if not is_skipped and model.step(bar, horizons, row):
                    details[index] = model.details()
                    continue
            except Exception as error:
                failed.append(names[index])
                self._on_error(names[index], error)
            row.fill(math.nan)

        combination.update(math.nan if bar is None else bar.change, self._variances)
        standardized = None if bar is None else combination.standardized
        if standardized is not None and scales is not None:
            standardized /= scales
        risk = self._history.update(standardized, self._combined)
        rows, weights = combination.volatilities.tolist(), combination.weights.tolist()
        combined = rows.pop()
        if 0.0 in weights:  # then some model may have no forecast, or an invalid one
            for index in [index for index in details if math.isnan(rows[index][0])]:
                del details[index]
                failed.append(names[index])
                invalid = f"its variances are {self._rows[index].tolist()}"
                self._on_error(names[index], ArithmeticError(invalid))
            names = [names[index] for index in details]
            rows, weights = ([each[index] for index in details] for each in (rows, weights))
            failed.sort()
        if math.isnan(combined[0]):
            combined, risk = None, []
        return EnsembleForecast(combined, risk, failed, names, rows, weights, [*details.values()])

    def _count_failures(self, failed: list[str]) -> None:
        self._failing = {name: self._failing.get(name, 0) + 1 for name in failed}
        for index, member in enumerate(self._config.members):
            if member.name in failed:
                self.failures[member.name] = self.failures.get(member.name, 0) + 1
                # A recursion that holds a NaN never recovers.
                if self._failing[member.name] % _FAILURES_BEFORE_RESTART == 0:
                    self._models[index] = self._build(member)

    def _build(self, member: Member, **changes: Any) -> OneStepModel:
        environment = msgspec.structs.replace(self._environment, name=member.name, **changes)
        model = member.spec.build(environment)
        return model if isinstance(model, OneStepModel) else Adapter(model)

    def _warm_up(self, member: Member) -> OneStepModel:
        past: list[Bar] = []
        warming, model = self._build(member, history=lambda: past), self._build(member)
        try:
            for bar in self._environment.history():
                warming.update(bar)
                past.append(bar)
            model.restore(warming.save())
        except Exception as error:
            self.failures[member.name] = 1
            self._on_error(member.name, error)
            return self._build(member)
        return model
