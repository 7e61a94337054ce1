"""Reads book files. A mistake is reported with its file, its field and a remedy."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from volstream.engine.book.definition import (
    Book,
    BookShock,
    Currency,
    Move,
    Position,
    risk_points,
)
from volstream.engine.book.positions import InvalidPosition, check_size, with_distinct_ids
from volstream.files.options import Notify
from volstream.messages.book import Limits
from volstream.messages.positions import Name
from volstream.messages.price import is_pattern
from volstream.portfolios.fields import Location
from volstream.portfolios.positions import PositionTable, QuotedIn, lines_of, position_from
from volstream.portfolios.quotes import read_currency
from volstream.portfolios.schema import Positive
from volstream.settings.schema import Settings
from volstream.settings.section import Section, convert, read_toml
from volstream.settings.symbols import Horizon, Level

_BASIS_POINTS = {"percent": 100.0, "decimal": 10_000.0, "bp": 1.0}
_MOVE = re.compile(r"\s*([-+]?\d{0,6}\.?\d{1,12})\s*(%|bps?)\s*", re.IGNORECASE)


class LimitsTable(Section, frozen=True):
    var: Positive | None = None
    es: Positive | None = None
    volatility: Positive | None = None
    level: Level = 0.99
    horizon: Horizon = 1


class BookRateTable(Section, frozen=True):
    quoted_in: QuotedIn
    symbol: Name | None = None


class BookShockTable(Section, frozen=True):
    name: Name
    moves: Annotated[dict[str, Any], Meta(min_length=1)]
    propagate: bool = True


class BookStreamTable(Section, frozen=True):
    wait_minutes: Annotated[float, Meta(ge=0, le=100_000)] = 60.0
    start: date | None = None
    backfill: Literal["month-ends", "every-day"] | None = None


class BookFile(Section, kw_only=True, frozen=True):
    """Tables that a user names or numbers stay raw here, so that an error can say which."""

    name: str | None = None
    description: str | None = None
    currency: Name
    limits: LimitsTable = LimitsTable()
    levels: Annotated[tuple[Level, ...], Meta(min_length=1, max_length=8)] | None = None
    horizons: Annotated[tuple[Horizon, ...], Meta(min_length=1, max_length=16)] | None = None
    universe: tuple[Name, ...] = ()
    positions_as_of: date | None = None
    stale_after_days: Annotated[int, Meta(ge=0)] = 2
    fx: dict[str, Any] = field(default_factory=dict)
    rates: dict[str, Any] = field(default_factory=dict)
    positions: list[dict[str, Any]] = field(default_factory=list)
    shocks: Annotated[list[BookShockTable], Meta(max_length=100)] = field(default_factory=list)
    stream: BookStreamTable = BookStreamTable()


def load_books(paths: Iterable[Path], settings: Settings, notify: Notify) -> list[Book]:
    return [load_book(path, settings, notify) for path in paths]


def load_book(path: Path, settings: Settings, notify: Notify = lambda text: None) -> Book:
    """The settings' defaults give the levels and horizons, unless the file has its own."""
    where = Location(str(path))
    file = convert(read_toml(path), BookFile, str(path))
    name = path.stem if file.name is None else file.name
    if not (0 < len(name) <= 100 and name.isprintable() and "/" not in name):
        raise where.error("name", "give 1 to 100 printable characters, without a slash.")
    if not (file.positions or file.universe):
        raise where.error(
            "positions", "there are none: add [[positions]], or a `universe` for later ones."
        )
    lines = [
        line
        for number, table in enumerate(file.positions, 1)
        for line in lines_of(table, path.parent, where.inside(f"[[positions]] {number}"), notify)
    ]
    limits, own = file.limits, settings.defaults
    points = risk_points(
        {*(file.levels or own.levels), limits.level},
        file.levels or own.multi_bar_levels,
        file.horizons or own.horizons,
    )
    amounts = Limits(limits.var, limits.es, limits.volatility)
    book = Book(
        name=name,
        currency=file.currency,
        points=sorted({*points, (limits.level, limits.horizon)}, key=lambda point: point[::-1]),
        level=limits.level,
        horizon=limits.horizon,
        limits=None if amounts == Limits() else amounts,
        universe=file.universe,
        currencies=dict(_currencies(file, where)),
        rates=_rates(file, lines, where),
        stale_after_days=file.stale_after_days,
        wait_minutes=file.stream.wait_minutes,
        first_day=where.day("stream.start", file.stream.start) if file.stream.start else None,
        backfill_every_day=file.stream.backfill and file.stream.backfill == "every-day",
    )
    for currency, (powers, _) in book.currencies.items():
        for symbol in filter(book.basis_points, powers):
            raise where.error(f"fx.{currency}", f"{symbol} cannot be both a rate and a price.")
    day = where.day("positions_as_of", file.positions_as_of) if file.positions_as_of else None
    book = replace(book, shocks=[_shock(table, book, where) for table in file.shocks])
    return with_positions(book, [position_from(book, *line, day=day) for line in lines], where)


def with_positions(book: Book, positions: Iterable[Position], where: Location) -> Book:
    distinct = with_distinct_ids(positions)
    try:
        check_size(book, distinct)
    except InvalidPosition as problem:
        raise where.error("positions", str(problem)) from None
    return replace(book, positions=distinct)


def _currencies(file: BookFile, where: Location) -> Iterator[tuple[str, Currency]]:
    for name, entry in file.fx.items():
        if name == file.currency:
            raise where.error(f"fx.{name}", "is the book's own currency: remove its entry.")
        quote = read_currency(name, entry, file.currency, where)
        if quote.forwards or quote.stale_after_days is not None:
            raise where.error(f"fx.{name}", "in a book, it has no forwards or stale_after_days.")
        yield name, Currency(quote.powers, quote.scale)


def _rates(
    file: BookFile, lines: Iterable[tuple[PositionTable, Location]], where: Location
) -> dict[str, float]:
    rates = {}
    for name, entry in file.rates.items():
        written = {"quoted_in": entry} if isinstance(entry, str) else entry
        table = where.read(written, BookRateTable, f"rates.{name}")
        rates[table.symbol or name] = _BASIS_POINTS[table.quoted_in]
    for line, here in lines:
        if line.symbol and line.quoted_in:
            size = _BASIS_POINTS[line.quoted_in]
            if rates.setdefault(line.symbol, size) != size:
                raise here.error("quoted_in", f"{line.symbol} has another unit elsewhere.")
    return rates


def _shock(table: BookShockTable, book: Book, where: Location) -> BookShock:
    here = where.inside(f"[[shocks]] {table.name!r}")
    return BookShock(table.name, dict(_moves(table.moves, book, here)), table.propagate)


def _moves(written: Mapping[str, Any], book: Book, where: Location) -> Iterator[tuple[str, Move]]:
    for name, text in written.items():
        if not (found := isinstance(text, str) and _MOVE.fullmatch(text)):
            raise where.error(name, 'write the move with its unit, like "-20%" or "+50bp".')
        size, is_price = float(found[1]), found[2] == "%"
        if is_price and size <= -100:
            raise where.error(name, "a price cannot fall by 100% or more.")
        if is_price == bool(book.basis_points(name)) and not is_pattern(name):
            raise where.error(name, "a price moves in %, and a symbol of [rates] in bp.")
        if not is_price:
            yield name, Move(size, "bp")
        elif name not in book.currencies:
            yield name, Move(size / 100, "simple_return")
        elif len(powers := book.currencies[name].powers) == 1:
            ((symbol, power),) = powers.items()
            yield symbol, Move((1 + size / 100) ** power - 1, "simple_return")
        else:
            raise where.error(name, f"it is a cross: move {' or '.join(powers)} instead.")
