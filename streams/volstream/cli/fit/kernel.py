"""`volstream fit kernel`: trend and volatility at every point, with no model of either."""

from dataclasses import replace
from typing import Annotated, Literal

import typer

from volstream.cli.console import notice
from volstream.cli.fit.options import ReturnFlags
from volstream.cli.fit.output import print_fit
from volstream.cli.options import with_option_groups
from volstream.errors import UserError
from volstream.files import read_table
from volstream.fitting.kernel import (
    KernelSample,
    fit_kernel,
    on_common_times,
    over_inputs,
    over_time,
)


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
    result = fit_kernel(_read_sample(flags, inputs), method, exponent, trend_width, variance_width)
    print_fit(result, flags.as_json, notes_as_notices=True)
    if not flags.as_json:
        print("--json gives every point.")


def _read_sample(flags: ReturnFlags, inputs: list[str] | None) -> KernelSample:
    file, reading, columns = flags.file, flags.reading, flags.reading.column or []
    if inputs:
        table = read_table(file, reading.options, notice)
        return over_inputs(table, inputs, columns, flags.options, notice)
    if len(columns) > 1 and not file.is_file() and (file.exists() or str(file) == "-"):
        raise UserError("Several --column need a file that can be read again, not a pipe.")
    readings = [replace(reading, column=[heading]) for heading in columns] or [reading]
    series = on_common_times([each.series(file) for each in readings])
    return over_time(series, flags.options, notice)
