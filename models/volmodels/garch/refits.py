"""Refits a model on a rolling window. If a refit fails, the last good estimate is kept."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from volmodels.errors import DataError
from volmodels.garch.estimate import Estimate, Fit
from volmodels.garch.fallback import fit_with_fallback
from volmodels.garch.forecast import SHOCK_LIMIT
from volmodels.garch.form import GarchModel, form_of
from volmodels.garch.parameter_space import starts_of
from volmodels.model import State
from volmodels.window import RollingWindow

_TOLERANCE = 0.01  # in log-likelihood: a seventh of a standard error
_FEWEST_WITHOUT_PRIOR = 90  # bars
_FEWEST_MOVES = 0.9  # the share of nonzero returns below which the normal is used


class RollingEstimator:
    def __init__(self, model: GarchModel, prior: bool) -> None:
        self.estimate: Estimate | None = None
        self._model, self._prior = model, prior
        self._failures = 0
        self._fitted_at = 0  # the window's count

    def refit(self, window: RollingWindow) -> Fit | None:
        """None if there is no usable fit, and the last estimate then stays."""
        returns, measures = window.contents()
        model, start = self._model, self.estimate
        shapes = np.empty(0)
        if np.count_nonzero(returns != 0) < _FEWEST_MOVES * len(returns):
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
        parameters = np.concatenate((found.estimate.parameters, shapes))
        self.estimate, self._fitted_at = Estimate(parameters, found.estimate.scale), window.count
        return found

    def details(self, window: RollingWindow) -> dict[str, Any]:
        return {"refit_failures": self._failures, "parameter_age": window.count - self._fitted_at}

    def save(self) -> State:
        return {
            "parameters": self.estimate.parameters if self.estimate else None,
            "scale": self.estimate.scale if self.estimate else None,
            "failures": self._failures,
            "fitted_at": self._fitted_at,
        }

    def restore(self, state: State) -> None:
        self.estimate = Estimate(state["parameters"], state["scale"]) if state["scale"] else None
        self._failures, self._fitted_at = state["failures"], state["fitted_at"]
