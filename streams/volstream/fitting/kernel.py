"""Kernel estimates of local trend, volatility and correlation, over time or over other columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal, Protocol

import numpy as np

from volmodels.kernels.autoregressive import AutoregressiveVariance, fit_autoregressive
from volmodels.kernels.local import Method, local_variance
from volmodels.kernels.one_sided import best_forecasting_width, one_sided_variance
from volmodels.model import Floats
from volstream.errors import UserError
from volstream.files import Series
from volstream.files.options import Notify
from volstream.fitting.arma import forecast_returns
from volstream.fitting.estimates import FittedModel
from volstream.fitting.samples import (
    InputSeries,
    ReturnOptions,
    Sample,
    column_position,
    sample_returns,
)

_MAX_ROWS_WITH_INPUTS = 5000  # every pair of rows is weighted about sixty times


class NumberTable(Protocol):
    @property
    def headings(self) -> list[str]: ...
    def numbers(self, column: int) -> Sequence[float | None] | Floats: ...


@dataclass
class KernelSample(Sample):
    columns: list[str]  # the name of each column of `values`
    inputs: dict[str, Floats] | None = None  # what to smooth over, instead of time

    def __post_init__(self) -> None:
        if len(set(self.columns)) < len(self.columns):
            raise UserError("--column names the same column twice.")

    def scaled_inputs(self) -> Floats | None:
        """Several inputs are standardized, so that they can share one kernel width."""
        if self.inputs is None:
            return None
        inputs = np.column_stack(list(self.inputs.values()))
        deviations = inputs.std(axis=0)
        return inputs / np.where(deviations > 0, deviations, 1) if len(self.inputs) > 1 else inputs


@dataclass
class KernelResult(FittedModel):
    process = "kernel"

    name: str  # the method
    sample: KernelSample
    figures: dict[str, Any]  # the parameters, some of which are lists, and "next_volatility"
    series: dict[str, dict[str, Floats]]  # by column, then by quantity: a value for each point
    negative_variances: int = 0  # their volatility is given as 0
    autoregression: AutoregressiveVariance | None = None

    @property
    def label(self) -> str:
        return f"Kernel estimate, method {self.name}"

    @property
    def notes(self) -> list[str]:
        count = self.negative_variances
        return (
            [f"{count:,} variances are negative, and are shown as 0: prefer m2."] if count else []
        )

    def estimates(self) -> dict[str, float]:
        estimates: dict[str, float] = {}
        for name, value in self.figures.items():
            if isinstance(value, list):
                prefix = name.removesuffix("coefficients")
                estimates |= {f"{prefix}lag{lag}": it for lag, it in enumerate(value, 1)}
            elif name != "next_volatility":
                estimates[name] = value
        return estimates

    def errors(self) -> dict[str, float]:
        raise UserError("A fit of kernel assumes no distribution, so it has no standard errors.")

    def paths(self) -> dict[Any, Floats]:
        """With several columns, each key is a column and a quantity."""
        paths = {}
        for (column, series), values in zip(self.series.items(), self.sample.values.T, strict=True):
            for name, path in ({"value": values} | series).items():
                quantity = "mean" if name == "trend" else name
                paths[(column, quantity) if len(self.series) > 1 else quantity] = path
        return paths

    def forecast(self, steps: int) -> dict[str, Floats]:
        if "next_volatility" not in self.figures:
            raise UserError("A fit of kernel forecasts only one --column, and without --input.")
        if (fit := self.autoregression) is None:
            return forecast_returns(np.full(steps, self.figures["next_volatility"] ** 2))
        returns, lags = self.sample.values[:, 0], fit.trend_coefficients.tolist()
        return forecast_returns(fit.forecast(returns, steps), ar=lags, returns=returns)


def on_common_times(series: Sequence[Series]) -> Sequence[Series]:
    """Several series keep only the times that they all have, and are named by their headings."""
    if len(series) == 1:
        return series
    if any(one.times is None for one in series):
        raise UserError("Several --column need dates to match them by, or an --input.")
    by_time = [dict(zip(one.times or (), one.values, strict=True)) for one in series]
    times = [time for time in by_time[0] if all(time in values for values in by_time)]
    return [
        replace(series[0], name=one.heading, times=times, values=[values[t] for t in times])
        for one, values in zip(series, by_time, strict=True)
    ]


def over_time(
    series: Sequence[InputSeries], options: ReturnOptions, notify: Notify
) -> KernelSample:
    """The returns of series that have the same times."""
    names = [one.name for one in series]
    if len(series) > 1 and options.drop_zeros:
        raise UserError("--drop-zeros cannot be used with several --column.")
    first, *others = samples = [sample_returns(one, options, notify) for one in series]
    if any(other.kind != first.kind for other in others):
        raise UserError("The columns mix prices and returns: say what they hold with --values.")
    returns = np.column_stack([sample.values for sample in samples])
    return KernelSample(", ".join(names), returns, first.units, first.source, first.rows, names)


def over_inputs(
    table: NumberTable,
    inputs: Sequence[str],
    columns: Sequence[str],
    options: ReturnOptions,
    notify: Notify,
) -> KernelSample:
    """`inputs` and `columns` are headings or numbers. Rows with an empty cell are left out."""
    if options != ReturnOptions():
        raise UserError(
            "--input takes the columns as they are: "
            "leave out --values, --percent, --from, --to and --drop-zeros."
        )
    headings = table.headings
    given = [column_position(name, headings) for name in inputs]
    wanted = [column_position(name, headings) for name in columns]
    wanted = wanted or [at for at in range(len(headings)) if at not in given]
    if not columns and len(wanted) != 1:
        raise UserError("Name the column to smooth with --column.")

    rows = np.array([table.numbers(at) for at in wanted + given], dtype=float).T
    kept = np.flatnonzero(~np.isnan(rows).any(axis=1))
    complete = rows[kept]
    if len(complete) < len(rows):
        notify(f"Rows left out for an empty cell: {len(rows) - len(complete):,}.")
    if len(complete) > _MAX_ROWS_WITH_INPUTS:
        raise UserError(
            f"--input takes up to {_MAX_ROWS_WITH_INPUTS:,} rows, because the work grows with "
            f"the square of their number, and there are {len(complete):,}."
        )
    names = [headings[at] for at in wanted]
    by_name = {headings[at]: complete[:, n] for n, at in enumerate(given, len(wanted))}
    values = complete[:, : len(wanted)]
    return KernelSample(", ".join(names), values, "values", None, kept, names, by_name)


def fit_kernel(
    sample: KernelSample,
    method: Method | Literal["ar"] = "m2",
    exponent: float | None = None,
    trend_width: float | None = None,
    variance_width: float | None = None,
) -> KernelResult:
    """A width that is not given is chosen by cross-validation."""
    if method == "ar":
        if sample.inputs or {exponent, trend_width, variance_width} != {None}:
            raise UserError("--method ar has no kernel, so it takes no exponent, width or --input.")
        return _fit_autoregression(sample)
    exponent = 2.0 if exponent is None else exponent
    fit = local_variance(
        sample.values,
        sample.scaled_inputs(),
        method=method,
        exponent=exponent,
        trend_width=trend_width,
        variance_width=variance_width,
    )
    estimates = {
        "exponent": exponent,
        "trend_width": fit.trend_width,
        "variance_width": fit.variance_width,
    }
    paths = {
        name: {"trend": fit.trend[:, at], "volatility": fit.volatility[:, at]}
        for at, name in enumerate(sample.columns)
    }
    if sample.inputs is None:
        for name, column in zip(sample.columns, fit.autocovariance(1).T, strict=True):
            paths[name]["autocovariance"] = np.r_[np.nan, column]
    if sample.inputs is None and len(sample.columns) == 1:
        returns = sample.values[:, 0]
        width = estimates["one_sided_width"] = best_forecasting_width(returns, exponent)
        variance = one_sided_variance(returns, width, exponent)[-1]
        estimates["next_volatility"] = float(np.sqrt(variance))
    correlation = fit.correlation()
    for (i, first), (j, second) in combinations(enumerate(sample.columns), 2):
        paths[first][f"correlation with {second}"] = correlation[:, i, j]
    return KernelResult(method, sample, estimates, paths, int((fit.variance < 0).sum()))


def _fit_autoregression(sample: KernelSample) -> KernelResult:
    """Trend and variance as regressions on their own past, with no kernel."""
    if len(sample.columns) > 1:
        raise UserError("--method ar takes one --column.")
    values = sample.values[:, 0]
    fit = fit_autoregressive(values)
    estimates = {
        "trend_coefficients": fit.trend_coefficients.tolist(),
        "variance_intercept": fit.intercept,
        "variance_coefficients": fit.variance_coefficients.tolist(),
        "next_volatility": float(np.sqrt(fit.forecast(values, 1)[0])),
    }
    path = {"trend": fit.trend(values), "volatility": np.sqrt(fit.variance(values))}
    return KernelResult("ar", sample, estimates, {sample.name: path}, autoregression=fit)
