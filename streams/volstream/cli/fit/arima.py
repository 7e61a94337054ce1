"""`volstream fit arima`."""

import math
import re
from typing import Annotated

import typer

from volmodels.debt.arima import Order, Season
from volstream.cli.console import print_json, print_table, progress
from volstream.cli.fit.options import LevelFlags
from volstream.cli.fit.output import json_header, sample_heading
from volstream.cli.options import with_option_groups
from volstream.errors import UserError
from volstream.fitting.arima import fit_arima

_CANDIDATES_SHOWN = 5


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
    orders = _order("--order", order) if order else None
    season = Season(_order("--seasonal", seasonal), period) if seasonal else None
    sample = flags.read()
    with progress("Comparing orders") as advance:
        result = fit_arima(sample.values, orders, differences, season, steps, advance)
    fit, means, deviations = result.fit, result.forecast_means, result.forecast_deviations
    name = f"ARIMA{fit.order}" + (f"{season.order}[{season.period}]" if season else "")
    if flags.as_json:
        fields = {
            "order": fit.order,
            "seasonal_order": season and [*season.order, season.period],
            "converged": fit.converged,
            "parameters": result.parameters,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "diagnostics": [test._asdict() for test in result.diagnostics],
            "candidates": [{"order": each.order, "aic": each.aic} for each in result.candidates],
            "forecast": {"mean": means, "standard_deviation": deviations},
        }
        print_json(json_header("arima", name, sample, result.notes) | fields)
        return

    rows = [
        [term, f"{it.estimate:.5g}", _error_text(it.standard_error)]
        for term, it in result.parameters.items()
    ]
    title = f"{name} of {sample_heading(sample)}"
    print_table(title, ["Parameter", "Estimate", "Standard error"], rows)
    best = result.candidates[:_CANDIDATES_SHOWN]
    print_table(
        "Likelihood" if order else "The best orders",
        ["Order", "Log-likelihood", "AIC"],
        [[str(each.order), f"{each.log_likelihood:.2f}", f"{each.aic:.2f}"] for each in best],
    )
    print_table(
        "Residuals: a small p-value is evidence against the model",
        ["Test", "Statistic", "p-value"],
        [[it.name, f"{it.statistic:.3f}", f"{it.p_value:.3f}"] for it in result.diagnostics],
    )
    print_table(
        "Forecast",
        ["Step", "Mean", "Standard deviation"],
        [[str(n + 1), f"{means[n]:.6g}", f"{deviations[n]:.4g}"] for n in range(steps)],
    )
    for note in result.notes:
        print(note)


def _error_text(error: float | None) -> str:
    return f"{error:.3g}" if error is not None and math.isfinite(error) else "undefined"


def _order(flag: str, written: str) -> Order:
    found = re.fullmatch(r"\(?(\d\d?), *([012]), *(\d\d?)\)?", written.strip())
    if not found:
        raise UserError(f"{flag} takes three whole numbers like 2,1,1, of which D is at most 2.")
    return int(found[1]), int(found[2]), int(found[3])
