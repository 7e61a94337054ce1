"""`volstream fit har`"""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from volmodels.measures import VarianceMeasure
from volmodels.model import LONGEST_HORIZON, Bar, Floats
from volstream.cli.console import print_json
from volstream.cli.fit.result import Section, opening
from volstream.cli.fit.returns import File, Returns, Sampling
from volstream.cli.options import CheckedConfig, Json, with_option_groups
from volstream.cli.reading import Reading
from volstream.files import read_prices
from volstream.messages.price import Price

_MEASURES = {
    "realized": "realized variance",
    "range": "the high-low range",
    "squared": "squared returns",
}


@with_option_groups
def command(
    file: File,
    sampling: Sampling,
    reading: Reading,
    horizon: Annotated[
        list[int] | None,
        typer.Option(
            metavar="BARS", min=1, max=LONGEST_HORIZON, help="1, 5 and 22 by default. Repeats."
        ),
    ] = None,
    as_json: Json = False,
    config: CheckedConfig = None,
) -> None:
    """Fit HAR to the file's realized variance, else its high-low range, else squared returns."""
    # These are slow to import, and --help needs none of them.
    from volmodels.har.estimate import fit_har
    from volmodels.har.regression import FIRST_BAR, design
    from volstream.cli.fit import tables

    returns = sampling.returns(file, reading)
    measures, counts = _measures(returns, _prices_by_time(file, reading, returns), sampling)
    sample = design(returns.values, measures)
    fits = {bars: fit_har(sample, bars) for bars in sorted(horizon or (1, 5, 22))}
    next_variances = (fits.get(1) or fit_har(sample, 1)).variances[:-1]
    report: Section = {
        **opening("har", "HAR", returns.summary()),
        "measures": counts,
        "returns": tables.description(returns.values),
        "parameters": {
            str(bars): tables.estimates(it.coefficients, it.errors, it.robust_errors)
            for bars, it in fits.items()
        },
        "residuals": tables.description(returns.values[FIRST_BAR + 1 :] / np.sqrt(next_variances)),
        "volatility": {str(bars): math.sqrt(it.variances[-1]) for bars, it in fits.items()},
    }
    if as_json:
        print_json(report)
        return
    tables.print_description(returns.heading(), report["returns"])
    measure = _MEASURES[max(counts, key=counts.__getitem__)]
    for bars, section in report["parameters"].items():
        tables.print_estimates(f"HAR on {measure}, horizon {bars}", section)
    tables.print_description("Standardized returns", report["residuals"])
    tables.print_volatility(report["volatility"])


def _prices_by_time(file: Path, reading: Reading, returns: Returns) -> dict[object, Price]:
    """Reads the file again, for its other columns: which a pipe does not allow."""
    if returns.kind == "returns" or returns.times is None or not file.is_file():
        return {}
    prices = read_prices([file], reading.options, lambda already_told: None)
    return {it.time: it for it in prices if isinstance(it, Price) and it.symbol == returns.name}


def _measures(
    returns: Returns, prices: dict[object, Price], sampling: Sampling
) -> tuple[Floats, dict[str, int]]:
    """Each bar's measured variance or NaN, and how many bars had each kind of measure."""
    measure, counts = VarianceMeasure(), dict.fromkeys(_MEASURES, 0)
    measures = np.full(len(returns.values), math.nan)
    unit = 1e4 if sampling.percent and returns.kind == "prices" else 1.0
    for at, change in enumerate(returns.values.tolist()):
        realized = ranged = math.nan
        if returns.times and (price := prices.get(returns.times[at])):
            realized = unit * (price.realized_variance or math.nan)
            ranged = unit * _range(price, returns) ** 2 / (4 * math.log(2))
        value = measure.update(Bar(0, change, realized_variance=realized, range_variance=ranged))
        counts[measure.source] += 1
        if measure.source != "squared":
            measures[at] = value
    return measures, counts


def _range(price: Price, returns: Returns) -> float:
    if price.high is None or price.low is None or price.high < price.low:
        return math.nan
    if returns.kind == "levels":
        return price.high - price.low
    return math.log(price.high / price.low) if price.low > 0 else math.nan
