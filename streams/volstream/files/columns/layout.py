"""Where on a sheet the table is: below which titles, under which headings."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, zip_longest

from volstream.errors import UserError, suggestion
from volstream.files.cells.headings import meaning, names_time, tidy, words
from volstream.files.cells.kinds import Kind, column_kind, filled, is_figure, kind_of
from volstream.files.formats.sheet import NoTableError, Row, Sheet

_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 40_000
_FEWEST_SAMPLE_ROWS = 40
_LAST_HEADING_ROW = 100
_BLOCK_CELLS = 2_500  # small enough to stay in the processor's cache
_FEWEST_BLOCK_ROWS = 16
_SPOILT_NUMBER = re.compile(r"^#\S+$|\d[.,]\d|^-?inf(inity)?$", re.IGNORECASE)
_PRICE_ROLES = {"open", "high", "low", "close", "price", "adjusted", "bid", "ask"}


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    start: int  # the rows before the first of data
    headings: Row  # one for each column; all empty where the file has none
    header_rows: list[Row]  # the headings, and the rows of descriptions and units around them
    sample: list[Row]  # by column: the cells of the first rows of data
    kinds: list[Kind]

    @property
    def width(self) -> int:
        return len(self.headings)

    def label(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def blocks(self) -> Iterator[tuple[int, list[Row]]]:
        """The rows of data, some at a time, with the number of each block's first."""
        rows = islice(self.sheet.rows(), self.start, None)
        number = self.start + 1
        while block := list(islice(rows, max(_FEWEST_BLOCK_ROWS, _BLOCK_CELLS // self.width))):
            yield number, block
            number += len(block)

    def find(self, wanted: str, option: str) -> int:
        """The column that a user means by a heading, a description above it, or its number."""
        for spelling in (tidy, words):
            for row in (self.headings, *self.header_rows):
                found = [at for at, cell in enumerate(row) if spelling(cell) == spelling(wanted)]
                if len(found) == 1 and spelling(wanted):
                    return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if tidy(wanted) in filled(self.headings):
            raise UserError(
                f"{self.sheet.name} has several columns {wanted!r}: give {option} the number of "
                "one, counted from 1."
            )
        advice = f"give a number from 1 to {self.width}."
        if any(self.headings):
            advice = suggestion(wanted, filled(self.headings))
        raise UserError(f"{self.sheet.name} has no column {wanted!r} for {option}: {advice}")


def find_layout(sheet: Sheet) -> Layout:
    rows = _first_rows(sheet)
    if _runs_across(rows):
        sheet = _turned(sheet)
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
        headings = header[max(header, key=partial(_heading_merit, header, time_row))]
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
        [column_kind(cells) for cells in sample],
    )


def padded(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def _first_rows(sheet: Sheet) -> list[Row]:
    rows: list[Row] = []
    cells = 0
    for row in islice(sheet.rows(), _SAMPLE_ROWS):
        rows.append(row)
        cells += len(row)
        if cells > _SAMPLE_CELLS and len(rows) >= _FEWEST_SAMPLE_ROWS:
            break
    return rows


def _count(kind: Kind, row: Row) -> int:
    return sum(kind_of(cell) is kind for cell in row)


def _runs_across(rows: list[Row]) -> bool:
    """Whether one row holds the dates, and each row below it a series."""
    dates = [_count(Kind.DATE, row) for row in rows[:_FEWEST_SAMPLE_ROWS]]
    most = max(dates, default=0)
    if most < 3 or sum(map(bool, dates[dates.index(most) :])) > 1:
        return False
    at = dates.index(most)
    return not _count(Kind.NUMBER, rows[at]) and any(map(is_figure, rows[-1] + rows[at - 1]))


def _turned(sheet: Sheet) -> Sheet:
    rows = list(sheet.rows())
    first = max(range(len(rows))[:_FEWEST_SAMPLE_ROWS], key=lambda at: _count(Kind.DATE, rows[at]))
    turned = [list(cells) for cells in zip_longest(*rows[first:], fillvalue="")]
    return replace(sheet, form=f"{sheet.form}, dates across", rows=partial(iter, turned))


def _row_with_time_heading(rows: list[Row]) -> int | None:
    """The first row that has a word for "date" above figures: what precedes it is no data."""
    for at, row in enumerate(rows[:_LAST_HEADING_ROW]):
        if len(filled(row)) < 2 or _count(Kind.DATE, row):
            continue
        following = list(islice(filter(filled, rows[at + 1 :]), 2))
        for column, cell in enumerate(row):
            under = [other[column] for other in following if column < len(other)]
            if kind_of(cell) is Kind.TEXT and names_time(cell) and any(map(is_figure, under)):
                return at
    return None


def _data_rows(rows: list[Row], below: int) -> list[int]:
    """The rows with a date in the column of dates; without one, with a number in the first."""
    counts = Counter(
        (kind_of(cell), column) for row in rows[below:] for column, cell in enumerate(row)
    )
    figures = {key: count for key, count in counts.items() if key[0] in (Kind.DATE, Kind.NUMBER)}
    if not figures:
        return []
    common = [key for key, count in figures.items() if count >= 0.4 * max(figures.values())]
    dates = [key for key in common if key[0] is Kind.DATE]
    kind, anchor = max(dates, key=counts.__getitem__) if dates else min(common, key=lambda k: k[1])
    data = [
        at
        for at in range(below, len(rows))
        if anchor < len(rows[at]) and kind_of(rows[at][anchor]) is kind
    ]
    # A date alone, some way above the rest, is part of the title.
    while len(data) > 1 and data[1] > data[0] + 1 and sum(map(is_figure, rows[data[0]])) < 2:
        if not any(_count(Kind.TEXT, row) for row in rows[data[0] + 1 : data[1]]) or below:
            break
        del data[0]
    # A first row whose own date is wrong must be reported, not taken for headings.
    while data[0] > below and _is_spoilt_data(rows[data[0] - 1], anchor, bool(below)):
        data.insert(0, data[0] - 1)
    if kind is Kind.NUMBER:
        data[:0] = _leading_gaps(rows, data[0], anchor)
    return data


def _leading_gaps(rows: list[Row], start: int, anchor: int) -> range:
    """The rows between the headings and the first number, as a first return is NaN."""
    first = start
    while first > 0 and anchor < len(rows[first - 1]):
        cell = rows[first - 1][anchor]
        if kind_of(cell) is not Kind.EMPTY and not _SPOILT_NUMBER.search(cell):
            is_headings = len(filled(rows[first - 1])) >= len(filled(rows[start]))
            return range(first if is_headings else start, start)
        first -= 1
    return range(0)


def _is_spoilt_data(row: Row, anchor: int, under_headings: bool) -> bool:
    has_digits = anchor < len(row) and row[anchor].strip()[:1].isdigit()
    return bool(_count(Kind.NUMBER, row)) and (has_digits or under_headings)


def _header_rows(rows: list[Row], start: int, time_row: int | None, width: int) -> dict[int, Row]:
    """The unbroken run of rows above the data, less titles that fill only the first cell."""
    last = next((at for at in reversed(range(start)) if filled(rows[at])), -1)
    first = last if time_row is None else time_row
    while first > 0 and filled(rows[first - 1]):
        first -= 1
    return {
        at: [tidy(cell) for cell in rows[at]]
        for at in range(max(first, 0), last + 1)
        if filled(rows[at][1:] if width > 1 else rows[at])
        or (len(rows[at]) == width and meaning(rows[at][0]).plain_role == "time" and at > first)
    }


def _heading_merit(header: dict[int, Row], time_row: int | None, at: int) -> tuple[int, ...]:
    roles = {meaning(cell).plain_role for cell in header[at][1:]} & _PRICE_ROLES
    return len(roles) if len(roles) > 1 else 0, at == time_row, len(set(filled(header[at]))), at


def _lacks_first_heading(headings: Row, row: Row) -> bool:
    """R writes no heading, not even an empty one, above its row names."""
    if len(row) != len(headings) + 1 or not row[-1].strip():
        return False
    if kind_of(row[0]) is Kind.DATE:
        return meaning(headings[0]).role in _PRICE_ROLES and not names_time(headings[0])
    return names_time(headings[0]) and kind_of(row[1]) is Kind.DATE
