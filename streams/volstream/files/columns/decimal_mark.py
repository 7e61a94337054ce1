"""Detects the decimal mark: 1,234.5 or 1.234,5."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType
from volstream.files.cells.numbers import NumericCell, parse_number
from volstream.files.columns.layout import Layout
from volstream.files.options import DecimalMark, Notify

_MAX_TYPO_SHARE = 0.1  # up to this share of cells with the other mark are typing errors
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class MarkDetector:
    """Counts the cells that only one decimal mark can read."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._only: dict[DecimalMark, list[str]] = {"point": [], "comma": []}
        self.ambiguous_cell: str | None = None  # valid under both marks, with different values
        self._has_hundreds = False
        self.add(cells)

    def add(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if isinstance(cell, NumericCell):
                continue
            if self.ambiguous_cell and _AMBIGUOUS.fullmatch(cell):
                continue  # a long file may hold nothing else
            if "." not in cell and "," not in cell:
                self._has_hundreds |= len(cell) == 3 and cell.isdigit() and cell >= "500"
                continue
            point, comma = parse_number(cell, "point"), parse_number(cell, "comma")
            if point is None and comma is not None:
                self._only["comma"].append(cell)
            elif comma is None and point is not None:
                self._only["point"].append(cell)
            elif point != comma:
                self.ambiguous_cell = self.ambiguous_cell or cell

    @property
    def majority(self) -> DecimalMark | None:
        points, commas = len(self._only["point"]), len(self._only["comma"])
        return None if points == commas else "point" if points > commas else "comma"

    def proven(self, name: str) -> DecimalMark | None:
        points, commas = self._only["point"], self._only["comma"]
        if min(len(points), len(commas)) > _MAX_TYPO_SHARE * (len(points) + len(commas)):
            raise UserError(
                f"{name} mixes decimal marks, as in {points[0]!r} and {commas[0]!r}: correct it, "
                "or give --decimal point or --decimal comma to skip the other kind."
            )
        return self.majority

    def by_convention(
        self, name: str, separator: str | None, year_first: bool, notify: Notify
    ) -> DecimalMark:
        """If no cell proves the mark, use the one that is usual for this kind of file."""
        cell = self.ambiguous_cell
        if cell is None:
            return "point"
        mark: DecimalMark = "point" if "." in cell else "comma"
        likely = (separator != ";" or year_first) if mark == "point" else separator == ";"
        small, large = sorted(parse_number(cell, each) or 0 for each in ("point", "comma"))
        # 998 beside 1.002 looks like a price that crossed a thousand.
        if not likely or (self._has_hundreds and abs(small) < 2):
            raise UserError(
                f"{name} does not show whether {cell.strip()!r} means {small:g} or {large:g}: "
                "give --decimal point or --decimal comma."
            )
        if separator != ",":
            notify(f"{name}: read {cell.strip()!r} as {small:g}; if wrong, give --decimal.")
        return mark


def find_marks(
    layout: Layout, columns: Sequence[int], year_first: bool, notify: Notify
) -> dict[int, DecimalMark]:
    """Each column's own mark if its first rows prove one; otherwise the file's mark."""
    own = {at: MarkDetector(layout.sample[at]).proven(layout.sheet.name) for at in columns}
    proven = set(filter(None, own.values()))
    unproven = [at for at in columns if own[at] is None]
    shared = proven.pop() if len(proven) == 1 else _file_mark(layout, unproven, year_first, notify)
    return {at: mark or shared for at, mark in own.items()}


def _file_mark(
    layout: Layout, columns: Sequence[int], year_first: bool, notify: Notify
) -> DecimalMark:
    """Decide by the other numeric columns, then by later rows, then by convention."""
    sheet = layout.sheet
    others = [at for at, dtype in enumerate(layout.types) if dtype is CellType.NUMBER]
    if mark := MarkDetector(chain.from_iterable(layout.sample[at] for at in others)).majority:
        return mark
    detector = MarkDetector()
    for _, rows in layout.blocks() if columns else ():
        detector.add(row[at] for row in rows for at in columns if at < len(row))
        if mark := detector.proven(sheet.name):
            return mark
    return detector.by_convention(sheet.name, sheet.separator, year_first, notify)
