"""`volstream fit kernel`: trend and volatility at every point, with no model of either."""

from itertools import combinations
from typing import Annotated, Any, Literal

import numpy as np
import typer

from volmodels.kernels.autoregressive import fit_autoregressive
from volmodels.kernels.local import LocalVariance, local_variance
from volmodels.kernels.one_sided import best_forecasting_width, one_sided_variance
from volmodels.model import Floats
from volstream.cli.console import notice, print_json, print_table, printable
from volstream.cli.fit.kernel_sample import Sample, against_inputs, over_time
from volstream.cli.fit.result import opening
from volstream.cli.fit.returns import File, Sampling
from volstream.cli.options import CheckedConfig, Json, with_option_groups
from volstream.cli.reading import Reading
from volstream.errors import UserError

_ROWS_SHOWN = 12

Estimates = dict[str, Any]
Paths = dict[str, dict[str, Floats]]  # by series, then by quantity: a value for each point


@with_option_groups
def command(
    file: File,
    sampling: Sampling,
    reading: Reading,
    method: Annotated[
        Literal["m2", "m1", "m1-split", "ar"],
        typer.Option(help="m2 smooths squared residuals, m1 squares; ar regresses on the past."),
    ] = "m2",
    exponent: Annotated[
        float | None,
        typer.Option(min=1, max=10, help="1 is exponential, 2 Gaussian, 10 flat.  [default: 2]"),
    ] = None,
    trend_width: Annotated[
        float | None, typer.Option(help="In bars, or an input's units.  [default: cross-validated]")
    ] = None,
    variance_width: Annotated[float | None, typer.Option(help="Likewise.")] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="HEADING", help="Smooth over this, not time. Repeats."),
    ] = None,
    as_json: Json = False,
    config: CheckedConfig = None,
) -> None:
    """Kernel estimates of local trend and volatility; with several --column, of correlation."""
    if method == "ar" and (inputs or {exponent, trend_width, variance_width} != {None}):
        raise UserError("--method ar has no kernel, so it takes no exponent, width or --input.")
    if inputs:
        sample = against_inputs(file, reading, sampling, inputs)
    else:
        sample = over_time(file, reading, sampling)

    if method == "ar":
        estimates, paths = _autoregressive(sample)
    else:
        fit = local_variance(
            sample.values,
            sample.places(),
            method=method,
            exponent=exponent or 2.0,
            trend_width=trend_width,
            variance_width=variance_width,
        )
        if negative := int((fit.variance < 0).sum()):
            notice(f"{negative:,} variances came out negative, and are shown as 0: prefer m2.")
        estimates, paths = _kernel_estimates(sample, fit), _kernel_paths(sample, fit)
    (_print_json if as_json else _print_tables)(sample, {"method": method} | estimates, paths)


def _kernel_estimates(sample: Sample, fit: LocalVariance) -> Estimates:
    exponent = fit.smoother.exponent
    estimates = {
        "exponent": exponent,
        "trend_width": fit.trend_width,
        "variance_width": fit.variance_width,
    }
    if sample.inputs is None and len(sample.names) == 1:
        returns = sample.values[:, 0]
        width = estimates["one_sided_width"] = best_forecasting_width(returns, exponent)
        variance = one_sided_variance(returns, width, exponent)[-1]
        estimates["next_volatility"] = float(np.sqrt(variance))
    return estimates


def _kernel_paths(sample: Sample, fit: LocalVariance) -> Paths:
    paths = {
        name: {"trend": fit.trend[:, at], "volatility": fit.volatility[:, at]}
        for at, name in enumerate(sample.names)
    }
    if sample.inputs is None:
        for name, column in zip(sample.names, fit.autocovariance(1).T, strict=True):
            paths[name]["autocovariance"] = np.r_[np.nan, column]
    covariance = fit.covariance()
    for (i, first), (j, second) in combinations(enumerate(sample.names), 2):
        with np.errstate(invalid="ignore", divide="ignore"):  # where one of them is flat
            correlation = covariance[:, i, j] / np.sqrt(covariance[:, i, i] * covariance[:, j, j])
        paths[first][f"correlation with {second}"] = np.clip(correlation, -1, 1)
    return paths


def _autoregressive(sample: Sample) -> tuple[Estimates, Paths]:
    if len(sample.names) > 1:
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
    return estimates, {sample.names[0]: path}


def _print_json(sample: Sample, estimates: Estimates, paths: Paths) -> None:
    inputs = None
    if sample.inputs is not None:
        inputs = dict(zip(sample.input_names or (), sample.inputs.T, strict=True))
    result = opening("kernel", estimates["method"], sample.summary()) | estimates
    print_json(result | {"times": sample.times, "inputs": inputs, "series": paths})


def _print_tables(sample: Sample, estimates: Estimates, paths: Paths) -> None:
    print(printable(sample.heading()), end="\n\n")
    rows = [[name.replace("_", " "), _text(value)] for name, value in estimates.items()]
    print_table("Estimates", ["", "value"], rows)

    count = len(sample.values)
    shown = np.linspace(0, count - 1, min(count, _ROWS_SHOWN)).round().astype(int)
    if sample.inputs is None:
        place = "time" if sample.times else "bar"
        labels = [sample.times[at] if sample.times else str(at + 1) for at in shown]
    else:
        place, shown = ", ".join(sample.input_names or ()), np.lexsort(sample.inputs.T[::-1])[shown]
        labels = [", ".join(map(_text, sample.inputs[at])) for at in shown]
    for name, path in paths.items():
        rows = [
            [label, *(_text(values[at]) for values in path.values())]
            for label, at in zip(labels, shown, strict=True)
        ]
        title = f"{name} at {len(shown)} of {count:,} points (--json gives them all)"
        print_table(title, [place, *path], rows)
    if sample.inputs is None and estimates["method"] != "ar":
        print("Each point's estimate uses later bars too: it describes, and does not forecast.")


def _text(value: str | float | list[float]) -> str:
    if isinstance(value, list):
        return f"{len(value)} lags, sum {sum(value):.4g}"
    if isinstance(value, str):
        return value
    return "-" if np.isnan(value) else f"{value:.4g}"
