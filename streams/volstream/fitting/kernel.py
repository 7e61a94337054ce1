"""Kernel estimates of local trend, volatility and correlation, over time or over other columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from volmodels.kernels.autoregressive import fit_autoregressive
from volmodels.kernels.local import Method, local_variance
from volmodels.kernels.one_sided import best_forecasting_width, one_sided_variance
from volmodels.model import Floats
from volstream.errors import UserError, suggestion
from volstream.files import Series, Table
from volstream.files.options import Notify
from volstream.fitting.samples import ReturnOptions, Sample, sample_returns

_MAX_ROWS_WITH_INPUTS = 5000  # every pair of rows is weighted about sixty times


@dataclass(frozen=True)
class KernelSample(Sample):
    columns: list[str]  # the name of each column of `values`
    inputs: dict[str, Floats] | None = None  # what to smooth over, instead of time

    def scaled_inputs(self) -> Floats | None:
        """Several inputs are standardized, so that they can share one kernel width."""
        if self.inputs is None:
            return None
        inputs = np.column_stack(list(self.inputs.values()))
        deviations = inputs.std(axis=0)
        return inputs / np.where(deviations > 0, deviations, 1) if len(self.inputs) > 1 else inputs


@dataclass(frozen=True)
class KernelResult:
    estimates: dict[str, float | list[float]]
    paths: dict[str, dict[str, Floats]]  # by column, then by quantity: a value for each point
    negative_variances: int = 0  # their volatility is given as 0


def over_time(series: Sequence[Series], options: ReturnOptions, notify: Notify) -> KernelSample:
    """The returns of each series. Several series keep only the times that they all have."""
    if len(series) > 1:
        if options.drop_zeros:
            raise UserError("--drop-zeros cannot be used with several --column.")
        if any(one.times is None for one in series):
            raise UserError("Several --column need dates to match them by, or an --input.")
        by_time = [dict(zip(one.times or (), one.values, strict=True)) for one in series]
        times = [time for time in by_time[0] if all(time in values for values in by_time)]
        series = [
            replace(series[0], name=one.heading, times=times, values=[values[t] for t in times])
            for one, values in zip(series, by_time, strict=True)
        ]
    samples = [sample_returns(one, options, notify) for one in series]
    names = [sample.name for sample in samples]
    returns = np.column_stack([sample.values for sample in samples])
    return KernelSample(", ".join(names), returns, samples[0].times, samples[0].units, names)


def over_inputs(
    table: Table, inputs: Sequence[str], columns: Sequence[str], notify: Notify
) -> KernelSample:
    """`inputs` and `columns` are headings or numbers. Rows with an empty cell are left out."""
    headings = table.headings
    given = [_position(name, headings) for name in inputs]
    wanted = [_position(name, headings) for name in columns]
    wanted = wanted or [at for at in range(len(headings)) if at not in given]
    if not columns and len(wanted) != 1:
        raise UserError("Name the column to smooth with --column.")

    rows = np.array([table.numbers(at) for at in wanted + given], dtype=float).T
    complete = rows[~np.isnan(rows).any(axis=1)]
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
    return KernelSample(", ".join(names), values, None, "values", names, by_name)


def fit_kernel(
    sample: KernelSample,
    method: Method = "m2",
    exponent: float = 2.0,
    trend_width: float | None = None,
    variance_width: float | None = None,
) -> KernelResult:
    """A width that is not given is chosen by cross-validation."""
    fit = local_variance(
        sample.values,
        sample.scaled_inputs(),
        method=method,
        exponent=exponent,
        trend_width=trend_width,
        variance_width=variance_width,
    )
    estimates: dict[str, float | list[float]] = {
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
    return KernelResult(estimates, paths, int((fit.variance < 0).sum()))


def fit_autoregression(sample: KernelSample) -> KernelResult:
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
    return KernelResult(estimates, {sample.name: path})


def _position(name: str, headings: list[str]) -> int:
    folded = [heading.casefold() for heading in headings]
    if name.casefold() in folded:
        return folded.index(name.casefold())
    if name.isdecimal() and 1 <= int(name) <= len(headings):
        return int(name) - 1
    raise UserError(f"There is no column {name!r}; {suggestion(name, headings)}")
