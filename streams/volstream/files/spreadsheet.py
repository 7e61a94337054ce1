"""CSV for spreadsheets, which would otherwise run a symbol such as `=1+1` as a formula."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

FORMULA_SIGNS = ("=", "+", "-", "@")


def write_csv(out: TextIO, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write each row as it comes. None is an empty cell; numbers keep every digit."""
    writer = csv.writer(out)
    writer.writerow(map(_as_text, headings))
    for row in rows:
        writer.writerow([_as_text(cell) if isinstance(cell, str) else cell for cell in row])


def _as_text(text: str) -> str:
    risky = text.lstrip().startswith(FORMULA_SIGNS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text
