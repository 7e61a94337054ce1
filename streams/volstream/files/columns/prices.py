"""Finds the price columns of a table and groups them into series."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from volstream.errors import UserError
from volstream.files.cells.cell_types import CellType, non_empty
from volstream.files.cells.dates import is_month_name
from volstream.files.cells.headings import (
    ParsedHeading,
    fold,
    is_code_heading,
    is_returns_heading,
    parse_heading,
)
from volstream.files.cells.numbers import parse_numbers
from volstream.files.columns.actions import dividends_apply
from volstream.files.columns.codes import is_code, is_constant
from volstream.files.columns.headerless import guess_fields
from volstream.files.columns.layout import Layout
from volstream.files.formats.sheet import NoTableError, Row
from volstream.files.movement import has_small_moves, moves_like_prices
from volstream.files.options import DecimalMark
from volstream.files.wording import join_names

_RANGE = ("open", "high", "low")
_PRICES = ("close", "price", "adjusted")
_ACTIONS = ("split", "dividend")
_IMPLIED = "implied_volatility"
_EXTRAS = ("realized_variance", _IMPLIED, *_ACTIONS)
_MESSAGE_FIELDS = (*_RANGE, "close", "price", "bid", "ask", "realized_variance", "split")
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
    layout: Layout,
    columns: list[int],
    mark: DecimalMark,
    newest_first: bool = False,
    symbol_columns: Sequence[int] = (),
    holds_returns: bool = False,
) -> list[SeriesColumns]:
    """Every series among `columns`. Raises `UserError` if the user has to choose."""
    if not columns:
        raise NoTableError(f"{layout.sheet.name} has no column of numbers to read as prices.")
    if not any(layout.headings):
        return [_headerless(layout, columns, mark, newest_first)]
    if set(_MESSAGE_FIELDS) <= set(layout.headings):  # as `volstream read` writes them
        fields = [it for it in (*_MESSAGE_FIELDS, "dividend", _IMPLIED) if it in layout.headings]
        return [SeriesColumns("", {it: layout.headings.index(it) for it in fields})]
    returns = [at for at in columns if _is_returns(layout, at, mark, holds_returns)]
    has_symbols = bool(symbol_columns)
    expects_codes = has_symbols or bool(returns) or any(map(is_code_heading, layout.headings))
    named = [at for at in columns if layout.headings[at] and not is_code(layout, at, expects_codes)]
    codes = [layout.headings[at] for at in columns if layout.headings[at]]
    if not named and (
        len(codes) > 1
        or any(map(is_code_heading, codes))
        or (codes and is_constant(layout, layout.headings.index(codes[0]), symbol_columns))
    ):
        raise UserError(
            f"{layout.sheet.name} has only identifiers or codes ({join_names(codes)}): if one of "
            "them is a price, give --column."
        )
    columns = named or columns
    parsed = _parse_headings(layout, columns)
    if holds_returns and returns:
        others = [at for at in columns if not parsed[at].role and not _is_level(layout, at, mark)]
        chosen = returns if has_symbols else sorted(returns + others)
        return [SeriesColumns(parsed[at].rest or layout.label(at), {"value": at}) for at in chosen]
    found = _series_per_group(layout, parsed, has_symbols)
    for row in () if found else layout.header_rows:
        described = _series_per_group(layout, {at: parse_heading(row[at]) for at in columns}, False)
        if any(len(series.fields) > 1 for series in described):
            return described
    found = found or _series_per_column(layout, parsed, returns)
    if len(found) == 1 and "bid" in found[0].fields:
        return [_with_price_inside_quote(layout, found[0], parsed, mark)]
    return found


def _numbers(layout: Layout, column: int, mark: DecimalMark) -> list[float]:
    return [it for it in parse_numbers(layout.sample[column], mark) if it is not None]


def _is_level(layout: Layout, column: int, mark: DecimalMark) -> bool:
    values = _numbers(layout, column, mark)
    return moves_like_prices(values) and max(values) > 2


def _is_returns(layout: Layout, column: int, mark: DecimalMark, holds_returns: bool) -> bool:
    """Under a heading such as "Total return", only the values tell returns from an index."""
    heading = layout.headings[column]
    if parse_heading(heading).role != "returns":
        return False
    values = _numbers(layout, column, mark)
    if len(values) > 2 and min(values) > 2 and has_small_moves(values):
        return False
    return holds_returns or is_returns_heading(heading)


def _with_price_inside_quote(
    layout: Layout, quote: SeriesColumns, parsed: dict[int, ParsedHeading], mark: DecimalMark
) -> SeriesColumns:
    """A column that stays near the bid and the ask is the price, whatever its heading."""

    def is_inside(column: int) -> bool:
        columns = (quote.fields["bid"], column, quote.fields["ask"])
        rows = zip(*(parse_numbers(layout.sample[at], mark) for at in columns), strict=True)
        inside = sum(1 for b, p, a in rows if b and p and a and 2 * b - a <= p <= 2 * a - b)
        return inside >= max(3, 0.8 * len(layout.sample[column]))

    prices = [
        at for at, it in parsed.items() if it.role in ("", "close", "price") and is_inside(at)
    ]
    if len(prices) != 1:
        return quote
    extras = {role: at for role, at in quote.fields.items() if role in _EXTRAS}
    return SeriesColumns(quote.name, {"value": prices[0]} | extras)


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


def _series_per_group(
    layout: Layout, parsed: dict[int, ParsedHeading], has_symbols: bool
) -> list[SeriesColumns]:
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
    if (has_range or has_symbols or not among_tickers) and (fields := _fields(layout, plain)):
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
    extras = _extras(layout, best, is_adjusted=levels[:1] == ["adjusted"])
    if {"bid", "ask"} <= best.keys() and (not levels or is_blank(best[levels[0]])):
        return {"bid": best["bid"], "ask": best["ask"]} | extras
    if not levels:
        return {}
    # An adjusted close is not on the scale of the open, high and low beside it.
    bar = {role: best[role] for role in _RANGE if role in best and levels[0] != "adjusted"}
    return (
        bar | {"value" if levels[0] == "price" and not bar else "close": best[levels[0]]} | extras
    )


def _extras(layout: Layout, roles: dict[str, int], is_adjusted: bool) -> dict[str, int]:
    """The optional fields, without the splits and dividends that the price already includes."""
    extras = {role: roles[role] for role in _EXTRAS if role in roles}
    if is_adjusted:
        return {role: at for role, at in extras.items() if role not in _ACTIONS}
    if (at := extras.get("dividend")) is not None and not dividends_apply(
        layout.headings, _nonzero_rows(layout, at), len(layout.sample[at])
    ):
        del extras["dividend"]
    return extras


def _nonzero_rows(layout: Layout, column: int) -> int:
    return sum(any(digit in cell for digit in "123456789") for cell in layout.sample[column])


def _series_per_column(
    layout: Layout, parsed: dict[int, ParsedHeading], returns: list[int]
) -> list[SeriesColumns]:
    name = layout.sheet.name
    columns = [
        at
        for at, heading in parsed.items()
        if heading.exact_role not in _NO_PRICES
        and not (heading.role == "other" and len(parsed) > 1)
        # "Dividend Aristocrats" is an index, and "AAPL dividend" is not.
        and not (
            heading.role == "dividend" and _nonzero_rows(layout, at) < len(layout.sample[at]) / 2
        )
        and at not in returns
    ]
    roles = {heading.exact_role: at for at, heading in parsed.items()}
    extras = _extras(layout, roles, any(parsed[at].role == "adjusted" for at in columns))
    if {"high", "low"} <= roles.keys():
        others = [at for at in columns if parsed[at].exact_role not in _RANGE]
        closes = [at for at in others if parsed[at].role in _PRICES] or others
        if len(closes) != 1:
            raise UserError(f"{name} has a high but no heading for the close: give --column.")
        bar = {role: roles[role] for role in _RANGE if role in roles}
        return [SeriesColumns("", bar | {"close": closes[0]} | extras)]
    if not columns:
        first = layout.label(next(iter(parsed)))
        if returns:
            raise UserError(
                f"{name} holds returns, not prices, under {layout.label(returns[0])}: give "
                "--values returns, or --values simple-returns if they are not log returns."
            )
        raise UserError(f"{name} has no heading for a price: give --column, as in {first!r}.")
    if len(columns) > 2 and all(is_month_name(layout.headings[at]) for at in columns):
        raise UserError(f"{name} has a column for each month: save it with one row per date.")
    names = {at: layout.label(at) if parsed[at].role else parsed[at].rest for at in columns}
    if repeated := [it for it, count in Counter(non_empty(names.values())).items() if count > 1]:
        raise UserError(f"{name} has several columns {repeated[0]!r}: give --column a number.")
    if len(columns) > 1:  # an implied volatility that names no series applies to them all
        extras = {role: at for role, at in extras.items() if layout.headings[at] == _IMPLIED}
    return [SeriesColumns(names[at], {"value": at} | extras) for at in columns]
