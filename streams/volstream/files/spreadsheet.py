"""CSV for spreadsheets, which would otherwise run a symbol such as `=1+1` as a formula."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

_FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
# Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after one.
_INNER_FORMULA = re.compile(rf"(?<=[;\t\r\n])(?=[ \"]*[{re.escape(''.join(_FORMULA_SIGNS))}])")


def write_csv(out: TextIO, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write each row as it comes. None is an empty cell; numbers keep every digit."""
    writer = csv.writer(out)
    writer.writerow(map(_as_text, headings))
    for row in rows:
        writer.writerow([_as_text(cell) if isinstance(cell, str) else cell for cell in row])


def _is_risky(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith(("\t", "\r", "\n"))


def _as_text(text: str) -> str:
    text = _INNER_FORMULA.sub("'", text)
    return f"'{text}" if _is_risky(text) else text


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that `write_csv` puts before it."""
    return cell[1:] if cell.startswith("'") and _is_risky(cell[1:]) else cell
