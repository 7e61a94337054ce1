"""`volstream fit cir`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from volmodels.debt.cir import drift_warning, fit_cir, shift_for
from volmodels.debt.months import DAYS_A_YEAR
from volstream.cli.console import print_json, print_table
from volstream.cli.fit.levels import LevelSampling, read_levels
from volstream.cli.fit.result import opening
from volstream.cli.options import CheckedConfig, Json, with_option_groups
from volstream.cli.reading import Reading
from volstream.errors import UserError


class QuotedIn(StrEnum):
    percent = "percent"
    decimal = "decimal"


@with_option_groups
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A history of one interest rate.")],
    sampling: LevelSampling,
    reading: Reading,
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
    as_json: Json = False,
    config: CheckedConfig = None,
) -> None:
    """Cox-Ingersoll-Ross for an interest rate, by Overbeck and Rydén's least squares."""
    if quoted_in is None:
        raise UserError("Say how the rates are quoted: --quoted-in percent or --quoted-in decimal.")
    levels = read_levels(file, reading, sampling)
    scale = 0.01 if quoted_in == "percent" else 1.0
    rates = scale * levels.values
    per_year = per_year or _values_a_year(levels.days)
    if shift is None:
        shift = shift_for(rates) / scale if rates.min() <= 0 else 0.0
    fit = fit_cir(rates, 1 / per_year, scale * shift)
    model = fit.model

    notes = []
    if model.shift:
        notes.append(
            f"The process is that of the rate plus {model.shift:.2%}, to keep it positive."
        )
    if warning := drift_warning(model, rates):
        notes.append(f"Do not rely on the drift: {warning}.")
    parameters = {"a": model.a, "b": model.b, "sigma": model.sigma}
    half_life = math.log(2) / -model.b if model.b < 0 else None
    stays_positive = 2 * model.a >= model.sigma**2
    if as_json:
        result = {
            **opening("cir", "CIR", levels.summary(), notes),
            "per_year": per_year,
            "parameters": {
                name: {"estimate": value, "standard_error": fit.errors[name]}
                for name, value in parameters.items()
            },
            "sigma_least_squares": fit.sigma_least_squares,
            "shift": model.shift,
            "long_run_mean": model.long_run_mean,
            "half_life_years": half_life,
            "feller": stays_positive,
        }
        print_json(result)
        return
    rows = [[name, f"{x:.6g}", f"{fit.errors[name]:.3g}"] for name, x in parameters.items()]
    rows[-1][0] = "sigma, by pseudo-likelihood"
    rows.append(["sigma, by least squares", f"{fit.sigma_least_squares:.6g}", ""])
    print_table(
        f"CIR of {levels.heading()}. dr = (a + b·r)dt + sigma·√r dW, in decimals and years",
        ["Parameter", "Estimate", "Standard error"],
        rows,
    )
    mean = model.long_run_mean
    print_table(
        "What it implies",
        ["Figure", "Value"],
        [
            ["Long-run mean", "none" if mean is None else f"{mean:.2%}"],
            ["Half-life, years", "none" if half_life is None else f"{half_life:.2f}"],
            ["Never reaches its floor (2a ≥ sigma²)", "yes" if stays_positive else "no"],
            ["Values a year", f"{per_year:g}"],
        ],
    )
    for note in notes:
        print(note)


def _values_a_year(days: np.ndarray | None) -> float:
    if days is None or days[-1] == days[0]:
        raise UserError("The dates do not say how far apart the values are: give --per-year.")
    return max(round(DAYS_A_YEAR * (len(days) - 1) / int(days[-1] - days[0])), 1)
