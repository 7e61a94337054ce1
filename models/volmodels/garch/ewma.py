"""Live EWMA: h' = λh + (1 - λ)x, and the same variance for every bar ahead."""

from typing import Any, Literal

from volmodels.compiled import brief
from volmodels.garch.form import GarchModel
from volmodels.garch.refits import RollingEstimator
from volmodels.measures import VarianceMeasure
from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.one_step import OneStepModel
from volmodels.window import FIRST_FORECAST, LONGEST_FLAT_RUN, RollingWindow, check_schedule

_RISKMETRICS = 0.94
_FIRST_FORECAST = FIRST_FORECAST // 2  # it has no parameter to learn first


class EwmaSpec(ModelSpec, frozen=True, kw_only=True):
    decay: float | Literal["estimated"] = _RISKMETRICS
    window: int = 1000  # these two apply only to an estimated decay
    refit_every: int = 22
    use_measures: bool = True

    def __post_init__(self) -> None:
        check_schedule(self.window, self.refit_every)
        if self.decay != "estimated":
            GarchModel("ewma", decay=self.decay)

    def build(self, environment: Environment) -> "Ewma | EstimatedEwma":
        if self.decay != "estimated":
            return Ewma(self.decay, self.use_measures)
        window = RollingWindow(self.window, self.refit_every, environment.seed, self.use_measures)
        return EstimatedEwma(Ewma(_RISKMETRICS, self.use_measures), window)


class Ewma(OneStepModel):
    """Divides by the sum of the weights so far, so no starting value is needed.

    Long runs of zero returns are skipped, as in a `RollingWindow`.
    """

    def __init__(self, decay: float, use_measures: bool) -> None:
        self.decay = decay
        self._measures = VarianceMeasure() if use_measures else None
        self._variance = self._weight = 0.0
        self._count = 0
        self._flat_run = LONGEST_FLAT_RUN

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        if bar is not None and (bar.change or self._flat_run < LONGEST_FLAT_RUN):
            self._flat_run = 0 if bar.change else self._flat_run + 1
            square = self._measures.update(bar) if self._measures else bar.change * bar.change
            self._weight = self.decay * self._weight + 1
            self._variance += (square - self._variance) / self._weight
            self._count += 1
        _multiply(horizons, self._variance, totals)
        return self._count >= _FIRST_FORECAST

    def details(self) -> None:
        return None

    def save(self) -> State:
        return {
            "variance": self._variance,
            "weight": self._weight,
            "count": self._count,
            "flat_run": self._flat_run,
            "measures": self._measures.save() if self._measures else None,
        }

    def restore(self, state: State) -> None:
        self._variance, self._weight = state["variance"], state["weight"]
        self._count, self._flat_run = state["count"], state["flat_run"]
        if self._measures:
            self._measures.restore(state["measures"])


@brief()
def _multiply(horizons: Integers, variance: float, totals: Floats) -> None:
    """NumPy takes several times as long, as it first converts the integers."""
    for n in range(len(horizons)):
        totals[n] = horizons[n] * variance


class EstimatedEwma:
    """An `Ewma` whose decay maximizes the Student's t likelihood of a rolling window."""

    def __init__(self, average: Ewma, window: RollingWindow) -> None:
        self._average = average
        self._estimator = RollingEstimator(GarchModel("ewma", "t"), window, prior=True)

    def update(self, bar: Bar) -> None:
        self._average.update(bar)
        if self._estimator.update(bar):
            self._use_estimated_decay()

    def _use_estimated_decay(self) -> None:
        if self._estimator.estimate:
            self._average.decay = float(self._estimator.estimate.parameters[0])

    def forecast(self, horizons: Integers) -> Floats | None:
        return self._average.forecast(horizons)

    def details(self) -> dict[str, Any]:
        return {"decay": self._average.decay, **self._estimator.details()}

    def save(self) -> State:
        return {"average": self._average.save(), **self._estimator.save()}

    def restore(self, state: State) -> None:
        self._average.restore(state["average"])
        self._estimator.restore(state)
        self._use_estimated_decay()
