"""A validated book, and its positions."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import translate
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec

from volstream.errors import UserError
from volstream.messages.book import Limits
from volstream.messages.price import is_pattern

MAX_SYMBOLS = 2500
MAX_POSITIONS = 3000
REGULATORY_POINT = (0.975, 10)  # Basel's expected shortfall

Kind = Literal["share", "future", "rate", "cash"]
Measure = Literal["quantity", "value", "dv01"]


class Position(msgspec.Struct, frozen=True, array_like=True, gc=False):
    id: str
    symbol: str | None
    kind: Kind
    measure: Measure
    amount: float  # 0 for a closed position, which is remembered for a while
    currency: str
    multiplier: float = 1.0
    delta: float = 1.0
    group: str | None = None
    day: int | None = None  # on which the amount was stated: later splits change a quantity
    time: int | None = None  # of the message that set it


class Currency(NamedTuple):
    """One unit is worth `scale` times the product of the symbols, each to its power."""

    powers: Mapping[str, int]
    scale: float


class Move(NamedTuple):
    size: float
    unit: Literal["simple_return", "bp"]


class BookShock(NamedTuple):
    name: str
    moves: Mapping[str, Move]  # by symbol or pattern; the last that matches applies
    propagates: bool


class Patterns:
    """Symbols, and patterns with `*`, `?` and `[]`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        patterns = [translate(name) for name in sorted(self._names) if is_pattern(name)]
        self._matches = re.compile("|".join(patterns)).match if patterns else None

    def __contains__(self, symbol: str) -> bool:
        return symbol in self._names or bool(self._matches and self._matches(symbol))


@dataclass(frozen=True, kw_only=True)
class Book:
    name: str
    currency: str
    points: Sequence[tuple[float, int]]  # the (level, horizon) of each VaR and ES
    level: float = 0.99  # of the limits and contributions, as is `horizon`
    horizon: int = 1
    limits: Limits | None = None
    positions: Sequence[Position] = ()
    universe: Sequence[str] = ()
    currencies: Mapping[str, Currency] = field(default_factory=dict)
    rates: Mapping[str, float] = field(default_factory=dict)  # basis points in a quoted unit
    shocks: Sequence[BookShock] = ()
    stale_after_days: int = 2
    wait_minutes: float = 60.0
    first_day: int | None = None  # the stream values no earlier close
    backfill_every_day: bool | None = None  # None: unless the book is large

    @cached_property
    def horizons(self) -> tuple[int, ...]:
        return tuple(sorted({horizon for _, horizon in self.points}))

    @cached_property
    def shocked_symbols(self) -> set[str]:
        """Those whose moves reach other symbols, so that their histories are needed."""
        shocks = (shock for shock in self.shocks if shock.propagates)
        return {name for shock in shocks for name in shock.moves if not is_pattern(name)}

    @cached_property
    def symbols(self) -> Patterns:
        """Those whose closes the book receives."""
        legs = (symbol for currency in self.currencies.values() for symbol in currency.powers)
        return Patterns([*self.universe, *self.rates, *legs, *self.needs(self.positions)])

    def needs(self, positions: Iterable[Position]) -> set[str]:
        """The symbols that the risk of these positions depends on."""
        held = [position for position in positions if position.amount]
        symbols = {position.symbol for position in held if position.symbol}
        for name in {position.currency for position in held} & self.currencies.keys():
            symbols.update(self.currencies[name].powers)
        return symbols | self.shocked_symbols if symbols else symbols

    def check_needs_no_prices(self) -> None:
        """For input that holds returns, from which only an index can be made."""
        for position in self.positions:
            if position.currency != self.currency or (
                position.symbol and position.measure != "value"
            ):
                raise UserError(
                    f"{position.id} needs a price, and the input holds returns: give prices, or "
                    f"each position as a `value` in {self.currency}."
                )

    def basis_points(self, symbol: str) -> float | None:
        """In one unit of a rate's quotes; None for a symbol that is no rate."""
        if symbol in self.rates:
            return self.rates[symbol]
        for names, size in self._rate_patterns:
            if symbol in names:
                return size
        return None

    @cached_property
    def _rate_patterns(self) -> list[tuple[Patterns, float]]:
        return [(Patterns([name]), size) for name, size in self.rates.items() if is_pattern(name)]


def risk_points(
    levels: Iterable[float], longer_levels: Iterable[float], horizons: Iterable[int]
) -> list[tuple[float, int]]:
    """`levels` at one day and `longer_levels` beyond, with Basel's point among them."""
    points = {(level, 1) for level in levels} | {REGULATORY_POINT}
    longer = {*horizons, REGULATORY_POINT[1]} - {1}
    points |= {(level, horizon) for level in longer_levels for horizon in longer}
    return sorted(points, key=lambda point: point[::-1])
