"""Which columns of a table are prices, and of how many series."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from volstream.errors import UserError
from volstream.files.cells.dates import names_month
from volstream.files.cells.headings import Meaning, fold, meaning, names_returns
from volstream.files.cells.kinds import Kind, filled
from volstream.files.cells.numbers import parse_numbers
from volstream.files.columns.layout import Layout
from volstream.files.columns.unheaded import guess_fields
from volstream.files.formats.sheet import NoTableError, Row
from volstream.files.options import DecimalMark

_RANGE = ("open", "high", "low")
_LEVELS = ("close", "price", "adjusted")
_EXTRAS = ("realized_variance", "split")
_MESSAGE_FIELDS = (*_RANGE, "close", "price", "bid", "ask", *_EXTRAS)
_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close"}
_NO_PRICES = ("other", "time", *_EXTRAS)


@dataclass(frozen=True)
class SeriesColumns:
    """`fields` are those of a price message, or `value`: a close on a date, else a price."""

    name: str  # its symbol, if the file has several series
    fields: dict[str, int]

    @property
    def main(self) -> int:
        return next(
            self.fields[field] for field in ("close", "value", "bid") if field in self.fields
        )


def number_columns(layout: Layout, taken: Sequence[int]) -> list[int]:
    """A column that is empty at first may be a series that starts later."""
    return [
        column
        for column, kind in enumerate(layout.kinds)
        if column not in taken
        and (kind is Kind.NUMBER or (kind is Kind.EMPTY and layout.headings[column]))
    ]


def find_series(
    layout: Layout, columns: list[int], mark: DecimalMark, newest_first: bool
) -> list[SeriesColumns]:
    """Every series among `columns`. Raises `UserError` where that is for the user to say."""
    if not columns:
        raise NoTableError(f"{layout.sheet.name} has no column of numbers to take as prices.")
    if not any(layout.headings):
        return [_unheaded(layout, columns, mark, newest_first)]
    named = [at for at in columns if layout.headings[at] and not _is_counter(layout, at)]
    columns = named or columns
    if set(_MESSAGE_FIELDS) <= set(layout.headings):  # as `volstream read` writes them
        return [SeriesColumns("", {it: layout.headings.index(it) for it in _MESSAGE_FIELDS})]
    meanings = _meanings(layout, columns)
    if grouped := _grouped(layout, meanings):
        return grouped
    for descriptions in layout.header_rows:
        grouped = _grouped(layout, {at: meaning(descriptions[at]) for at in columns})
        if any(len(series.fields) > 1 for series in grouped):
            return grouped
    return _one_each(layout, meanings)


def _unheaded(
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


def _meanings(layout: Layout, columns: list[int]) -> dict[int, Meaning]:
    """Where headings repeat (Close, Close), another row may tell whose each is (AAPL, MSFT)."""
    meanings = {at: meaning(layout.headings[at]) for at in columns}
    if _INITIALS.keys() <= {fold(heading) for heading in layout.headings}:
        return {at: meaning(_INITIALS.get(fold(layout.headings[at]), "volume")) for at in columns}
    if len({layout.headings[at] for at in columns}) < len(columns):
        for row in layout.header_rows:
            owners = _spread(row)
            if len({(owners[at], layout.headings[at]) for at in columns}) == len(columns):
                return {
                    at: Meaning(said.plain_role, owners[at], said.rank)
                    if said.plain_role
                    else Meaning("", f"{owners[at]} {layout.headings[at]}".strip(), 0)
                    for at, said in meanings.items()
                }
    return meanings


def _spread(row: Row) -> Row:
    """A merged cell has its text in its first column only."""
    spread = [""]
    for cell in row:
        spread.append(cell or spread[-1])
    return spread[1:]


def _grouped(layout: Layout, meanings: dict[int, Meaning]) -> list[SeriesColumns]:
    """The series whose columns have roles: Open and Close; AAPL.Close and AAPL.Volume."""
    groups: dict[str, dict[int, Meaning]] = {}
    for column, said in meanings.items():
        if said.role:
            groups.setdefault(fold(said.rest), {})[column] = said
    unknown = [at for at, said in meanings.items() if not said.role]
    plain = groups.pop("", {})
    # PX or NAV among many tickers is one more ticker.
    among_tickers = len(unknown) > 3 and all(layout.headings[at].isupper() for at in meanings)
    has_range = {"high", "low"} <= {said.role for said in plain.values()}
    if (has_range or not among_tickers) and (fields := _fields(layout, plain)):
        return [SeriesColumns("", fields)]
    found = {
        key: SeriesColumns(next(iter(group.values())).rest, fields)
        for key, group in groups.items()
        if (len(group) > 1 or _repeats(layout, *group)) and (fields := _fields(layout, group))
    }
    if found and all(meaning(key).plain_role in ("bid", "ask") for key in found):
        return [min(found.values(), key=lambda series: meaning(series.name).role != "bid")]
    lone = [
        at
        for key, group in groups.items()
        for at, said in group.items()
        if key not in found and said.role in ("close", "price")
    ]
    # Beside one series of bars, "Previous close" is no second series.
    if len(found) > 1 or (lone and any("high" not in it.fields for it in found.values())):
        others = [SeriesColumns(meanings[at].rest, {"value": at}) for at in (*lone, *unknown)]
        return [*found.values(), *others]
    return list(found.values())


def _repeats(layout: Layout, column: int) -> bool:
    heading = layout.headings[column]
    return bool(meaning(heading).plain_role) and layout.headings.count(heading) > 1


def _fields(layout: Layout, group: dict[int, Meaning]) -> dict[str, int]:
    """The message fields of one series; none if it has no price."""

    def is_blank(column: int) -> bool:
        return not any(cell.strip("0., ") for cell in layout.sample[column])

    best: dict[str, int] = {}
    for column in sorted(group, key=lambda at: (is_blank(at), group[at].rank)):
        rival = best.setdefault(group[column].role, column)
        is_level = group[column].role in _LEVELS
        if is_level and rival != column and layout.headings[rival] == layout.headings[column]:
            raise UserError(
                f"{layout.sheet.name} has several columns {layout.headings[column]!r}: give "
                f"--column {rival + 1} or --column {column + 1}."
            )
    levels = sorted((role for role in _LEVELS if role in best), key=lambda it: is_blank(best[it]))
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


def _one_each(layout: Layout, meanings: dict[int, Meaning]) -> list[SeriesColumns]:
    name = layout.sheet.name
    columns = [
        at
        for at, said in meanings.items()
        if not (said.plain_role in _NO_PRICES or (said.role == "other" and len(meanings) > 1))
        and not names_returns(layout.headings[at])
    ]
    roles = {meanings[at].plain_role: at for at in columns}
    if {"high", "low"} <= roles.keys():
        others = [at for at in columns if meanings[at].plain_role not in _RANGE]
        closes = [at for at in others if meanings[at].role in _LEVELS] or others
        if len(closes) != 1:
            raise UserError(
                f"{name} has highs and lows, but no heading that means the close: give --column."
            )
        bar = {role: roles[role] for role in _RANGE if role in roles}
        return [SeriesColumns("", bar | {"close": closes[0]})]
    if not columns:
        first = layout.label(next(iter(meanings)))
        if any(said.role == "returns" for said in meanings.values()):
            raise UserError(
                f"{name} holds returns, not prices: `volstream fit` takes those, and --column "
                "reads a column as prices whatever its heading."
            )
        raise UserError(
            f"{name} has no heading that means a price: give --column, as in {first!r}."
        )
    if len(columns) > 2 and all(names_month(layout.headings[at]) for at in columns):
        raise UserError(
            f"{name} has a column for each month: save it with one row for each date instead."
        )
    names = {at: layout.label(at) if meanings[at].role else meanings[at].rest for at in columns}
    if repeated := [it for it, count in Counter(filled(names.values())).items() if count > 1]:
        raise UserError(
            f"{name} has several columns {repeated[0]!r}: give --column the number of one."
        )
    return [SeriesColumns(names[at], {"value": at}) for at in columns]
