"""`volstream fit cir`."""

from typing import Annotated

import typer

from volstream.cli.console import print_json, print_table
from volstream.cli.fit.options import LevelFlags
from volstream.cli.fit.output import json_header, sample_heading
from volstream.cli.options import with_option_groups
from volstream.errors import UserError
from volstream.fitting.cir import QuotedIn, fit_cir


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
    if quoted_in is None:
        raise UserError("Say how the rates are quoted: --quoted-in percent or --quoted-in decimal.")
    sample = flags.read()
    result = fit_cir(sample, quoted_in, per_year, shift)
    if flags.as_json:
        print_json(json_header("cir", "CIR", sample) | vars(result))
        return
    rows = [
        [name, f"{parameter.estimate:.6g}", f"{parameter.standard_error:.3g}"]
        for name, parameter in result.parameters.items()
    ]
    rows[-1][0] = "sigma, by pseudo-likelihood"
    rows.append(["sigma, by least squares", f"{result.sigma_least_squares:.6g}", ""])
    print_table(
        f"CIR of {sample_heading(sample)}. dr = (a + b·r)dt + sigma·√r dW, in decimals and years",
        ["Parameter", "Estimate", "Standard error"],
        rows,
    )
    mean, half_life = result.long_run_mean, result.half_life_years
    print_table(
        "What it implies",
        ["Figure", "Value"],
        [
            ["Long-run mean", "none" if mean is None else f"{mean:.2%}"],
            ["Half-life, years", "none" if half_life is None else f"{half_life:.2f}"],
            ["Never reaches its floor (2a ≥ sigma²)", "yes" if result.feller else "no"],
            ["Values a year", f"{result.per_year:g}"],
        ],
    )
    for note in result.notes:
        print(note)
