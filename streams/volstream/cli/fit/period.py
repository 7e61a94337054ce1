"""The stretch of a series that `--from` and `--to` choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import typer
from numpy.typing import NDArray

from volmodels.model import Integers
from volstream.cli.dates import days_of


@dataclass(frozen=True)
class Period:
    """The options that the samples of returns and of levels share."""

    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day, month or year.")
    ] = None
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day, month or year.")
    ] = None

    def holds(self, days: Integers) -> NDArray[np.bool_]:
        inside = np.ones(len(days), dtype=bool)
        if self.first:
            inside &= days >= days_of("--from", self.first).start
        if self.last:
            inside &= days < days_of("--to", self.last).stop
        return inside


def day_numbers(times: Sequence[str]) -> Integers:
    return np.array([time[:10] for time in times], "datetime64[D]").astype(np.int64)
