"""A plain table, such as a list of loans."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import chain
from pathlib import Path

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType, cell_type, is_value, non_empty
from volstream.files.cells.dates import parse_dates, split_timestamp
from volstream.files.cells.headings import clean_text, fold, is_total_label
from volstream.files.cells.numbers import NumericCell, is_missing, parse_number
from volstream.files.columns.date_order import OrderDetector
from volstream.files.columns.decimal_mark import MarkDetector
from volstream.files.columns.layout import padded
from volstream.files.columns.times import SERIAL_DAYS, SERIAL_ZERO, bare_number
from volstream.files.formats.detection import only_table, open_source
from volstream.files.formats.json_input import MessageSource
from volstream.files.formats.sheet import NoTableError, Row, Sheet
from volstream.files.formats.sources import file_source, only_member
from volstream.files.options import DateOrder, DecimalMark, Notify, ReadOptions

_MAX_HEADING_ROW = 30
_YEARS_AHEAD = 60  # a two-digit year in such a list may be a maturity


@dataclass(frozen=True)
class Table:
    """`numbers` and `dates` raise `UserError` for a cell that cannot be parsed."""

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
            texts = [it if isinstance(it, NumericCell) else unit.sub("", it) for it in texts]
        mark = self.options.decimal or self._mark(texts)
        values = [parse_number(text, mark) for text in texts]
        self._check_parsed(column, [value is not None for value in values], "a number")
        return values

    def is_stored_as_number(self, column: int) -> bool:
        """True for a workbook's numeric cells, whose format may show 0.05 as 5%."""
        return any(isinstance(text, NumericCell) for text in self.texts(column))

    def dates(self, column: int) -> list[date | None]:
        """None where a date is missing. A month gives its first day."""
        texts = self.texts(column)
        order = self.options.date_order or self._order(column)
        days = [_from_serial(it) or parse_dates(_day(it), _YEARS_AHEAD).get(order) for it in texts]
        self._check_parsed(column, [day is not None for day in days], "a date")
        return days

    def _mark(self, texts: list[str]) -> DecimalMark:
        detector = MarkDetector(texts)
        return (
            detector.proven(self.name)
            or MarkDetector(chain.from_iterable(self.rows)).majority
            or detector.by_convention(self.name, self.separator, False, self.notify)
        )

    def _order(self, column: int) -> DateOrder:
        detector = OrderDetector(self.name, _YEARS_AHEAD)
        detector.add(map(_day, self.texts(column)))
        if not detector.has_enough_dates:  # the other columns of dates are written the same way
            cells = chain.from_iterable(self.rows)
            detector.add(_day(cell) for cell in cells if bare_number(cell) is None)
        return detector.decide(self.headings[column], self.notify, is_series=False)

    def _check_parsed(self, column: int, are_parsed: list[bool], what: str) -> None:
        for line, text, is_parsed in zip(self.lines, self.texts(column), are_parsed, strict=True):
            if not is_parsed and not is_missing(text):
                raise UserError(
                    f"{self.name}, line {line}: {self.headings[column]} is {text!r}, "
                    f"which is not {what}."
                )


def _day(text: str) -> str:
    stamp = split_timestamp(text)
    return stamp.day if stamp else ""


def _from_serial(text: str) -> date | None:
    value = bare_number(text)
    if value is None or int(value) not in SERIAL_DAYS:
        return None
    return SERIAL_ZERO.date() + timedelta(int(value))


def read_table(path: Path, options: ReadOptions, notify: Notify) -> Table:
    """The rows under a file's headings, without titles, empty rows, comments and totals."""
    source = only_member(file_source(path), options.sheet)
    content = open_source(source, options)
    if isinstance(content, MessageSource):
        raise UserError(f"{source.name} holds price messages, not a table.")
    sheet, heading_row, rows = only_table(content, _inspect_sheet)
    headings = [clean_text(cell) for cell in rows[heading_row]]
    while not headings[-1]:
        headings.pop()
    lines, kept = [], []
    for line, row in enumerate(rows[heading_row + 1 :], heading_row + 2):
        if not (cells := non_empty(row)):
            continue
        if _is_note_or_total(cells, len(non_empty(headings))):
            notify(f"{sheet.name}: skipped line {line}, which starts with {cells[0][:40]!r}")
        elif sheet.separator and non_empty(row[len(headings) :]):
            raise UserError(
                f"{sheet.name}, line {line}: there are more cells than headings; a number or a "
                "name that contains the separator needs quotation marks."
            )
        else:
            lines.append(line)
            kept.append(padded([_trimmed(cell) for cell in row], len(headings)))
    uncertain = (cell for row in kept for cell in row if not cell.isascii())
    if sheet.is_encoding_guessed and (cell := next(uncertain, None)):
        notify(f"{sheet.name}: the encoding is a guess; if {cell!r} is wrong, give --encoding.")
    first = next(at for at, it in enumerate(headings) if it or any(row[at] for row in kept))
    kept = [row[first:] for row in kept]
    return Table(headings[first:], lines, kept, sheet.name, sheet.separator, options, notify)


def _trimmed(cell: str) -> str:
    return cell if isinstance(cell, NumericCell) else clean_text(cell)


def _is_note_or_total(cells: Row, columns: int) -> bool:
    first = fold(cells[0]).strip(" :")
    is_note = len(cells) == 1 and columns > 1 and (": " in first or first.startswith(("#", "```")))
    # A row with a date is a loan: "Total" is also the name of a firm.
    is_total = is_total_label(first) and CellType.DATE not in map(cell_type, cells)
    return is_note or is_total or first.startswith("# ")


def _inspect_sheet(sheet: Sheet) -> tuple[tuple[Sheet, int, list[Row]], int]:
    """The header is the first of the widest rows that have no numbers or dates."""
    rows = sheet.all_rows()
    sizes = [
        0 if any(map(is_value, row)) else len(non_empty(map(clean_text, row)))
        for row in rows[:_MAX_HEADING_ROW]
    ]
    if not any(sizes):
        raise NoTableError(f"{sheet.name} has no row of headings.")
    heading_row = sizes.index(max(sizes))
    with_figures = sum(any(map(is_value, row)) for row in rows[heading_row + 1 :])
    if sheet.tab and not (with_figures and max(sizes) > 1):
        raise NoTableError(f"{sheet.name} has no rows of numbers or dates under a header.")
    return (sheet, heading_row, rows), with_figures
