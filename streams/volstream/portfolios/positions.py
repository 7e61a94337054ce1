"""Positions as they are written: in a book file, in a broker's list, or as a trade to try."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from msgspec.structs import replace

from volstream.engine.book.definition import Book, Position
from volstream.engine.book.positions import InvalidPosition, read_line
from volstream.errors import UserError, suggestion
from volstream.files import ReadOptions, Table
from volstream.files.options import DecimalMark, Notify
from volstream.messages.positions import PositionLine
from volstream.portfolios.fields import Location
from volstream.portfolios.list_files import as_field_name, open_list, renamed_columns
from volstream.settings.section import convert

QuotedIn = Literal["percent", "decimal", "bp"]

_NUMBERS = ("quantity", "value", "dv01", "multiplier", "delta")
_FIELDS = (*PositionLine.__struct_fields__, "quoted_in")
_ALIASES = {
    "ticker": "symbol",
    **dict.fromkeys(("qty", "shares", "position", "contracts", "units"), "quantity"),
    **dict.fromkeys(("ccy", "currencyprimary"), "currency"),
    **dict.fromkeys(("asset_class", "assetclass", "security_type"), "kind"),
    **dict.fromkeys(("mult", "contract_size"), "multiplier"),
    "long/short": "side",
}
# Columns of brokers' statements that cannot change the risk.
_IGNORED = re.compile(
    r"price|cost|p_?[&n/]_?l|gain|unreali[sz]ed|market_?value|mkt_val|description|account|comment"
    r"|remark|^notes?$|name$|^isin$|^cusip$|^sedol$|^exchange$|date$|^weight"
)


class PositionTable(PositionLine, forbid_unknown_fields=True, kw_only=True):
    quoted_in: QuotedIn | None = None

    # A list in a file. The other fields are defaults for its rows.
    file: str | None = None
    columns: dict[str, str] = {}  # noqa: RUF012
    ignore: list[str] = []  # noqa: RUF012
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None


Line = tuple[PositionTable, Location]


def lines_of(table: Mapping[str, Any], folder: Path, where: Location, notify: Notify) -> list[Line]:
    """One [[positions]] table, or the rows of its file."""
    entry = convert(table, PositionTable, where.label)
    if entry.file is None:
        return [(entry, where)]
    options = ReadOptions(decimal=entry.decimal, encoding=entry.encoding, sheet=entry.sheet)
    with open_list(folder, entry.file, options, "positions", where, notify) as (rows, in_file):
        return list(_rows(entry, rows, in_file))


def position_from(
    book: Book,
    line: PositionLine,
    where: Location,
    day: int | None = None,
    like: Position | None = None,
) -> Position:
    try:
        return replace(read_line(book, line, like), day=day)
    except InvalidPosition as problem:
        name = f" ({line.symbol})" if line.symbol else ""
        raise UserError(f"{where.label}{name}: {problem}") from None


def read_trades(book: Book, trades: Sequence[str], notify: Notify) -> list[Position]:
    """Each is `SYMBOL=AMOUNT`, `FIELD=VALUE,...` or a file. The rest is as in the book's line."""
    held = {position.symbol: position for position in reversed(book.positions)}
    positions = []
    for trade in trades:
        where, fields = Location(f"--what-if {trade}"), dict[str, Any]()
        if "=" not in trade:
            if not Path(trade).is_file():
                raise UserError(f"{where.label}: give a file, or a trade like AAPL=-500.")
            fields["file"] = trade
        for name, _, text in (part.rpartition("=") for part in trade.split(",") if "=" in trade):
            fields |= _trade_fields(name.strip(), text.strip(), held, where)
        for line, here in lines_of(fields, Path(), where, notify):
            like = held.get(line.symbol) if line.symbol else None
            position = position_from(book, line, here, like=like)
            positions.append(replace(position, id=f"{position.id} (trade)"))
    return positions


def _trade_fields(
    name: str, text: str, held: Mapping[str | None, Position], where: Location
) -> dict[str, Any]:
    if not name:
        raise UserError(f"{where.label}: {text!r} has no name: write numbers without commas.")
    if name in _FIELDS and name not in _NUMBERS:
        return {name: text}
    if name not in _NUMBERS and name not in held:
        raise UserError(
            f"{where.label}: the book holds no {name}, so give the trade's fields, like "
            f"symbol={name},quantity=100,currency=USD."
        )
    try:
        number = float(text)
    except ValueError:
        raise where.error(name, f"{text!r} is not a number.") from None
    return {name: number} if name in _NUMBERS else {"symbol": name, held[name].measure: number}


def _rows(entry: PositionTable, table: Table, where: Location) -> Iterator[Line]:
    columns: dict[str, Sequence[Any]] = {
        field: table.numbers(column) if field in _NUMBERS else table.texts(column)
        for field, column in _columns(entry, table, where).items()
    }
    defaults = {field: x for field in _FIELDS if (x := getattr(entry, field)) is not None}
    for row, number in enumerate(table.lines):
        cells = {field: x for field, each in columns.items() if (x := each[row]) not in (None, "")}
        here = where.inside(f"line {number}")
        cells = {field: x if field in _NUMBERS else str(x) for field, x in cells.items()}
        line = convert(defaults | cells, PositionTable, here.label)
        if line.kind is None and line.symbol is None and "symbol" not in columns:
            raise where.error("headings", 'none is `symbol`: write columns = { symbol = "..." }.')
        # Brokers write a multiplier of 1 beside shares, and a few futures have one too.
        if line.multiplier == 1 and line.kind is None and line.symbol and line.dv01 is None:
            raise here.error("multiplier", "is it a share or a future? Add a column `kind`.")
        yield line, here


def _columns(entry: PositionTable, table: Table, where: Location) -> dict[str, int]:
    """Each field's column. An unknown column is an error: it may be a misspelling."""
    renamed = renamed_columns(entry.columns, _FIELDS, table, where)
    found: dict[str, int] = {}
    for column, heading in enumerate(table.headings):
        word = as_field_name(heading)
        field = renamed.get(heading) or _ALIASES.get(word, word)
        is_replaced = heading not in renamed and field in entry.columns
        is_harmless = field not in _FIELDS and _IGNORED.search(word)
        if is_replaced or is_harmless or heading in entry.ignore or not any(table.texts(column)):
            continue
        if field not in _FIELDS or field in found:
            problem = f"is a second {field!r}" if field in found else "is not a field"
            raise where.error(
                f"column {heading!r}",
                f'{problem}. In the book, write ignore = ["{heading}"] or columns = '
                f'{{ FIELD = "{heading}" }}; for the field, {suggestion(field, _FIELDS)}',
            )
        found[field] = column
    return found
