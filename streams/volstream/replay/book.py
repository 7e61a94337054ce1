"""A book's closes from price histories, and files of positions among the prices of a run."""

from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from pathlib import Path

from volstream.codecs.books import positions_from
from volstream.engine.book.closes import MarketCloses
from volstream.engine.book.definition import Book
from volstream.errors import UserError, suggestion
from volstream.files.prices import merge_by_time, with_instants
from volstream.messages.price import Price, Unreadable
from volstream.replay.factors import factor_closes
from volstream.settings.schema import Settings
from volstream.times import parse_time
from volstream.topology import Topology


def closes_from(
    prices: Iterable[Price | Unreadable],
    book: Book,
    settings: Settings,
    last_day: int | None = None,
    notify: Callable[[str], None] = lambda _: None,
    advance: Callable[[int], None] = lambda _: None,
) -> MarketCloses:
    """Every close of the symbols that the book's positions need, up to `last_day`."""
    needed, found = book.needs(book.positions), set[str]()
    topology, closes = Topology(settings, notify, books=[book]), MarketCloses(book.horizons)
    for close in factor_closes(prices, topology, needed, found, last_day, advance):
        closes[close.symbol].add(close)
    missing, others = sorted(needed - found), sorted(found - needed)
    if missing:
        hint = f" For {missing[0]}, {suggestion(missing[0], others[:30])}" if others else ""
        notify(f"The files have no prices of {', '.join(missing[:30])}.{hint}")
    return closes


def with_positions(
    prices: Iterable[Price | Unreadable], files: Iterable[Path], settings: Settings
) -> Iterator[Price | Unreadable]:
    """Puts each line of the files before the first price of its time or later."""
    if not settings.books:
        raise UserError("--positions needs a book: list its file in the setting `books`.")
    return merge_by_time(*map(_read_positions, files), with_instants(prices))


def _read_positions(path: Path) -> list[tuple[int, Unreadable]]:
    try:
        lines = path.read_bytes().splitlines()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error
    timed = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        envelope = positions_from(line, path.name, number)
        try:
            if envelope.message is None:
                raise ValueError((envelope.error or ("", ""))[1])
            timed.append((parse_time(envelope.message.time), Unreadable(line, path.name, number)))
        except (ValueError, OverflowError) as error:
            raise UserError(f"{path}, line {number}: {str(error).rstrip('.')}.") from None
    return sorted(timed, key=itemgetter(0))
