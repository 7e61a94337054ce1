"""Writes CSV that is safe in a spreadsheet, which would run a symbol like `=1+1` as a formula."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

_FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
# Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after one.
_INNER_FORMULA = re.compile(rf"(?<=[;\t\r\n])(?=[ \"]*[{re.escape(''.join(_FORMULA_SIGNS))}])")


def write_csv(out: TextIO, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write the rows one by one. None becomes an empty cell; numbers keep every digit."""
    writer = csv.writer(out)
    writer.writerow(map(_escape_formula, headings))
    for row in rows:
        writer.writerow([_escape_formula(cell) if isinstance(cell, str) else cell for cell in row])


def _looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith(("\t", "\r", "\n"))


def _escape_formula(text: str) -> str:
    text = _INNER_FORMULA.sub("'", text)
    return f"'{text}" if _looks_like_formula(text) else text


def unescape_formula(cell: str) -> str:
    """Remove the apostrophe that `write_csv` puts before a formula."""
    return cell[1:] if cell.startswith("'") and _looks_like_formula(cell[1:]) else cell
