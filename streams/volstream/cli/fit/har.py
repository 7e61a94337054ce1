"""`volstream fit har`."""

from typing import Annotated

import typer

from volmodels.model import LONGEST_HORIZON
from volstream.cli.fit.options import ReturnFlags
from volstream.cli.fit.output import print_fit
from volstream.cli.options import with_option_groups
from volstream.files import read_prices
from volstream.messages.price import Price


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
    from volstream.fitting.har import HarResult  # slow to import, and --help does not need it

    sample = flags.read()
    print_fit(HarResult(sample, lambda: _read_prices(flags, sample.name), horizon), flags.as_json)


def _read_prices(flags: ReturnFlags, symbol: str) -> list[Price]:
    """Reads the file again for its other columns. A pipe cannot be read twice."""
    if not flags.file.is_file():
        return []
    prices = read_prices([flags.file], flags.reading.options, lambda _already_printed: None)
    return [it for it in prices if isinstance(it, Price) and it.symbol == symbol]
