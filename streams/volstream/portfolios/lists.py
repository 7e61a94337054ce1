"""Debt from a CSV file or a workbook: a list of loans, or a schedule with a row a month."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from volmodels.debt.instruments import Debt, Payments, Unit
from volmodels.debt.months import month_number
from volstream.errors import UserError, suggestion
from volstream.files import ReadOptions, Table
from volstream.files.cells.headings import is_total_label
from volstream.files.options import Notify
from volstream.files.wording import pluralize
from volstream.portfolios.fields import Location
from volstream.portfolios.instruments import FIELDS, InstrumentReader
from volstream.portfolios.list_files import as_field_name, open_list, renamed_columns
from volstream.portfolios.schema import DebtTable, WrittenRate

_RATES = ("rate", "spread", "floor", "cap", "fixing")
_NUMBERS = ("amount", "index_base", "fixing_days")
_DATES = ("issued", "matures", "fixing_date")
_WORDS = ("kind", "reset", "repayment", "compounding", "accrual_dates")
_NAMES = ("name", "currency", "reference", "index", "every", "day_count", "calendar", "roll")
_COLUMNS = (*_NAMES, *_WORDS, *_NUMBERS, *_RATES, *_DATES, "refinance")
_IGNORED_COLUMNS = {"note", "notes", "remark", "remarks", "comment", "comments", "lender", "isin"}
_BASIS_POINTS = re.compile(r"(?<=\d)\s*bps?$", re.IGNORECASE)
# Percentages that stay below these are more likely decimals.
_MIN_PERCENT = {"rate": 0.2, "spread": 0.05, "floor": 0.05, "cap": 0.2, "fixing": 0.2}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_debt_file(
    entry: DebtTable, folder: Path, reader: InstrumentReader, where: Location, notify: Notify
) -> Sequence[Debt | Payments]:
    options = ReadOptions(
        date_order=entry.date_order,
        decimal=entry.decimal,
        encoding=entry.encoding,
        sheet=entry.sheet,
    )
    read = _schedule if entry.kind == "schedule" else _loans
    with open_list(folder, str(entry.file), options, "debt", where, notify) as (table, in_file):
        return list(read(entry, table, reader, in_file))


def _schedule(
    entry: DebtTable, table: Table, reader: InstrumentReader, where: Location
) -> Iterator[Payments]:
    """One column has months or days; each other is headed by a currency or an index."""
    columns = _columns_to_read(entry, table)
    if len(columns) < 2:
        raise where.error("headings", "a schedule needs months, then a column for each currency.")
    when = next((c for c in columns if not reader.is_unit(table.headings[c])), columns[0])
    columns.remove(when)
    days = table.dates(when)
    _report_empty_cells(entry, table, reader)
    for column in columns:
        heading = table.headings[column]
        unit = _unit_of(heading, len(columns), entry, reader, where)
        amounts: dict[int, float] = {}
        cells = zip(table.lines, days, table.texts(column), table.numbers(column), strict=True)
        for line, day, text, amount in cells:
            here = where.inside(f"line {line}")
            if amount is None and _has_letters(text):
                raise here.error(heading, f"{text!r} is not a number: write 0 if nothing is due.")
            if amount is not None:
                if day is None:
                    raise here.error(table.headings[when], "is empty.")
                month = month_number(day.year, day.month)
                amounts[month] = amounts.get(month, 0.0) + amount
        yield Payments(name=f"{entry.name or 'schedule'} {heading}", unit=unit, amounts=amounts)


def _report_empty_cells(entry: DebtTable, table: Table, reader: InstrumentReader) -> None:
    """They count as zero, but may be amounts that were lost in an export."""
    for column, heading in enumerate(table.headings):
        has_amounts = reader.is_unit(heading) or any(table.texts(column))
        if has_amounts and not _is_ignored(entry, heading):
            rows = zip(table.lines, table.texts(column), strict=True)
            if empty := [line for line, text in rows if not text]:
                table.notify(
                    f"{table.name}: {heading} has {pluralize(len(empty), 'empty cell')}, first on "
                    f"line {empty[0]}; nothing is counted as due there."
                )


def _unit_of(
    heading: str, columns: int, entry: DebtTable, reader: InstrumentReader, where: Location
) -> Unit:
    """The unit of a schedule's column: from the [[debt]] table, or else from its heading."""

    def column_error(problem: str) -> UserError:
        remedy = f'write ignore = ["{heading}"] in the portfolio\'s [[debt]].'
        return where.error(f"column {heading!r}", f"{problem} {remedy}")

    stated = [name for name in (entry.currency, entry.index) if name]
    if not stated:
        if not reader.is_unit(heading):
            raise column_error("is in neither [fx] nor [indices]: add it there, or")
        return reader.unit_named(heading)
    if columns > 1 and is_total_label(heading):
        raise column_error("would count the others twice:")
    allowed = [reader.unit_named(name) for name in (entry.currency or reader.home, *stated)]
    if reader.is_unit(heading) and reader.unit_named(heading) not in allowed:
        raise column_error(f"is not the stated {' and '.join(stated)}: let the headings say it, or")
    return reader.unit(entry, where)


def _columns_to_read(entry: DebtTable, table: Table) -> list[int]:
    return [
        column
        for column, heading in enumerate(table.headings)
        if not _is_ignored(entry, heading) and any(table.texts(column))
    ]


def _is_ignored(entry: DebtTable, heading: str) -> bool:
    is_remark = heading.lower() in _IGNORED_COLUMNS and heading not in entry.columns.values()
    return is_remark or heading in entry.ignore


def _has_letters(text: str) -> bool:
    return any(character.isalpha() for character in text)


def _loans(
    entry: DebtTable, table: Table, reader: InstrumentReader, where: Location
) -> Iterator[Debt | Payments]:
    fields = dict(_fields(entry, table, where))
    columns = {field: _cells(table, column, field, where) for field, column in fields.items()}
    spreads = table.texts(fields["spread"]) if "spread" in fields else [""] * len(table.lines)
    defaults = {field: getattr(entry, field) for field in _COLUMNS}
    for row, line in enumerate(table.lines):
        here = where.inside(f"line {line}")
        cells = {field: cells[row] for field, cells in columns.items() if cells[row] is not None}
        if "refinance" in cells:
            cells["refinance"] = _BOOLEANS[here.choose("refinance", cells["refinance"], _BOOLEANS)]
        applies = FIELDS.get(cells.get("kind", entry.kind or ""), {"kind"})
        filled = {field: value for field, value in defaults.items() if field in applies} | cells
        loan = here.read(filled, DebtTable)
        if loan.reference and "spread" not in cells and _has_letters(spreads[row]):
            raise here.error("spread", f"{spreads[row]!r} is not a rate: write 0 if there is none.")
        yield reader.debt(loan, loan.name or f"{entry.file}, line {line}", here)


def _fields(entry: DebtTable, table: Table, where: Location) -> Iterator[tuple[str, int]]:
    """Each field with its column. An unknown column is an error: it may be a misspelling."""
    renamed = renamed_columns(entry.columns, _COLUMNS, table, where)
    seen = set()
    for column in _columns_to_read(entry, table):
        heading = table.headings[column]
        field = renamed.get(heading, as_field_name(heading))
        if field not in _COLUMNS:
            raise where.error(
                f"column {heading!r}",
                f'is not a field. In the portfolio, write columns = {{ FIELD = "{heading}" }} or '
                f'ignore = ["{heading}"]; for the field, {suggestion(field, _COLUMNS)}',
            )
        if field in seen:
            raise where.error(f"column {heading!r}", f"is a second {field!r}: remove one.")
        seen.add(field)
        yield field, column


def _cells(table: Table, column: int, field: str, where: Location) -> Sequence[Any]:
    if field in _DATES:
        return table.dates(column)
    if field == "fixing_days":
        return [int(x) if x is not None and x.is_integer() else x for x in table.numbers(column)]
    if field in _NUMBERS:
        return table.numbers(column)
    if field in _RATES:
        return _rates(table, column, field, where)
    return [(text if field in _NAMES else text.lower()) or None for text in table.texts(column)]


def _rates(table: Table, column: int, field: str, where: Location) -> list[WrittenRate | None]:
    """A column of rates, in the form that they have in a portfolio file."""
    rates: list[WrittenRate | None] = []
    for text, number in zip(table.texts(column), table.numbers(column, _BASIS_POINTS), strict=True):
        unit = "%" if "%" in text else "bp" if _BASIS_POINTS.search(text) else ""
        rates.append(f"{number:.12f}{unit}" if unit and number is not None else number)
    largest = max((abs(rate) for rate in rates if isinstance(rate, float)), default=0.0)
    looks_decimal = where.rates_in == "percent" and 0 < largest < _MIN_PERCENT[field]
    if looks_decimal and table.is_stored_as_number(column):
        raise where.error(
            table.headings[column],
            f"its largest is {largest:g}, which is how a workbook stores {100 * largest:g}%: set "
            f'rates_in = "decimal", or if {largest:g}% is meant, write it as {100 * largest:g}bp.',
        )
    return rates
