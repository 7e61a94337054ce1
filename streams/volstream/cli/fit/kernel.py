"""`volstream fit kernel`: trend and volatility at every point, with no model of either."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import typer

from volstream.cli.console import notice, print_json, print_table, printable
from volstream.cli.fit.options import ReturnFlags
from volstream.cli.fit.output import json_header, sample_heading
from volstream.cli.options import with_option_groups
from volstream.errors import UserError
from volstream.files import read_table
from volstream.fitting.kernel import (
    KernelResult,
    KernelSample,
    fit_autoregression,
    fit_kernel,
    over_inputs,
    over_time,
)
from volstream.fitting.samples import ReturnOptions

_ROWS_SHOWN = 12


@with_option_groups
def command(
    flags: ReturnFlags,
    method: Annotated[
        Literal["m2", "m1", "m1-split", "ar"],
        typer.Option(help="m2 smooths squared residuals, m1 squared values; ar uses lags."),
    ] = "m2",
    exponent: Annotated[
        float | None,
        typer.Option(min=1, max=10, help="1 is exponential, 2 Gaussian, 10 flat.  [default: 2]"),
    ] = None,
    trend_width: Annotated[
        float | None, typer.Option(help="In bars, or an input's units.  [default: cross-validated]")
    ] = None,
    variance_width: Annotated[float | None, typer.Option(help="As --trend-width.")] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="HEADING", help="Smooth over this, not time. Repeats."),
    ] = None,
) -> None:
    """Kernel estimates of local trend and volatility; with several --column, of correlation."""
    if method == "ar" and (inputs or {exponent, trend_width, variance_width} != {None}):
        raise UserError("--method ar has no kernel, so it takes no exponent, width or --input.")
    sample = _read_sample(flags, inputs)
    if method == "ar":
        result = fit_autoregression(sample)
    else:
        result = fit_kernel(sample, method, exponent or 2.0, trend_width, variance_width)
    if count := result.negative_variances:
        notice(f"{count:,} variances are negative, and are shown as 0: prefer m2.")
    if flags.as_json:
        paths = {"times": sample.times, "inputs": sample.inputs, "series": result.paths}
        header = json_header("kernel", method, sample) | {"method": method}
        print_json(header | result.estimates | paths)
    else:
        _print_tables(sample, method, result)


def _read_sample(flags: ReturnFlags, inputs: list[str] | None) -> KernelSample:
    file, reading, columns = flags.file, flags.reading, flags.reading.column or []
    if inputs:
        if flags.options != ReturnOptions():
            raise UserError(
                "--input takes the columns as they are: "
                "leave out --values, --percent, --from, --to and --drop-zeros."
            )
        return over_inputs(read_table(file, reading.options, notice), inputs, columns, notice)
    if len(columns) > 1 and not file.is_file() and (file.exists() or str(file) == "-"):
        raise UserError("Several --column need a file that can be read again, not a pipe.")
    readings = [replace(reading, column=[heading]) for heading in columns] or [reading]
    return over_time([each.series(file) for each in readings], flags.options, notice)


def _print_tables(sample: KernelSample, method: str, result: KernelResult) -> None:
    input_names = ", ".join(sample.inputs or ())
    against = f", against {input_names}" if sample.inputs else ""
    print(printable(sample_heading(sample) + against), end="\n\n")
    rows = [[name.replace("_", " "), _text(value)] for name, value in result.estimates.items()]
    print_table("Estimates", ["", "value"], [["method", method], *rows])

    count = len(sample.values)
    shown = np.linspace(0, count - 1, min(count, _ROWS_SHOWN)).round().astype(int)
    if sample.inputs is None:
        axis = "time" if sample.times else "bar"
        labels = [sample.times[at] if sample.times else str(at + 1) for at in shown]
    else:
        inputs = list(sample.inputs.values())
        axis, shown = input_names, np.lexsort(inputs[::-1])[shown]
        labels = [", ".join(_text(values[at]) for values in inputs) for at in shown]
    for name, path in result.paths.items():
        rows = [
            [label, *(_text(values[at]) for values in path.values())]
            for label, at in zip(labels, shown, strict=True)
        ]
        title = f"{name} at {len(shown)} of {count:,} points (--json gives them all)"
        print_table(title, [axis, *path], rows)
    if sample.inputs is None and method != "ar":
        print("Each point's estimate also uses later bars, so it is not a forecast.")


def _text(value: float | list[float]) -> str:
    if isinstance(value, list):
        return f"{len(value)} lags, sum {sum(value):.4g}"
    return "-" if np.isnan(value) else f"{value:.4g}"
