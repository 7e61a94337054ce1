"""Reads lines into positions, and keeps what a book holds on each day that is not yet valued."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import get_args

import msgspec
from msgspec.structs import replace

from volstream.engine.book.definition import (
    MAX_POSITIONS,
    MAX_SYMBOLS,
    Book,
    Kind,
    Measure,
    Position,
)
from volstream.engine.join.daily import NO_DAY
from volstream.errors import suggestion
from volstream.messages.positions import PositionLine, Positions
from volstream.times import DAY, is_date, parse_time

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("share", "stock", "stk", "equity", "etf", "fund", "spot"), "share"),
    **dict.fromkeys(("future", "fut", "option", "opt"), "future"),
    "rate": "rate",
    "cash": "cash",
}
_SIDES = {"long": 1, "buy": 1, "l": 1, "b": 1, "short": -1, "sell": -1, "s": -1}
_REMEMBERED_DAYS = 7  # a closed position, so that a late and older message does not reopen it
_MESSAGE_BYTES = 950_000  # Kafka's default limit is 1 MiB
_BYTES_PER_POSITION, _BYTES_PER_GROUP = 260, 140


class InvalidPosition(ValueError):
    pass


def read_line(book: Book, line: PositionLine, like: Position | None = None) -> Position:
    """What the line leaves out is as in `like`, an earlier position in the same symbol."""
    stated = [name for name in get_args(Measure) if getattr(line, name) is not None]
    if len(stated) != 1:
        raise InvalidPosition("give exactly one of quantity, value and dv01.")
    measure: Measure = stated[0]
    kind = _kind(book, line, like)
    currency = line.currency or (like.currency if like else None)
    if kind == "cash":
        currency = currency or line.symbol
        if currency is None:
            raise InvalidPosition("give a symbol, or for cash a currency.")
    currency = currency or book.currency
    if currency != book.currency and currency not in book.currencies:
        hint = suggestion(currency, [book.currency, *book.currencies])
        raise InvalidPosition(f"the currency {currency!r} has no entry in [fx]; {hint}")
    if like and like.kind != kind:
        like = None
    if kind == "future" and measure == "quantity" and not (line.multiplier or like):
        raise InvalidPosition("a future or an option needs its multiplier.")
    if (line.kind or "").lower().startswith("opt") and line.delta is None and not like:
        raise InvalidPosition("an option needs its delta, and the symbol of its underlying.")
    return Position(
        id=line.id or (f"cash {currency}" if kind == "cash" else line.symbol or ""),
        symbol=None if kind == "cash" else line.symbol,
        kind=kind,
        measure=measure,
        amount=_signed(getattr(line, measure), line.side),
        currency=currency,
        multiplier=line.multiplier or (like.multiplier if like else 1.0),
        delta=line.delta if line.delta is not None else like.delta if like else 1.0,
        group=line.group or (like.group if like else None),
    )


def _kind(book: Book, line: PositionLine, like: Position | None) -> Kind:
    kind: Kind
    if line.kind is not None:
        word = line.kind.lower()
        if (found := _KINDS.get(word) or _KINDS.get(word.removesuffix("s"))) is None:
            raise InvalidPosition(f"the kind {line.kind!r} is unknown; {suggestion(word, _KINDS)}")
        kind = found
    elif line.symbol is None:
        kind = "cash"
    elif line.dv01 is not None:
        kind = "rate"
    elif like and like.kind in ("share", "future"):
        kind = like.kind
    else:
        kind = "share" if line.multiplier is None and line.delta is None else "future"
    if kind != "cash" and line.symbol is None:
        raise InvalidPosition(f"a {kind} needs a symbol.")
    is_rate = kind != "cash" and book.basis_points(line.symbol or "") is not None
    if kind == "rate" and not is_rate:
        raise InvalidPosition(
            f"say how {line.symbol} is quoted, in the book's [rates]: "
            f'"{line.symbol}" = {{ quoted_in = "percent" }}, or "decimal", or "bp".'
        )
    if (kind == "rate") != is_rate or is_rate != (line.dv01 is not None):
        raise InvalidPosition("a position in a rate, and no other, is given by its dv01.")
    if kind in ("rate", "cash") and (line.multiplier not in (None, 1) or line.delta is not None):
        raise InvalidPosition(f"a position of kind {kind} has no multiplier or delta.")
    return kind


def _signed(amount: float, side: str | None) -> float:
    if side is None:
        return amount
    if side.lower() not in _SIDES:
        raise InvalidPosition(f"the side {side!r} is unknown: write long or short.")
    if _SIDES[side.lower()] > 0 > amount:
        raise InvalidPosition(f"the side is {side}, but the amount is negative.")
    return _SIDES[side.lower()] * abs(amount)


def with_distinct_ids(positions: Iterable[Position]) -> list[Position]:
    """A second line of a symbol is `SYMBOL#2`, unless it has an id of its own."""
    counts: Counter[str] = Counter()
    distinct = []
    for position in positions:
        name = position.id
        while counts[name]:
            counts[position.id] += 1
            name = f"{position.id}#{counts[position.id]}"
        counts[name] += 1
        distinct.append(position if name == position.id else replace(position, id=name))
    return distinct


def check_size(book: Book, positions: Sequence[Position]) -> None:
    held = [position for position in positions if position.amount]
    if (count := len(book.needs(held))) > MAX_SYMBOLS:
        raise InvalidPosition(f"the book has {count:,} symbols, and the limit is {MAX_SYMBOLS:,}.")
    if len(held) > MAX_POSITIONS:
        raise InvalidPosition(
            f"the book has {len(held):,} positions, and the limit is {MAX_POSITIONS:,}."
        )
    groups = {position.group for position in held}
    names = msgspec.json.encode([[(p.id, p.symbol, p.group) for p in held], groups])
    if (
        len(names) + _BYTES_PER_POSITION * len(held) + _BYTES_PER_GROUP * len(groups)
        > _MESSAGE_BYTES
    ):
        raise InvalidPosition(
            "the book's risk would not fit in a Kafka message of 1 MB: shorten its names, use "
            "fewer groups, or split it."
        )


class PositionSet(msgspec.Struct, frozen=True):
    positions: Sequence[Position]
    changed_at: int | None = None  # the time of the latest message
    snapshot_at: int | None = None


class Ledger:
    """`versions` are the holdings from each day on. The first message replaces the book's file.

    Each line follows the message with the latest time, in whatever order the messages arrive.
    """

    def __init__(self, book: Book) -> None:
        self._book = book
        self._in_file = _by_subject(book.positions)
        self.versions = {NO_DAY: PositionSet(book.positions)}
        self.changed_days: set[int] = set()

    @property
    def latest(self) -> PositionSet:
        return self.versions[max(self.versions)]

    def on(self, day: int) -> PositionSet:
        first = min(self.versions)
        return self.versions[max((d for d in self.versions if d <= day), default=first)]

    def apply(self, change: Positions, valued_through: int) -> None:
        """Raises `InvalidPosition`, and then changes nothing."""
        day, time = day_of(change.time), parse_time(change.time)
        start = max(day, valued_through)
        versions = {start: self.on(start)} | {d: h for d, h in self.versions.items() if d > start}
        # A date has no place among the moments of its day, so it counts as it arrives.
        if is_date(change.time) and (latest := versions[start].changed_at) is not None:
            time = max(time, latest) if latest < time + DAY else time
        for first, holdings in versions.items():
            versions[first] = self._changed(holdings, change, day, time)
            check_size(self._book, versions[first].positions)
        self.versions |= versions
        self.changed_days.update(versions)
        self.forget(valued_through)

    def forget(self, valued_through: int) -> bool:
        """Drops the versions that have been replaced by that day. False if there are none."""
        old = sorted(day for day in self.versions if day <= valued_through)[:-1]
        for day in old:
            del self.versions[day]
        self.changed_days.update(old)
        return bool(old)

    def _changed(
        self, holdings: PositionSet, change: Positions, day: int, time: int
    ) -> PositionSet:
        if holdings.snapshot_at is not None and holdings.snapshot_at > time:
            return holdings
        earlier = _by_subject(holdings.positions)
        stated = []
        for number, line in enumerate(change.positions, 1):
            try:
                position = self._read(line, earlier, change.snapshot)
            except InvalidPosition as problem:
                name = line.id or line.symbol or line.currency
                raise InvalidPosition(f"line {number} ({name}): {problem}") from None
            stated.append(replace(position, day=day, time=time))
        if not change.snapshot and len({position.id for position in stated}) < len(stated):
            raise InvalidPosition("two of its lines set the same position: give each an id.")
        newer = {p.id: p for p in holdings.positions if p.time is not None and p.time > time}
        kept = {
            position.id: position
            for position in (() if change.snapshot else holdings.positions)
            if position.amount or (position.day or 0) + _REMEMBERED_DAYS > day
        }
        kept |= {position.id: position for position in with_distinct_ids(stated)} | newer
        return PositionSet(
            list(kept.values()),
            time if holdings.changed_at is None else max(time, holdings.changed_at),
            time if change.snapshot else holdings.snapshot_at,
        )

    def _read(
        self, line: PositionLine, earlier: dict[str, list[Position]], is_snapshot: bool
    ) -> Position:
        is_cash = line.symbol is None or (line.kind or "").lower() == "cash"
        subject = f"cash {line.currency or line.symbol}" if is_cash else line.symbol or ""
        lines = earlier.get(subject, [])
        if line.id:
            same = earlier.get(f"id {line.id}", [])
        else:
            same = [p for p in lines if line.group is None or p.group == line.group]
            same = same or (lines if len(lines) == 1 and lines[0].group is None else [])
            same = [position for position in same if position.amount] or same[:1]
        if len(same) > 1 and not is_snapshot:
            ids = ", ".join(position.id for position in same[:5])
            raise InvalidPosition(f"the book has several such positions: give an id ({ids}).")
        if line.id and same and line.symbol is None and line.currency is None:
            line = replace(line, symbol=same[0].symbol)
        like = next(iter(same or lines or self._in_file.get(subject, [])), None)
        if like and line.symbol is not None and like.symbol not in (None, line.symbol):
            like = None
        position = read_line(self._book, line, like)
        if is_snapshot or line.id:
            return position
        if same:
            return replace(position, id=same[0].id)
        return replace(position, id=f"{position.id} ({line.group})") if lines else position


def day_of(time: str | int | float) -> int:
    """The date as it is written, or for an epoch that of UTC."""
    instant = parse_time(time)
    is_iso = isinstance(time, str) and time[4:5] == time[7:8] == "-"
    return (parse_time(str(time)[:10]) if is_iso else instant) // DAY


def _by_subject(positions: Iterable[Position]) -> dict[str, list[Position]]:
    """By symbol, by `cash CURRENCY`, and by `id ID`."""
    found = defaultdict(list)
    for position in positions:
        found[position.symbol or f"cash {position.currency}"].append(position)
        found[f"id {position.id}"].append(position)
    return found
