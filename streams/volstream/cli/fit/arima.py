"""`volstream fit arima`."""

from typing import Annotated

import typer

from volstream.cli.console import progress
from volstream.cli.fit.options import LevelFlags
from volstream.cli.fit.output import print_fit
from volstream.cli.options import with_option_groups
from volstream.fitting.arima import fit_arima


@with_option_groups
def command(
    flags: LevelFlags,
    order: Annotated[
        str | None, typer.Option(metavar="P,D,Q", help="By default, P and Q with the lowest AIC.")
    ] = None,
    differences: Annotated[
        int | None,
        typer.Option(metavar="D", min=0, max=2, help="By default, from a unit-root test."),
    ] = None,
    seasonal: Annotated[str | None, typer.Option(metavar="P,D,Q", help="A seasonal part.")] = None,
    period: Annotated[
        int, typer.Option(metavar="N", min=2, max=52, help="Values in a seasonal cycle.")
    ] = 12,
    steps: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="Steps ahead.")] = 12,
) -> None:
    """An ARIMA of the level, with order selection, tests of its residuals and a forecast."""
    sample = flags.read()
    with progress("Comparing orders") as advance:
        result = fit_arima(sample, order, differences, seasonal, period, steps, advance)
    print_fit(result, flags.as_json)
