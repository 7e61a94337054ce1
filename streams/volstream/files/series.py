"""The one numeric series of a file."""

from dataclasses import dataclass
from pathlib import Path

from volstream.files.options import Notify, ReadOptions
from volstream.files.table import read_table


@dataclass(frozen=True)
class Series:
    """Oldest first, without the rows that lack a value."""

    name: str  # the symbol
    heading: str  # of the column that was read
    is_returns: bool  # the heading says that the values are returns, not prices
    times: list[str] | None  # ISO dates or date-times; None where the file has none
    values: list[float]


def read_series(path: Path, options: ReadOptions, notify: Notify) -> Series:
    table = read_table(path, options, notify)
    heading = next(
        name
        for name in (*options.columns, "close", "ret", *table.headings[1:])
        if name in table.headings
    )
    column = table.headings.index(heading)
    values = table.numbers(column)
    times = None
    if table.headings[0] in ("date", "time"):
        times = [time for time, x in zip(table.texts(0), values, strict=True) if x is not None]
    kept = [value for value in values if value is not None]
    return Series(options.symbol or path.stem, heading, heading == "ret", times, kept)
