"""Finds a table's date and time columns, and their format."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import median
from typing import Literal

from volstream.errors import UserError
from volstream.files import vocabulary
from volstream.files.cells.cell_types import CellType, non_empty
from volstream.files.cells.dates import parse_dates, split_timestamp
from volstream.files.cells.headings import fold, folded_words, is_time_heading, parse_heading, words
from volstream.files.cells.numbers import parse_number
from volstream.files.columns.layout import Layout

TimeFormat = Literal["written", "digits", "months", "serial", "seconds", "epoch"]

SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days
SERIAL_DAYS = range(10_000, 80_000)  # 1927 to 2119: smaller numbers are more likely a count
_OTHER_TIME = folded_words(vocabulary.OTHER_TIME)
_DATE_PARTS = [
    set(folded_words(part)) for part in (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
]


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...]  # one column; or those of the year, the month and perhaps the day
    form: TimeFormat
    clock: int | None = None  # a column of its own for the time of day
    clock_digits: int = 0  # if the time of day is a plain number: 6 for HHMMSS

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date if self.clock is None else (*self.date, self.clock)

    def texts(self, columns: Sequence[Sequence[str]]) -> Sequence[str]:
        """Each row's date and time as one text."""
        texts = columns[self.date[0]]
        if len(self.date) > 1:
            texts = list(map("-".join, zip(*(columns[at] for at in self.date), strict=True)))
        if self.form == "digits":
            texts = [text.strip().removesuffix(".0") for text in texts]
        elif self.form == "months":
            texts = [f"{text.strip()[:4]}-{text.strip()[4:6]}" for text in texts]
        if self.clock is None:
            return texts
        clocks = columns[self.clock]
        if self.clock_digits:
            clocks = [_with_colons(clock, self.clock_digits) for clock in clocks]
        return [
            f"{text.removesuffix('00:00:00').rstrip(' T')} {clock}"
            for text, clock in zip(texts, clocks, strict=True)
        ]


def _with_colons(clock: str, digits: int) -> str:
    text = clock.strip().removesuffix(".0").zfill(digits).ljust(6, "0")
    if digits <= 4 and len(clock.strip()) > digits + 2:
        return clock
    return f"{text[:2]}:{text[2:4]}:{text[4:6]}.{text[6:].lstrip('.') or 0}"


def find_time_columns(layout: Layout, wanted: str | None) -> TimeColumns | None:
    if wanted is not None:
        column = layout.find(wanted, "--time-column")
        if (form := _format_of(layout, column, is_named=True)) is None:
            example = next(iter(non_empty(layout.sample[column])), "")
            raise UserError(
                f"{layout.sheet.name}: {layout.label(column)} holds {example!r}, which is not a "
                "readable date; write dates as 2024-03-01."
            )
        return _with_clock(layout, (column,), form)
    found = {at: _format_of(layout, at, _is_named(layout, at)) for at in range(layout.width)}
    forms = {at: form for at, form in found.items() if form}
    if CellType.DATE not in layout.types and (parts := _date_parts(layout)):
        return _with_clock(layout, parts, "written")
    if not forms:
        return None
    column = min(forms, key=lambda column: _time_column_rank(layout, column))
    return _with_clock(layout, (column,), forms[column])


def _is_named(layout: Layout, column: int) -> bool:
    above = (parse_heading(row[column]).exact_role for row in layout.header_rows)
    return is_time_heading(layout.headings[column]) or "time" in above


def _time_column_rank(layout: Layout, column: int) -> tuple[int, ...]:
    heading, cells = layout.headings[column], layout.sample[column]
    tokens = words(heading)
    is_other = any(
        word in tokens or (len(word) > 4 and word in fold(heading)) for word in _OTHER_TIME
    )
    is_written = layout.types[column] is CellType.DATE
    return (
        not is_written and not is_time_heading(heading),
        not is_written and len(cells[0].strip()) < 8,  # a year or a month beside full dates
        is_other,
        parse_heading(heading).exact_role != "time",
        -len(set(cells)) if any(layout.headings) else len(set(cells)) == 1,
        not is_written,
        column,
    )


def _mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    return sum(bool(test(cell)) for cell in cells) > 0.8 * len(cells)


def _format_of(layout: Layout, column: int, is_named: bool) -> TimeFormat | None:
    """Plain numbers are dates if the heading says so, or if their format is unmistakable."""
    if layout.types[column] is not CellType.NUMBER:
        return "written" if layout.types[column] is CellType.DATE else None
    cells = [cell.strip().removesuffix(".0") for cell in non_empty(layout.sample[column])]
    values = [value for cell in cells if (value := bare_number(cell)) is not None]
    if not values:
        return None
    size = median(map(abs, values))
    if not is_named:
        in_order = sorted(values) in (values, values[::-1])
        is_short = median(map(len, cells)) < 8
        if parse_heading(layout.headings[column]).role or not (in_order or column == 0) or is_short:
            return None
    if _mostly(cells, re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])").fullmatch):
        return "months"
    if _mostly(cells, lambda cell: cell.isdecimal() and _is_day(cell)):
        return "digits"
    if int(size) in SERIAL_DAYS:
        return "serial"
    if 1e8 <= size < 5e9 and (is_named or size > 6e8):
        return "seconds"
    return "epoch" if any(1e8 <= size / unit < 5e9 for unit in (1e3, 1e6, 1e9)) else None


def _is_day(text: str) -> bool:
    return bool((stamp := split_timestamp(text)) and parse_dates(stamp.day))


def bare_number(text: str) -> float | None:
    """Keeps every digit of a whole number, which an epoch in nanoseconds needs."""
    if len(text) <= 20 and text.isdecimal():
        return int(text)
    value = parse_number(text, "point")
    return parse_number(text, "comma") if value is None else value


def _date_parts(layout: Layout) -> tuple[int, ...]:
    headings = ["".join(words(heading)) for heading in layout.headings]
    parts = []
    for names in _DATE_PARTS:
        if (column := next((at for at, it in enumerate(headings) if it in names), None)) is None:
            break
        parts.append(column)
    return tuple(parts) if len(parts) > 1 else ()


def _with_clock(layout: Layout, date: tuple[int, ...], form: TimeFormat) -> TimeColumns:
    stamps = filter(None, map(split_timestamp, layout.sample[date[0]]))
    if form in ("seconds", "epoch") or any(
        stamp.clock is not None and stamp.clock.isoformat() != "00:00:00" for stamp in stamps
    ):
        return TimeColumns(date, form)
    if CellType.CLOCK in layout.types:
        return TimeColumns(date, form, layout.types.index(CellType.CLOCK))
    for column, heading in enumerate(layout.headings):
        if layout.types[column] is CellType.NUMBER and column not in date and _is_clock(heading):
            longest = max(len(cell.strip().split(".")[0]) for cell in layout.sample[column])
            if digits := next((size for size in (2, 4, 6, 9) if longest <= size), 0):
                return TimeColumns(date, form, column, digits)
    return TimeColumns(date, form)


def _is_clock(heading: str) -> bool:
    return "".join(words(heading)) in folded_words(vocabulary.CLOCK)
