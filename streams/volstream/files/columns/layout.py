"""Locates the table on a sheet: its header rows and its first row of data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, count, islice, zip_longest

from volstream.errors import UserError, suggestion
from volstream.files import limits
from volstream.files.cells.cell_types import CellType, cell_type, column_type, is_value, non_empty
from volstream.files.cells.headings import clean_text, is_time_heading, parse_heading, words
from volstream.files.formats.sheet import NoTableError, Row, Sheet

_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 40_000
_MIN_SAMPLE_ROWS = 40
_MAX_HEADING_ROW = 100
_MAX_HEADING_WORDS = 5  # a longer text is a sentence
_BLOCK_CELLS = 2_500  # small enough to stay in the processor's cache
_MIN_BLOCK_ROWS = 16
_INVALID_NUMBER = re.compile(r"^#\S+$|\d[.,]\d|^-?inf(inity)?$", re.IGNORECASE)
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d(\d\d)?")
_PRICE_ROLES = {"open", "high", "low", "close", "price", "adjusted", "bid", "ask"}


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    start: int  # the number of rows above the data
    headings: Row  # one for each column; all empty where the file has none
    header_rows: list[Row]  # the headings, and the rows of descriptions and units around them
    sample: list[Row]  # by column: the cells of the first rows of data
    types: list[CellType]

    @property
    def width(self) -> int:
        return len(self.headings)

    def label(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def blocks(self) -> Iterator[tuple[int, list[Row]]]:
        """Yield the data rows in blocks, each with the number of its first row."""
        rows = islice(self.sheet.rows(), self.start, None)
        number = self.start + 1
        while block := list(islice(rows, max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // self.width))):
            yield number, block
            number += len(block)

    def first_rows(self, limit: int) -> list[Row]:
        """Of data, each with a cell for every column."""
        rows = islice(self.sheet.rows(), self.start, self.start + limit)
        return [padded(row, self.width) for row in rows]

    @cached_property
    def constant_columns(self) -> set[int]:
        """Those with one number in the whole table, and not only in the sample."""
        seen = {at: set(non_empty(cells)) for at, cells in enumerate(self.sample)}
        seen = {at: cells for at, cells in seen.items() if len(cells) == 1}
        for _, rows in self.blocks():
            for at in list(seen):
                others = {row[at] for row in rows if at < len(row)} - seen[at]
                if any(cell_type(cell) is CellType.NUMBER for cell in others):
                    del seen[at]
            if not seen:
                break
        return set(seen)

    def find(self, wanted: str, option: str) -> int:
        """Find a column by its heading, by a description above it, or by its number."""
        for spelling in (clean_text, words):
            for row in (self.headings, *self.header_rows):
                found = [at for at, cell in enumerate(row) if spelling(cell) == spelling(wanted)]
                if len(found) == 1 and spelling(wanted):
                    return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if clean_text(wanted) in non_empty(self.headings):
            raise UserError(
                f"{self.sheet.name} has several columns {wanted!r}: give {option} the number of "
                "one, counted from 1."
            )
        advice = f"give a number from 1 to {self.width}."
        if any(self.headings):
            advice = suggestion(wanted, non_empty(self.headings))
        raise UserError(f"{self.sheet.name} has no column {wanted!r} for {option}: {advice}")


def find_layout(sheet: Sheet) -> Layout:
    rows = _first_rows(sheet)
    if _has_dates_in_a_row(rows):
        sheet = _transposed(sheet)
        rows = _first_rows(sheet)
    time_row = _row_with_time_heading(rows)
    below = 0 if time_row is None else time_row + 1
    data = _data_rows(rows, below)
    if not data:
        raise NoTableError(f"{sheet.name} has no rows of dates and numbers.")
    start = data[0]
    data_width = Counter(len(rows[at]) for at in data).most_common(1)[0][0]
    header = _header_rows(rows, start, time_row, data_width)
    width = data_width
    headings: Row = []
    if header:
        headings = header[max(header, key=partial(_heading_score, header, time_row, width))]
        if _lacks_first_heading(headings, rows[start]):
            headings.insert(0, "")
        width = len(headings) if sheet.separator else max(len(headings), data_width)
    sample = [list(cells) for cells in zip(*(padded(rows[at], width) for at in data), strict=True)]
    return Layout(
        sheet,
        start,
        padded(headings, width),
        [padded(row, width) for row in header.values()],
        sample,
        [column_type(cells) for cells in sample],
    )


def padded(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def _first_rows(sheet: Sheet) -> list[Row]:
    rows: list[Row] = []
    cells = 0
    for row in islice(sheet.rows(), _SAMPLE_ROWS):
        limits.COLUMNS.check(sheet.name, len(row))
        rows.append(row)
        cells += len(row)
        if cells > _SAMPLE_CELLS and len(rows) >= _MIN_SAMPLE_ROWS:
            break
    return rows


def _count(dtype: CellType, row: Row) -> int:
    return sum(cell_type(cell) is dtype for cell in row)


def _has_dates_in_a_row(rows: list[Row]) -> bool:
    """Whether one row holds the dates, and each row below it a series."""
    dates = [_count(CellType.DATE, row) for row in rows[:_MIN_SAMPLE_ROWS]]
    most = max(dates, default=0)
    if most < 3 or sum(map(bool, dates[dates.index(most) :])) > 1:
        return False
    at = dates.index(most)
    return not _count(CellType.NUMBER, rows[at]) and any(map(is_value, rows[-1] + rows[at - 1]))


def _transposed(sheet: Sheet) -> Sheet:
    rows = sheet.all_rows()
    first = max(range(len(rows))[:_MIN_SAMPLE_ROWS], key=lambda at: _count(CellType.DATE, rows[at]))
    transposed = [list(cells) for cells in zip_longest(*rows[first:], fillvalue="")]
    return replace(sheet, form=f"{sheet.form}, dates across", rows=partial(iter, transposed))


def _row_with_time_heading(rows: list[Row]) -> int | None:
    """The first row with a heading like "date" above values. The data start below it."""
    dated_rows = 0
    for at, row in enumerate(rows[:_MAX_HEADING_ROW]):
        dated_rows = dated_rows + 1 if _starts_with_date_and_number(row) else 0
        if dated_rows == 3:
            break  # any heading further down belongs to a second table
        if len(non_empty(row)) < 2 or _count(CellType.DATE, row):
            continue
        following = list(islice(filter(non_empty, rows[at + 1 :]), 2))
        if following and _is_note_above(row, following[0], not non_empty(rows[at + 1])):
            continue
        for column, cell in enumerate(row):
            under = [other[column] for other in following if column < len(other)]
            is_heading = cell_type(cell) is CellType.TEXT and is_time_heading(cell)
            if is_heading and len(cell.split()) <= _MAX_HEADING_WORDS and any(map(is_value, under)):
                return at
    return None


def _starts_with_date_and_number(row: Row) -> bool:
    first, *rest = [cell for cell in row if is_value(cell)] or [""]
    is_date = cell_type(first) is CellType.DATE or _COMPACT_DATE.fullmatch(first.strip())
    return bool(is_date and _count(CellType.NUMBER, rest))


def _is_note_above(row: Row, following: Row, is_apart: bool) -> bool:
    """Whether the following row is text too, and looks more like the header."""
    if any(map(is_value, following)):
        return False
    if non_empty(following[max(at for at, cell in enumerate(row) if cell.strip()) + 1 :]):
        return True
    has_time = any(parse_heading(cell).exact_role == "time" for cell in following)
    return len(non_empty(following)) >= len(non_empty(row)) and (has_time or is_apart)


def _data_rows(rows: list[Row], below: int) -> list[int]:
    """The rows with a date in the date column, or else with a number in the first numeric one."""
    counts = Counter(chain.from_iterable(zip(map(cell_type, it), count()) for it in rows[below:]))
    values = {key: n for key, n in counts.items() if key[0] in (CellType.DATE, CellType.NUMBER)}
    if not values:
        return []
    most = max(values.values())
    common = [key for key, n in values.items() if n >= 0.4 * most]
    dates = [key for key in common if key[0] is CellType.DATE]
    dtype, anchor = max(dates, key=counts.__getitem__) if dates else min(common, key=lambda k: k[1])
    data = [
        at
        for at in range(below, len(rows))
        if anchor < len(rows[at]) and cell_type(rows[at][anchor]) is dtype
    ]
    # A single date, separated from the rest by text, is part of the title.
    while len(data) > 1 and data[1] > data[0] + 1 and sum(map(is_value, rows[data[0]])) < 2:
        if not any(_count(CellType.TEXT, row) for row in rows[data[0] + 1 : data[1]]) or below:
            break
        del data[0]
    # A first row with an invalid date must be reported, not treated as the header.
    while data[0] > below and _is_data_with_bad_date(rows[data[0] - 1], anchor, bool(below)):
        data.insert(0, data[0] - 1)
    if dtype is CellType.NUMBER:
        data[:0] = _leading_missing_rows(rows, data[0], anchor)
    return data


def _leading_missing_rows(rows: list[Row], start: int, anchor: int) -> range:
    """The rows between the header and the first number: a first return is often NaN."""
    first = start
    while first > 0 and anchor < len(rows[first - 1]):
        row = rows[first - 1]
        cell = row[anchor]
        if not cell.strip() and _count(CellType.TEXT, row) and not any(map(is_value, row)):
            return range(first, start)  # a header that has no heading for this column
        if cell_type(cell) is not CellType.EMPTY and not _INVALID_NUMBER.search(cell):
            is_headings = len(non_empty(row)) >= len(non_empty(rows[start]))
            return range(first if is_headings else start, start)
        first -= 1
    return range(0)


def _is_data_with_bad_date(row: Row, anchor: int, under_headings: bool) -> bool:
    has_digits = anchor < len(row) and row[anchor].strip()[:1].isdigit()
    return bool(_count(CellType.NUMBER, row)) and (has_digits or under_headings)


def _header_rows(rows: list[Row], start: int, time_row: int | None, width: int) -> dict[int, Row]:
    """The consecutive rows above the data, except titles that fill only the first cell."""
    last = next((at for at in reversed(range(start)) if non_empty(rows[at])), -1)
    first = last if time_row is None else time_row
    while first > 0 and non_empty(rows[first - 1]):
        first -= 1
    return {
        at: [clean_text(cell) for cell in row]
        for at, row in islice(enumerate(rows), max(first, 0), last + 1)
        if non_empty(row[1:] if width > 1 else row)
        or (first < at and len(row) == width and parse_heading(row[0]).exact_role == "time")
    }


def _heading_score(
    header: dict[int, Row], time_row: int | None, width: int, at: int
) -> tuple[int, ...]:
    row = header[at]
    roles = {parse_heading(cell).exact_role for cell in row[1:]} & _PRICE_ROLES
    names = {cell for cell in non_empty(row[1:] or row) if cell_type(cell) is not CellType.DATE}
    fits = len(non_empty(row)) <= width
    return len(roles) if len(roles) > 1 else 0, at == time_row, fits, len(names), at


def _lacks_first_heading(headings: Row, row: Row) -> bool:
    """R writes no heading, not even an empty one, above its row names."""
    if len(row) != len(headings) + 1 or not row[-1].strip():
        return False
    if cell_type(row[0]) is CellType.DATE:
        return parse_heading(headings[0]).role in _PRICE_ROLES and not is_time_heading(headings[0])
    return is_time_heading(headings[0]) and cell_type(row[1]) is CellType.DATE
