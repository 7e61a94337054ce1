"""Finds a table's date and time columns, and their format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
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
_SERIAL_2000 = 36_526
_CALENDAR_STEPS = {*range(1, 5), 7, *range(28, 34), *range(89, 95), 365, 366}  # in days
_MOST = 0.8
_MONTH_DIGITS = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])")
_CLOCK_DIGITS = re.compile(r"[12]\d[0-5]\d[0-5]\d{4}")
_HOUR_AND_MINUTE = re.compile(r" *\d?\d?[0-5]\d(\.0)? *")
_OTHER_TIME = folded_words(vocabulary.OTHER_TIME)
_CLOCKS = set(folded_words(vocabulary.CLOCK))
_DATE_PARTS = [
    set(folded_words(part)) for part in (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
]


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...]  # one column; or those of the year, the month and perhaps the day
    form: TimeFormat
    clock: int | None = None  # a column of its own for the time of day
    clock_digits: int = 0  # if the time of day is a plain number: 6 for HHMMSS
    clock_unit: float = 0  # if instead it counts from midnight: the seconds in one unit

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
            texts = [f"{text.strip()[:4]}-{text.strip()[4:6]}".rstrip("-") for text in texts]
        if self.clock is None:
            return texts
        clocks = columns[self.clock]
        if self.clock_digits:
            clocks = [_with_colons(clock, self.clock_digits) for clock in clocks]
        elif self.clock_unit:
            clocks = [_after_midnight(clock, self.clock_unit) for clock in clocks]
        return [
            f"{text.removesuffix('00:00:00').rstrip(' T')} {clock}"
            for text, clock in zip(texts, clocks, strict=True)
        ]


def _with_colons(clock: str, digits: int) -> str:
    text = clock.strip().removesuffix(".0").zfill(digits).ljust(6, "0")
    if digits <= 4 and len(clock.strip()) > digits + 2:
        return clock
    return f"{text[:2]}:{text[2:4]}:{text[4:6]}.{text[6:].lstrip('.') or 0}"


def _after_midnight(clock: str, unit: float) -> str:
    seconds = round((bare_number(clock) or 0) * unit, 6 if unit <= 1 else 0)
    is_valid = 0 <= seconds < 86_400 and bare_number(clock) is not None
    return str(timedelta(seconds=seconds)) if is_valid else "invalid"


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
    if _is_time_of_day(layout, column, forms[column]):
        raise UserError(
            f"{layout.sheet.name} has no dates: {layout.label(column)} has numbers such as "
            f"{layout.sample[column][0].strip()}, which look like times of day; add a column of "
            "dates, or give --time-column if they are years or spreadsheet dates."
        )
    return _with_clock(layout, (column,), forms[column])


def _is_time_of_day(layout: Layout, column: int, form: TimeFormat) -> bool:
    """34200 is a spreadsheet's date in 1993, and also 09:30 in seconds after midnight."""
    heading, cells = layout.headings[column], non_empty(layout.sample[column])
    if form == "digits" and all(map(_HOUR_AND_MINUTE.fullmatch, cells)):
        # Yearly rows have a year from 1960 to 1999, which is no time of day, or are all recent.
        are_recent = all(2000 <= float(cell) <= datetime.now().year + 1 for cell in cells)
        return _may_be_clock(heading) and not are_recent
    if form == "digits":  # 100102 is a date, and also 10:01:02
        return _is_clock(heading) and {len(cell.strip()) for cell in cells} <= {5, 6}
    if form == "seconds":  # 143005250 is an epoch in 1974, and also 14:30:05.250
        return _may_be_clock(heading) and all(map(_CLOCK_DIGITS.fullmatch, cells))
    if form != "serial" or (_is_named(layout, column) and not _may_be_clock(heading)):
        return False
    days = _bare_numbers(cells)
    are_recent = _SERIAL_2000 <= min(days) <= max(days) <= (datetime.now() - SERIAL_ZERO).days + 366
    are_whole_seconds = all(abs(day * 86_400 - round(day * 86_400)) < 0.05 for day in days)
    dates = sorted(set(map(int, days)))
    are_weekdays = len(dates) > 7 and all(day % 7 > 1 for day in dates)
    steps = [later - day for day, later in pairwise(dates)]
    are_regular = sum(it in _CALENDAR_STEPS for it in steps) >= 0.9 * len(steps)
    return not (are_whole_seconds and (are_weekdays or (are_recent and are_regular)))


def _may_be_clock(heading: str) -> bool:
    tokens = set(words(heading))
    return "date" not in tokens and not tokens.isdisjoint({*_CLOCKS, "timestamp", "ts"})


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
        len(non_empty(cells)) < len(cells) / 2,  # the dates of events, such as dividends
        not is_written and not is_time_heading(heading),
        not is_written and len(cells[0].strip()) < 8,  # a year or a month beside full dates
        not is_written and _is_clock(heading) and len(cells[0].strip()) < 10,
        is_other,
        len(set(cells)) == 1,
        parse_heading(heading).exact_role != "time",
        -len(set(cells)) if any(layout.headings) else 0,
        not is_written,
        column,
    )


def _format_of(layout: Layout, column: int, is_named: bool) -> TimeFormat | None:
    """Plain numbers are dates if the heading says so, or if their format is unmistakable."""
    if layout.types[column] is not CellType.NUMBER:
        return "written" if layout.types[column] is CellType.DATE else None
    cells = [cell.strip().removesuffix(".0") for cell in non_empty(layout.sample[column])]
    are_months = sum(map(bool, map(_MONTH_DIGITS.fullmatch, cells))) > _MOST * len(cells)
    is_short = median(map(len, cells)) < 8 and not (are_months and len(set(cells)) > 1)
    if not is_named and (is_short or parse_heading(layout.headings[column]).role):
        return None
    if not (values := _bare_numbers(cells)):
        return None
    if not is_named and column:
        # With a column of symbols, the dates start again for each.
        rises = [a < b for a, b in pairwise(values) if a != b]
        if min(rises.count(True), rises.count(False)) > len(rises) / 8:
            return None
    if are_months:
        return "months"
    if sum(cell.isdecimal() and _is_day(cell) for cell in cells) > _MOST * len(cells):
        return "digits"
    size = median(map(abs, values))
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


def _bare_numbers(cells: Sequence[str]) -> list[float]:
    return [value for cell in cells if (value := bare_number(cell)) is not None]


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
            if unit := _clock_unit(layout.sample[column], longest):
                return TimeColumns(date, form, column, clock_unit=unit)
            if digits := next((size for size in (2, 4, 6, 9) if longest <= size), 0):
                return TimeColumns(date, form, column, digits)
    return TimeColumns(date, form)


def _clock_unit(cells: Sequence[str], digits: int) -> float:
    """The seconds in one unit, if the numbers count from midnight and so are not HHMMSS."""
    values = _bare_numbers(cells)
    if values and 0 < max(values) < 1:
        return 86_400  # a spreadsheet's fraction of a day
    unit = {5: 1, 8: 0.001}.get(digits, 0)
    has_invalid = any(it * unit % 100 >= 60 or it * unit % 10_000 >= 6000 for it in values)
    return unit if has_invalid and max(values) * unit < 86_400 else 0


def _is_clock(heading: str) -> bool:
    return "".join(words(heading)) in _CLOCKS
