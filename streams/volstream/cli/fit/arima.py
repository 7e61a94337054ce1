"""`volstream fit arima`."""

import math
import re
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from volmodels.debt.arima import Order, Season, differences_needed, fit_arima, rank_orders
from volstream.cli.console import print_json, print_table, progress
from volstream.cli.fit.levels import LevelSampling, read_levels
from volstream.cli.fit.result import opening
from volstream.cli.options import CheckedConfig, Json, with_option_groups
from volstream.cli.reading import Reading
from volstream.errors import UserError

_RIVALS_SHOWN = 5


@with_option_groups
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A history of one price or index.")],
    sampling: LevelSampling,
    reading: Reading,
    order: Annotated[
        str | None, typer.Option(metavar="P,D,Q", help="By default, P and Q with the lowest AIC.")
    ] = None,
    differences: Annotated[
        int | None,
        typer.Option(metavar="D", min=0, max=2, help="For that search; else by a unit-root test."),
    ] = None,
    seasonal: Annotated[str | None, typer.Option(metavar="P,D,Q", help="A seasonal part.")] = None,
    period: Annotated[
        int, typer.Option(metavar="N", min=2, max=52, help="Values in a season's cycle.")
    ] = 12,
    steps: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="To forecast.")] = 12,
    as_json: Json = False,
    config: CheckedConfig = None,
) -> None:
    """An ARIMA of the level, with order selection, tests of its residuals and a forecast."""
    if order and differences is not None:
        raise UserError("--order already says how often to difference: leave out --differences.")
    levels = read_levels(file, reading, sampling)
    season = Season(_order("--seasonal", seasonal), period) if seasonal else None
    if order:
        fits = [fit_arima(levels.values, _order("--order", order), season)]
    else:
        d = differences_needed(levels.values) if differences is None else differences
        with progress("Comparing orders") as advance:
            fits = rank_orders(levels.values, d, season, lambda: advance(1))
    fit = fits[0]
    parameters, tests = fit.parameters(), fit.residual_tests()
    means, impulse = fit.forecast(steps)
    deviations = np.sqrt(np.cumsum(impulse**2))
    name = f"ARIMA{fit.order}" + (f"{season.order}[{season.period}]" if season else "")
    notes = [] if fit.converged else ["The estimation did not converge: try a lower order."]
    if as_json:
        result = {
            **opening("arima", name, levels.summary(), notes),
            "order": fit.order,
            "seasonal_order": season and [*season.order, season.period],
            "converged": fit.converged,
            "parameters": {
                term: {"estimate": value, "standard_error": error}
                for term, (value, error) in parameters.items()
            },
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "diagnostics": [test._asdict() for test in tests],
            "candidates": [{"order": each.order, "aic": each.aic} for each in fits],
            "forecast": {"mean": means.tolist(), "standard_deviation": deviations.tolist()},
        }
        print_json(result)
        return

    print_table(
        f"{name} of {levels.heading()}",
        ["Parameter", "Estimate", "Standard error"],
        [
            [term, f"{value:.5g}", f"{error:.3g}" if math.isfinite(error) else "undefined"]
            for term, (value, error) in parameters.items()
        ],
    )
    print_table(
        "Likelihood" if order else "The best orders",
        ["Order", "Log-likelihood", "AIC"],
        [[str(f.order), f"{f.log_likelihood:.2f}", f"{f.aic:.2f}"] for f in fits[:_RIVALS_SHOWN]],
    )
    print_table(
        "Residuals: a small p-value speaks against the model",
        ["Test", "Statistic", "p-value"],
        [[test.name, f"{test.statistic:.3f}", f"{test.p_value:.3f}"] for test in tests],
    )
    print_table(
        "Forecast",
        ["Step", "Mean", "Standard deviation"],
        [[str(n + 1), f"{means[n]:.6g}", f"{deviations[n]:.4g}"] for n in range(steps)],
    )
    for note in notes:
        print(note)


def _order(flag: str, written: str) -> Order:
    found = re.fullmatch(r"\(?(\d\d?), *([012]), *(\d\d?)\)?", written.strip())
    if not found:
        raise UserError(f"{flag} takes three whole numbers like 2,1,1, of which D is at most 2.")
    return int(found[1]), int(found[2]), int(found[3])
