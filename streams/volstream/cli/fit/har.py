"""`volstream fit har`."""

from typing import Annotated

import typer

from volmodels.model import LONGEST_HORIZON
from volstream.cli.console import print_json
from volstream.cli.fit import output
from volstream.cli.fit.options import ReturnFlags
from volstream.cli.options import with_option_groups
from volstream.files import read_prices
from volstream.fitting.samples import ReturnSample
from volstream.messages.price import Price

_MEASURES = {
    "realized": "realized variance",
    "range": "the high-low range",
    "squared": "squared returns",
}


@with_option_groups
def command(
    flags: ReturnFlags,
    horizon: Annotated[
        list[int] | None,
        typer.Option(
            metavar="BARS", min=1, max=LONGEST_HORIZON, help="1, 5 and 22 by default. Repeats."
        ),
    ] = None,
) -> None:
    """Fit HAR to the file's realized variance, else its high-low range, else squared returns."""
    from volstream.fitting.har import fit_har  # slow to import, and --help does not need it

    sample = flags.read()
    result = fit_har(sample, _read_prices(flags, sample), horizon)
    if flags.as_json:
        described = {"returns": result.returns, "residuals": result.residuals}
        fields = vars(result) | {key: output.statistics_json(it) for key, it in described.items()}
        print_json(output.json_header("har", "HAR", sample) | fields)
        return
    output.print_statistics(output.sample_heading(sample), result.returns)
    measure = _MEASURES[max(result.measures, key=result.measures.__getitem__)]
    for bars, parameters in result.parameters.items():
        output.print_estimates(f"HAR on {measure}, horizon {bars}", parameters)
    output.print_statistics("Standardized returns", result.residuals)
    output.print_volatility(result.volatility)


def _read_prices(flags: ReturnFlags, sample: ReturnSample) -> list[Price]:
    """Reads the file again for its other columns. A pipe cannot be read twice."""
    if sample.kind == "returns" or sample.times is None or not flags.file.is_file():
        return []
    prices = read_prices([flags.file], flags.reading.options, lambda _already_printed: None)
    return [it for it in prices if isinstance(it, Price) and it.symbol == sample.name]
