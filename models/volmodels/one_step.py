"""A faster form of the model interface, for models whose step is compiled.

Such a model spends more time in calls, and in making small arrays, than in its arithmetic. So it
updates and forecasts in one call, and writes into an array that it is given.
"""

import numpy as np

from volmodels.model import Bar, Floats, Integers, VarianceModel

_NEXT_BAR = np.array([1])


class OneStepModel:
    """Derives `update` and `forecast` of `VarianceModel` from `step`."""

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        """Updates the model if there is a bar. Writes its forecast, or returns False for none."""
        raise NotImplementedError

    def update(self, bar: Bar) -> None:
        self.step(bar, _NEXT_BAR, np.empty(1))

    def forecast(self, horizons: Integers) -> Floats | None:
        totals = np.empty(len(horizons))
        return totals if self.step(None, horizons, totals) else None


def step_plain(model: VarianceModel, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
    """`step` for any other model."""
    if bar is not None:
        model.update(bar)
    forecast = model.forecast(horizons)
    if forecast is not None:
        totals[:] = forecast
    return forecast is not None
