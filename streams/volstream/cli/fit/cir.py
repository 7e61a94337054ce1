"""`volstream fit cir`."""

from typing import Annotated

import typer

from volstream.cli.fit.options import LevelFlags
from volstream.cli.fit.output import print_fit
from volstream.cli.options import with_option_groups
from volstream.fitting.cir import CirResult, QuotedIn


@with_option_groups
def command(
    flags: LevelFlags,
    quoted_in: Annotated[
        QuotedIn | None, typer.Option(help="Whether five percent is 5 or 0.05 in the file.")
    ] = None,
    per_year: Annotated[
        float | None,
        typer.Option(metavar="N", min=0.1, help="Values a year; by default from their dates."),
    ] = None,
    shift: Annotated[
        float | None,
        typer.Option(metavar="X", min=0, help="Added to every rate, in the file's units."),
    ] = None,
) -> None:
    """Cox-Ingersoll-Ross for an interest rate, by Overbeck and Rydén's least squares."""
    print_fit(CirResult(flags.read(), quoted_in, per_year, shift), flags.as_json)
