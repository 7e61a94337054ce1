"""Refits a model on a rolling window. If a refit fails, the last good estimate is kept."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from volmodels.errors import DataError
from volmodels.garch.estimate import Estimate, Fit, fit_with_fallback
from volmodels.garch.forecast import SHOCK_LIMIT
from volmodels.garch.form import GarchModel, form_of
from volmodels.garch.parameter_space import starts_of
from volmodels.model import Bar, State
from volmodels.window import RollingWindow

_TOLERANCE = 0.01  # in log-likelihood: a seventh of a standard error
_FEWEST_WITHOUT_PRIOR = 90  # bars
_FEWEST_MOVES = 0.9  # the share of nonzero returns below which the normal is used


class RollingEstimator:
    def __init__(self, model: GarchModel, window: RollingWindow, prior: bool) -> None:
        self.window = window
        self.estimate: Estimate | None = None
        self._model, self._prior = model, prior
        self._failures = 0
        self._fitted_at = 0  # the window's count

    def update(self, bar: Bar) -> Fit | None:
        """Adds a bar to the window, and refits if that is due."""
        return self.refit() if self.window.push(bar) and self.window.refit_due() else None

    def refit(self) -> Fit | None:
        """None if there is no usable fit, and the last estimate then stays."""
        window, model, start = self.window, self._model, self.estimate
        returns, measures = window.contents()
        shapes = None
        if np.count_nonzero(returns) < _FEWEST_MOVES * len(returns):
            # A peaked density would fit many zeros with a variance near zero; the normal cannot.
            form, model = form_of(model), replace(model, distribution="normal")
            shapes = starts_of(form)[0][form.tail_at :]
            start = start and Estimate(start.parameters[: form.tail_at], start.scale)
        try:
            found = fit_with_fallback(
                model,
                returns,
                start,
                measures=measures,
                prior=self._prior or window.count < _FEWEST_WITHOUT_PRIOR,
                shock_limit=SHOCK_LIMIT,
                tolerance=_TOLERANCE,
            )
        except DataError:
            self._failures += 1
            return None
        self.estimate, self._fitted_at = found.estimate, window.count
        if shapes is not None:
            parameters = np.concatenate((found.estimate.parameters, shapes))
            self.estimate = Estimate(parameters, found.estimate.scale)
        return found

    def details(self) -> dict[str, Any]:
        age = self.window.count - self._fitted_at
        return {"refit_failures": self._failures, "parameter_age": age}

    def save(self) -> State:
        refits = {
            "parameters": self.estimate.parameters if self.estimate else None,
            "scale": self.estimate.scale if self.estimate else None,
            "failures": self._failures,
            "fitted_at": self._fitted_at,
        }
        return {"window": self.window.save(), "refits": refits}

    def restore(self, state: State) -> None:
        self.window.restore(state["window"])
        saved = state["refits"]
        self.estimate = Estimate(saved["parameters"], saved["scale"]) if saved["scale"] else None
        self._failures, self._fitted_at = saved["failures"], saved["fitted_at"]
