"""What `fit` returns: a fitted model as pandas objects, under the names that arch uses."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from numbers import Integral, Real
from operator import methodcaller
from typing import TYPE_CHECKING, Any, cast

import msgspec
import numpy as np
import pandas as pd

from volmodels.model import LONGEST_HORIZON
from volstream.api.values import as_keywords, errors_with_keywords
from volstream.errors import UserError
from volstream.fitting.estimates import FittedModel
from volstream.reports.fit_json import fit_json
from volstream.reports.fit_tables import fit_sections, sample_heading
from volstream.reports.summary import Summary
from volstream.reports.table import TextTable

if TYPE_CHECKING:
    import plotly.graph_objects as go


class FitResult:
    """A fitted model. Everything but the estimates is computed when it is first read.

    Figures are in the units of the returns. What has no meaning for the model raises `UserError`.
    """

    def __init__(self, fitted: FittedModel, labels: "pd.Index[Any]") -> None:
        self._fitted, self._labels = fitted, labels

    @property
    def name(self) -> str:
        """The form that was fitted, such as "GARCH(1,1) with a constant, normal"."""
        return self._fitted.name

    @property
    def nobs(self) -> int:
        return len(self._fitted.sample.values)

    @property
    def converged(self) -> bool | None:
        """None if it was not checked, as for a single run of sv."""
        return self._fitted.converged

    @property
    def notes(self) -> list[str]:
        """Warnings about the estimates."""
        return list(map(as_keywords, self._fitted.notes))

    @property
    def params(self) -> "pd.Series[float]":
        """For har, by horizon and term. For sv, the posterior means."""
        return _by_parameter("params", self._fitted.estimates())

    @property
    def std_err(self) -> "pd.Series[float]":
        """Robust for the GARCH family, har and cir. NaN for a parameter that is at a limit."""
        return _by_parameter("std_err", self._fitted.errors())

    @property
    def classic_std_err(self) -> "pd.Series[float]":
        """For the GARCH family and har: the errors that assume that the model is exactly right."""
        return _by_parameter("classic_std_err", self._fitted.classic_errors())

    @property
    def tvalues(self) -> "pd.Series[float]":
        return (self.params / self.std_err).rename("tvalues")

    @property
    def pvalues(self) -> "pd.Series[float]":
        """Of the hypothesis that the parameter is zero; NaN if it cannot be."""
        return _by_parameter("pvalues", self._fitted.p_values())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals with a probability of 1 - `alpha`. For sv, of the posterior."""
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise UserError(f"`alpha` is between 0 and 1, such as 0.05, and not {alpha!r}.")
        intervals = self._fitted.intervals(float(alpha))
        return pd.DataFrame(list(intervals.values()), self.params.index, ["lower", "upper"])

    @property
    @errors_with_keywords
    def loglikelihood(self) -> float:
        return self._fitted.log_likelihood()

    @property
    def aic(self) -> float:
        return self._fitted.criteria()["aic"]

    @property
    def bic(self) -> float:
        return self._fitted.criteria()["bic"]

    @property
    @errors_with_keywords
    def paths(self) -> pd.DataFrame:
        """Each fitted `value`, with its `mean` and `volatility`, and what else the model gives."""
        return self._paths.copy()

    @property
    def conditional_volatility(self) -> "pd.Series[float]":
        """Of each value, given the earlier ones. For sv and kernel, not only the earlier ones."""
        return self._path("volatility", "conditional_volatility")

    @property
    def resid(self) -> "pd.Series[float]":
        return self._path("value", "resid") - self._path("mean", "resid")

    @property
    def std_resid(self) -> "pd.Series[float]":
        residuals = self._path("value", "std_resid") - self._path("mean", "std_resid")
        return residuals / self._path("volatility", "std_resid")

    @errors_with_keywords
    def forecast(self, horizon: int = 1) -> pd.DataFrame:
        """A row for each step after the last value, from 1 to `horizon`.

        `mean` and `variance` are of that step's return, or for arima and cir of its level.
        `volatility` is the standard deviation of the whole change up to it; har gives only that.
        """
        if not (isinstance(horizon, Integral) and 1 <= horizon <= LONGEST_HORIZON):
            raise UserError(f"The horizon is a whole number of steps, from 1 to {LONGEST_HORIZON}.")
        columns = self._fitted.forecast(int(horizon))
        return pd.DataFrame(columns, pd.RangeIndex(1, int(horizon) + 1, name="horizon"))

    @errors_with_keywords
    def summary(self) -> Summary:
        """The report that the command prints: estimates, errors, tests and a forecast."""
        return Summary(self._fitted.label, [*fit_sections(self._fitted), *self.notes])

    @errors_with_keywords
    def plot(self) -> "go.Figure":
        """A Plotly figure of the volatility; for arima and cir, of the level and its forecast."""
        from volstream.reports.fit_chart import fit_chart  # Plotly is slow to import

        return fit_chart(self._fitted)

    @errors_with_keywords
    def to_dict(self) -> dict[str, Any]:
        """The object that the command prints with --json."""
        text = msgspec.json.encode(fit_json(self._fitted), enc_hook=methodcaller("tolist"))
        return msgspec.json.decode(text, type=dict[str, Any])

    def __repr__(self) -> str:
        return repr(self._overview())

    def _repr_html_(self) -> str:
        return self._overview()._repr_html_()

    def _overview(self) -> Summary:
        """Without standard errors, so that showing a result computes nothing."""
        rows = [
            [f"{key[1]}, horizon {key[0]}" if isinstance(key, tuple) else key, f"{value:.6g}"]
            for key, value in self._fitted.estimates().items()
        ]
        table = TextTable(sample_heading(self._fitted.sample), ["", "estimate"], rows)
        status = "It has not converged. " if self.converged is False else ""
        return Summary(self._fitted.label, [table, f"{status}summary() gives the full report."])

    @cached_property
    def _paths(self) -> pd.DataFrame:
        rows = self._fitted.sample.rows
        is_unbroken = rows[-1] - rows[0] + 1 == len(rows)  # a slice keeps the index's frequency
        labels = self._labels[rows[0] : rows[-1] + 1] if is_unbroken else self._labels[rows]
        return pd.DataFrame(self._fitted.paths(), labels)

    def _path(self, quantity: str, name: str) -> "pd.Series[float]":
        """A kernel fit of several series gives a DataFrame, with a column for each."""
        paths = self.paths
        if paths.columns.nlevels > 1:
            return cast("pd.Series[float]", paths.xs(quantity, axis=1, level=1))
        return paths[quantity].rename(name)


def _by_parameter(name: str, figures: Mapping[Any, float | None]) -> "pd.Series[float]":
    values = np.array(list(figures.values()), float)
    return pd.Series(values, _index(tuple(figures)).view(), name=name, copy=False)


@lru_cache(maxsize=64)
def _index(names: tuple[Any, ...]) -> "pd.Index[Any]":
    """Cached, since building an index takes half as long as a GARCH fit."""
    index: pd.Index[Any] = pd.Index(names)
    return index.set_names(["horizon", "term"]) if index.nlevels > 1 else index
