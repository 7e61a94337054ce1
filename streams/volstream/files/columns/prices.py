"""Finds the price columns of a table and groups them into series."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType, non_empty
from volstream.files.cells.dates import is_month_name
from volstream.files.cells.headings import ParsedHeading, fold, is_returns_heading, parse_heading
from volstream.files.cells.numbers import parse_numbers
from volstream.files.columns.headerless import guess_fields
from volstream.files.columns.layout import Layout
from volstream.files.formats.sheet import NoTableError, Row
from volstream.files.options import DecimalMark

_RANGE = ("open", "high", "low")
_PRICES = ("close", "price", "adjusted")
_EXTRAS = ("realized_variance", "split")
_MESSAGE_FIELDS = (*_RANGE, "close", "price", "bid", "ask", *_EXTRAS)
_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close"}
_NO_PRICES = ("other", "time", *_EXTRAS)


@dataclass(frozen=True)
class SeriesColumns:
    """`fields` maps message fields to columns. `value` is a close if daily, otherwise a price."""

    name: str  # its symbol, if the file has several series
    fields: dict[str, int]

    @property
    def main(self) -> int:
        return next(self.fields[it] for it in ("close", "value", "bid") if it in self.fields)


def number_columns(layout: Layout, taken: Sequence[int]) -> list[int]:
    """A column that is empty at first may be a series that starts later."""
    return [
        column
        for column, dtype in enumerate(layout.types)
        if column not in taken
        and (dtype is CellType.NUMBER or (dtype is CellType.EMPTY and layout.headings[column]))
    ]


def find_series(
    layout: Layout, columns: list[int], mark: DecimalMark, newest_first: bool
) -> list[SeriesColumns]:
    """Every series among `columns`. Raises `UserError` if the user has to choose."""
    if not columns:
        raise NoTableError(f"{layout.sheet.name} has no column of numbers to read as prices.")
    if not any(layout.headings):
        return [_headerless(layout, columns, mark, newest_first)]
    named = [at for at in columns if layout.headings[at] and not _is_counter(layout, at)]
    columns = named or columns
    if set(_MESSAGE_FIELDS) <= set(layout.headings):  # as `volstream read` writes them
        return [SeriesColumns("", {it: layout.headings.index(it) for it in _MESSAGE_FIELDS})]
    parsed = _parse_headings(layout, columns)
    if grouped := _series_per_group(layout, parsed):
        return grouped
    for descriptions in layout.header_rows:
        grouped = _series_per_group(layout, {at: parse_heading(descriptions[at]) for at in columns})
        if any(len(series.fields) > 1 for series in grouped):
            return grouped
    return _series_per_column(layout, parsed)


def _headerless(
    layout: Layout, columns: list[int], mark: DecimalMark, newest_first: bool
) -> SeriesColumns:
    parsed = {at: parse_numbers(layout.sample[at], mark) for at in columns}
    whole = [row for row in zip(*parsed.values(), strict=True) if None not in row]
    by_column = zip(*(whole[::-1] if newest_first else whole), strict=True)
    values = {at: list(cells) for at, cells in zip(columns, by_column, strict=False)}
    if fields := guess_fields(values):
        return SeriesColumns("", fields)
    raise UserError(
        f"{layout.sheet.name} has no headings, and its numbers do not show which are the prices: "
        f"give --column with one of {', '.join(str(at + 1) for at in columns)}."
    )


def _is_counter(layout: Layout, column: int) -> bool:
    cells = [cell.strip() for cell in layout.sample[column]]
    return (
        len(cells) > 2
        and cells[0] in ("0", "1")
        and all(cell.isdecimal() and len(cell) < 9 for cell in cells)
        and all(int(after) == int(cell) + 1 for cell, after in pairwise(cells))
    )


def _parse_headings(layout: Layout, columns: list[int]) -> dict[int, ParsedHeading]:
    """If headings repeat (Close, Close), another row may hold the tickers (AAPL, MSFT)."""
    parsed = {at: parse_heading(layout.headings[at]) for at in columns}
    if _INITIALS.keys() <= {fold(heading) for heading in layout.headings}:
        return {
            at: parse_heading(_INITIALS.get(fold(layout.headings[at]), "volume")) for at in columns
        }
    if len({layout.headings[at] for at in columns}) < len(columns):
        for row in layout.header_rows:
            tickers = _fill_merged_cells(row)
            if len({(tickers[at], layout.headings[at]) for at in columns}) == len(columns):
                return {
                    at: ParsedHeading(heading.exact_role, tickers[at], heading.rank)
                    if heading.exact_role
                    else ParsedHeading("", f"{tickers[at]} {layout.headings[at]}".strip(), 0)
                    for at, heading in parsed.items()
                }
    return parsed


def _fill_merged_cells(row: Row) -> Row:
    """A merged cell has its text in its first column only."""
    filled = [""]
    for cell in row:
        filled.append(cell or filled[-1])
    return filled[1:]


def _series_per_group(layout: Layout, parsed: dict[int, ParsedHeading]) -> list[SeriesColumns]:
    """The series whose columns have roles: Open and Close; AAPL.Close and AAPL.Volume."""
    groups: dict[str, dict[int, ParsedHeading]] = {}
    for column, heading in parsed.items():
        if heading.role:
            groups.setdefault(fold(heading.rest), {})[column] = heading
    unknown = [at for at, heading in parsed.items() if not heading.role]
    plain = groups.pop("", {})
    # PX or NAV among many tickers is one more ticker.
    among_tickers = len(unknown) > 3 and all(layout.headings[at].isupper() for at in parsed)
    has_range = {"high", "low"} <= {heading.role for heading in plain.values()}
    if (has_range or not among_tickers) and (fields := _fields(layout, plain)):
        return [SeriesColumns("", fields)]
    found = {
        key: SeriesColumns(next(iter(group.values())).rest, fields)
        for key, group in groups.items()
        if (len(group) > 1 or _repeats(layout, *group)) and (fields := _fields(layout, group))
    }
    if found and all(parse_heading(key).exact_role in ("bid", "ask") for key in found):
        return [min(found.values(), key=lambda series: parse_heading(series.name).role != "bid")]
    single = [
        at
        for key, group in groups.items()
        for at, heading in group.items()
        if key not in found and heading.role in ("close", "price")
    ]
    # Beside a single OHLC series, "Previous close" is not a second series.
    if len(found) > 1 or (single and any("high" not in it.fields for it in found.values())):
        others = [SeriesColumns(parsed[at].rest, {"value": at}) for at in (*single, *unknown)]
        return [*found.values(), *others]
    return list(found.values())


def _repeats(layout: Layout, column: int) -> bool:
    heading = layout.headings[column]
    return bool(parse_heading(heading).exact_role) and layout.headings.count(heading) > 1


def _fields(layout: Layout, group: dict[int, ParsedHeading]) -> dict[str, int]:
    """The message fields of one series. Empty if it has no price."""

    def is_blank(column: int) -> bool:
        return not any(cell.strip("0., ") for cell in layout.sample[column])

    best: dict[str, int] = {}
    for column in sorted(group, key=lambda at: (is_blank(at), group[at].rank)):
        previous = best.setdefault(group[column].role, column)
        is_price = group[column].role in _PRICES
        if is_price and previous != column and layout.headings[previous] == layout.headings[column]:
            raise UserError(
                f"{layout.sheet.name} has several columns {layout.headings[column]!r}: give "
                f"--column {previous + 1} or --column {column + 1}."
            )
    levels = sorted((role for role in _PRICES if role in best), key=lambda it: is_blank(best[it]))
    extras = {role: best[role] for role in _EXTRAS if role in best}
    if {"bid", "ask"} <= best.keys() and (not levels or is_blank(best[levels[0]])):
        return {"bid": best["bid"], "ask": best["ask"]} | extras
    if not levels:
        return {}
    # An adjusted close is not on the scale of the open, high and low beside it.
    bar = {role: best[role] for role in _RANGE if role in best and levels[0] != "adjusted"}
    return (
        bar | {"value" if levels[0] == "price" and not bar else "close": best[levels[0]]} | extras
    )


def _series_per_column(layout: Layout, parsed: dict[int, ParsedHeading]) -> list[SeriesColumns]:
    name = layout.sheet.name
    columns = [
        at
        for at, heading in parsed.items()
        if not (heading.exact_role in _NO_PRICES or (heading.role == "other" and len(parsed) > 1))
        and not is_returns_heading(layout.headings[at])
    ]
    roles = {parsed[at].exact_role: at for at in columns}
    if {"high", "low"} <= roles.keys():
        others = [at for at in columns if parsed[at].exact_role not in _RANGE]
        closes = [at for at in others if parsed[at].role in _PRICES] or others
        if len(closes) != 1:
            raise UserError(f"{name} has a high but no heading for the close: give --column.")
        bar = {role: roles[role] for role in _RANGE if role in roles}
        return [SeriesColumns("", bar | {"close": closes[0]})]
    if not columns:
        first = layout.label(next(iter(parsed)))
        if any(heading.role == "returns" for heading in parsed.values()):
            raise UserError(
                f"{name} holds returns, not prices: `volstream fit` takes those, and --column "
                "reads a column as prices whatever its heading."
            )
        raise UserError(f"{name} has no heading for a price: give --column, as in {first!r}.")
    if len(columns) > 2 and all(is_month_name(layout.headings[at]) for at in columns):
        raise UserError(f"{name} has a column for each month: save it with one row per date.")
    names = {at: layout.label(at) if parsed[at].role else parsed[at].rest for at in columns}
    if repeated := [it for it, count in Counter(non_empty(names.values())).items() if count > 1]:
        raise UserError(f"{name} has several columns {repeated[0]!r}: give --column a number.")
    return [SeriesColumns(names[at], {"value": at}) for at in columns]
