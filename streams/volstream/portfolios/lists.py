"""Debt from a CSV file or a workbook: a list of loans, or a schedule with a row a month."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from volmodels.debt.instruments import Debt, Payments
from volmodels.debt.months import month_number
from volstream.errors import UserError, suggestion
from volstream.files import ReadOptions, Table, read_table
from volstream.files.options import Notify
from volstream.portfolios.fields import Place
from volstream.portfolios.instruments import FIELDS, InstrumentReader
from volstream.portfolios.schema import DebtTable

_RATES = ("rate", "spread", "floor", "cap")
_NUMBERS = ("amount", "index_base")
_DATES = ("issued", "matures")
_WORDS = ("kind", "day_count", "reset", "repayment")
_NAMES = ("name", "currency", "reference", "index", "every")
_COLUMNS = (*_NAMES, *_WORDS, *_NUMBERS, *_RATES, *_DATES, "refinance")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_debt_file(
    entry: DebtTable, folder: Path, reader: InstrumentReader, place: Place, notify: Notify
) -> Sequence[Debt | Payments]:
    path = folder / str(entry.file).replace("\\", "/")
    if not path.exists():
        raise place.error("file", f"{path} does not exist: it is looked for beside the portfolio.")
    options = ReadOptions(
        date_order=entry.date_order,
        decimal=entry.decimal,
        encoding=entry.encoding,
        sheet=entry.sheet,
    )
    in_file = Place(str(path), place.rates_in)
    try:
        table = read_table(path, options, notify)
        if not table.lines:
            raise place.error("file", f"{path} has no rows below its headings.")
        if entry.kind == "schedule":
            return list(_schedule(entry, table, reader, in_file))
        return list(_loans(entry, table, reader, in_file))
    except UserError as error:
        raise UserError(_as_settings(str(error))) from None


def _as_settings(problem: str) -> str:
    """The file reader's remedies are flags, which here are fields of the [[debt]] table."""

    def setting(flag: re.Match[str]) -> str:
        return f"the [[debt]] field {flag[1].replace('-', '_')}"

    return re.sub(r"--(date-order|decimal|encoding|sheet)\b", setting, problem)


def _schedule(
    entry: DebtTable, table: Table, reader: InstrumentReader, place: Place
) -> Iterator[Payments]:
    """The first column has months or days; each other is headed by a currency or an index."""
    days = table.dates(0)
    if len(table.headings) < 2:
        raise place.error("headings", "a schedule needs months, then a column for each currency.")
    for column, heading in enumerate(table.headings[1:], 1):
        if heading in entry.ignore:
            continue
        unit_name = entry.currency or entry.index or heading
        unit = reader.unit_named(unit_name, f"column {column + 1}", place)
        amounts: dict[int, float] = {}
        for line, day, amount in zip(table.lines, days, table.numbers(column), strict=True):
            if amount is not None:
                if day is None:
                    raise place.inside(f"line {line}").error(table.headings[0], "is empty.")
                month = month_number(day.year, day.month)
                amounts[month] = amounts.get(month, 0.0) + amount
        label = heading if unit_name != heading else (*unit, reader.home)[0]
        yield Payments(name=f"{entry.name or 'schedule'} {label}", unit=unit, amounts=amounts)


def _loans(
    entry: DebtTable, table: Table, reader: InstrumentReader, place: Place
) -> Iterator[Debt | Payments]:
    columns = {
        field: _cells(table, column, field) for field, column in _fields(entry, table, place)
    }
    defaults = {field: getattr(entry, field) for field in _COLUMNS}
    for row, line in enumerate(table.lines):
        here = place.inside(f"line {line}")
        cells = {field: cells[row] for field, cells in columns.items() if cells[row] is not None}
        if "refinance" in cells:
            cells["refinance"] = _TRUTH[here.choose("refinance", cells["refinance"], _TRUTH)]
        applies = FIELDS.get(cells.get("kind", entry.kind), {"kind"})
        filled = {field: value for field, value in defaults.items() if field in applies} | cells
        loan = here.read(filled, DebtTable)
        yield reader.debt(loan, loan.name or f"{entry.file}, line {line}", here)


def _fields(entry: DebtTable, table: Table, place: Place) -> Iterator[tuple[str, int]]:
    """Each field with its column. A column that nothing reads might be a misspelled field."""
    renamed = {}
    for field, heading in entry.columns.items():
        place.choose("columns", field, _COLUMNS)
        renamed[place.choose(f"columns.{field}", heading, table.headings)] = field
    seen = set()
    for column, heading in enumerate(table.headings):
        if heading in entry.ignore or not any(table.texts(column)):
            continue
        field = renamed.get(heading, re.sub(r"[\s-]+", "_", heading.strip().lower()))
        if field not in _COLUMNS:
            raise place.error(
                f"column {heading!r}",
                f"is not a field; {suggestion(field, _COLUMNS)} In the portfolio's [[debt]], "
                f'write columns = {{ FIELD = "{heading}" }} or ignore = ["{heading}"].',
            )
        if field in seen:
            raise place.error(f"column {heading!r}", f"is a second {field!r}: remove one.")
        seen.add(field)
        yield field, column


def _cells(table: Table, column: int, field: str) -> Sequence[Any]:
    if field in _DATES:
        return table.dates(column)
    if field in _NUMBERS:
        return table.numbers(column)
    texts = [text.strip() for text in table.texts(column)]
    if field in _RATES:
        return [
            f"{number:.12f}%" if "%" in text else number
            for text, number in zip(texts, table.numbers(column), strict=True)
        ]
    return [(text if field in _NAMES else text.lower()) or None for text in texts]
