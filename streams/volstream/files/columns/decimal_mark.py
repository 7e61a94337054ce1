"""Whether a file writes 1,234.5 or 1.234,5."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

from volstream.errors import UserError
from volstream.files.cells.kinds import Kind
from volstream.files.cells.numbers import Exact, parse_number
from volstream.files.columns.layout import Layout
from volstream.files.options import DecimalMark, Notify

_STRAY_SHARE = 0.1  # up to this share of cells with the other mark are typing errors
_PLAINLY_OPEN = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class MarkEvidence:
    """Counts the cells that only one decimal mark can read."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._only: dict[DecimalMark, list[str]] = {"point": [], "comma": []}
        self.open_cell: str | None = None  # one that both marks read, differently
        self._has_hundreds = False
        self.add(cells)

    def add(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if isinstance(cell, Exact):
                continue
            if self.open_cell and _PLAINLY_OPEN.fullmatch(cell):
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
                self.open_cell = self.open_cell or cell

    @property
    def majority(self) -> DecimalMark | None:
        points, commas = len(self._only["point"]), len(self._only["comma"])
        return None if points == commas else "point" if points > commas else "comma"

    def proven(self, name: str) -> DecimalMark | None:
        points, commas = self._only["point"], self._only["comma"]
        if min(len(points), len(commas)) > _STRAY_SHARE * (len(points) + len(commas)):
            raise UserError(
                f"{name} mixes decimal marks, as in {points[0]!r} and {commas[0]!r}: correct it, "
                "or give --decimal point or --decimal comma to skip the other kind."
            )
        return self.majority

    def customary(
        self, name: str, separator: str | None, year_first: bool, notify: Notify
    ) -> DecimalMark:
        """Where no cell proves the mark: the one that the kind of file leaves little doubt of."""
        cell = self.open_cell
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
            notify(f"{name}: took {cell.strip()!r} as {small:g}; if not, give --decimal.")
        return mark


def find_marks(
    layout: Layout, columns: Sequence[int], year_first: bool, notify: Notify
) -> dict[int, DecimalMark]:
    """Each column's own mark where its first rows prove one; else the file's."""
    own = {at: MarkEvidence(layout.sample[at]).proven(layout.sheet.name) for at in columns}
    proven = set(filter(None, own.values()))
    unproven = [at for at in columns if own[at] is None]
    shared = proven.pop() if len(proven) == 1 else _file_mark(layout, unproven, year_first, notify)
    return {at: mark or shared for at, mark in own.items()}


def _file_mark(
    layout: Layout, columns: Sequence[int], year_first: bool, notify: Notify
) -> DecimalMark:
    """By the columns that are not read; failing that by rows further down, or by custom."""
    sheet = layout.sheet
    others = [at for at, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
    if mark := MarkEvidence(chain.from_iterable(layout.sample[at] for at in others)).majority:
        return mark
    evidence = MarkEvidence()
    for _, rows in layout.blocks() if columns else ():
        evidence.add(row[at] for row in rows for at in columns if at < len(row))
        if mark := evidence.proven(sheet.name):
            return mark
    return evidence.customary(sheet.name, sheet.separator, year_first, notify)
