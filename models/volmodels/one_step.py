"""A faster form of the model interface, for models whose step is compiled.

Such a model spends more time in calls, and in making small arrays, than in its arithmetic. So it
updates and forecasts in one call, and writes into an array that it is given.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from volmodels.model import Bar, Floats, Integers, State, VarianceModel

_NEXT_BAR = np.array([1])


class OneStepModel(VarianceModel):
    """Derives `update` and `forecast` of `VarianceModel` from `step`."""

    @abstractmethod
    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        """Updates the model if there is a bar. Writes its forecast, or returns False for none."""

    def update(self, bar: Bar) -> None:
        self.step(bar, _NEXT_BAR, np.empty(1))

    def forecast(self, horizons: Integers) -> Floats | None:
        totals = np.empty(len(horizons))
        return totals if self.step(None, horizons, totals) else None


class Adapter(OneStepModel):
    """Gives `step` to a model that has only the methods of `VarianceModel`."""

    def __init__(self, model: VarianceModel) -> None:
        self._model = model

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        if bar is not None:
            self._model.update(bar)
        forecast = self._model.forecast(horizons)
        if forecast is not None:
            totals[:] = forecast
        return forecast is not None

    def details(self) -> dict[str, Any] | None:
        return self._model.details()

    def save(self) -> State:
        return self._model.save()

    def restore(self, state: State) -> None:
        self._model.restore(state)
