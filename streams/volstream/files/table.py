"""A plain table, such as a list of loans."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import chain
from pathlib import Path

from volstream.errors import UserError
from volstream.files.cells.dates import readings, split_stamp
from volstream.files.cells.headings import fold, names_total, tidy
from volstream.files.cells.kinds import Kind, filled, is_figure, kind_of
from volstream.files.cells.numbers import Exact, is_missing, parse_number
from volstream.files.columns.date_order import OrderEvidence
from volstream.files.columns.decimal_mark import MarkEvidence
from volstream.files.columns.layout import padded
from volstream.files.columns.times import SERIAL_DAYS, SERIAL_ZERO, bare_number
from volstream.files.formats.detection import only_table, open_source
from volstream.files.formats.json_input import Messages
from volstream.files.formats.sheet import NoTableError, Row, Sheet
from volstream.files.formats.sources import file_source, only_member
from volstream.files.options import DateOrder, DecimalMark, Notify, ReadOptions

_LAST_HEADING_ROW = 30
_YEARS_AHEAD = 60  # a two-digit year in such a list may be a maturity


@dataclass(frozen=True)
class Table:
    """Asking for a column as numbers or dates raises `UserError` at a cell that is none."""

    headings: list[str]
    lines: list[int]  # each row's number in the file
    rows: list[list[str]]
    name: str
    separator: str | None
    options: ReadOptions
    notify: Notify

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int, unit: re.Pattern[str] | None = None) -> list[float | None]:
        """None where a value is missing. A percent sign is dropped, and so is `unit`."""
        texts = self.texts(column)
        if unit:
            texts = [text if isinstance(text, Exact) else unit.sub("", text) for text in texts]
        mark = self.options.decimal or self._mark(texts)
        values = [parse_number(text, mark) for text in texts]
        self._refuse_unread(column, [value is not None for value in values], "a number")
        return values

    def is_stored_as_number(self, column: int) -> bool:
        """As in a workbook, where a cell's format may show another number than it holds."""
        return any(isinstance(text, Exact) for text in self.texts(column))

    def dates(self, column: int) -> list[date | None]:
        """None where a date is missing. A month gives its first day."""
        texts = self.texts(column)
        order = self.options.date_order or self._order(column)
        days = [_serial(text) or readings(_day(text), _YEARS_AHEAD).get(order) for text in texts]
        self._refuse_unread(column, [day is not None for day in days], "a date")
        return days

    def _mark(self, texts: list[str]) -> DecimalMark:
        evidence = MarkEvidence(texts)
        return (
            evidence.proven(self.name)
            or MarkEvidence(chain.from_iterable(self.rows)).majority
            or evidence.customary(self.name, self.separator, False, self.notify)
        )

    def _order(self, column: int) -> DateOrder:
        evidence = OrderEvidence(self.name, _YEARS_AHEAD)
        evidence.add(map(_day, self.texts(column)))
        if not evidence.is_enough:  # the other columns of dates are written the same way
            cells = chain.from_iterable(self.rows)
            evidence.add(_day(cell) for cell in cells if bare_number(cell) is None)
        return evidence.settle(self.headings[column], self.notify, is_series=False)

    def _refuse_unread(self, column: int, are_read: list[bool], what: str) -> None:
        for line, text, is_read in zip(self.lines, self.texts(column), are_read, strict=True):
            if not is_read and not is_missing(text):
                raise UserError(
                    f"{self.name}, line {line}: {self.headings[column]} is {text!r}, "
                    f"which is not {what}."
                )


def _day(text: str) -> str:
    stamp = split_stamp(text)
    return stamp.day if stamp else ""


def _serial(text: str) -> date | None:
    value = bare_number(text)
    if value is None or int(value) not in SERIAL_DAYS:
        return None
    return SERIAL_ZERO.date() + timedelta(int(value))


def read_table(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """The rows under a file's headings, without titles, empty rows, comments and totals."""
    source = only_member(file_source(path), options.sheet)
    content = open_source(source, options)
    if isinstance(content, Messages):
        raise UserError(f"{source.name} holds price messages, not a table.")
    sheet, heading_row, rows = only_table(content, _examine)
    headings = [tidy(cell) for cell in rows[heading_row]]
    while not headings[-1]:
        headings.pop()
    lines, kept = [], []
    for line, row in enumerate(rows[heading_row + 1 :], heading_row + 2):
        if not (cells := filled(row)):
            continue
        if _is_remark(cells, len(filled(headings))):
            notify(f"{sheet.name}: skipped line {line}, which starts with {cells[0][:40]!r}")
        elif sheet.separator and filled(row[len(headings) :]):
            raise UserError(
                f"{sheet.name}, line {line}: there are more cells than headings; a number or a "
                "name that contains the separator needs quotation marks."
            )
        else:
            lines.append(line)
            kept.append(padded([_trimmed(cell) for cell in row], len(headings)))
    doubtful = (cell for row in kept for cell in row if not cell.isascii())
    if sheet.is_encoding_guessed and (cell := next(doubtful, None)):
        notify(f"{sheet.name}: the encoding is a guess; if {cell!r} is wrong, give --encoding.")
    first = next(at for at, it in enumerate(headings) if it or any(row[at] for row in kept))
    kept = [row[first:] for row in kept]
    return Table(headings[first:], lines, kept, sheet.name, sheet.separator, options, notify)


def _trimmed(cell: str) -> str:
    return cell if isinstance(cell, Exact) else tidy(cell)


def _is_remark(cells: Row, columns: int) -> bool:
    first = fold(cells[0]).strip(" :")
    is_note = len(cells) == 1 and columns > 1 and (": " in first or first.startswith(("#", "```")))
    is_total = names_total(first) and Kind.DATE not in map(kind_of, cells)  # Total is a firm too
    return is_note or is_total or first.startswith("# ")


def _examine(sheet: Sheet) -> tuple[tuple[Sheet, int, list[Row]], int]:
    """The headings are the first of the fullest rows that hold no figures."""
    rows = list(sheet.rows())
    sizes = [
        0 if any(map(is_figure, row)) else len(filled(map(tidy, row)))
        for row in rows[:_LAST_HEADING_ROW]
    ]
    if not any(sizes):
        raise NoTableError(f"{sheet.name} has no row of headings.")
    heading_row = sizes.index(max(sizes))
    with_figures = sum(any(map(is_figure, row)) for row in rows[heading_row + 1 :])
    if sheet.tab and not (with_figures and max(sizes) > 1):
        raise NoTableError(f"{sheet.name} has no rows of figures under headings.")
    return (sheet, heading_row, rows), with_figures
