"""The closes that the stream's first stage would route to a portfolio or a book."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator

from volstream.codecs.json import wrap_prices
from volstream.messages.factor import FactorClose
from volstream.messages.output import Message
from volstream.messages.price import Price, Unreadable
from volstream.messages.rejected import Rejected
from volstream.replay.batches import full_batches
from volstream.replay.pipeline import BATCH
from volstream.replay.shard import SOURCE
from volstream.times import DAY, HOUR, is_date, parse_time, wall_clock
from volstream.topology import Topology, price_stage


def factor_closes(
    prices: Iterable[Price | Unreadable],
    topology: Topology,
    needed: Container[str],
    found: set[str],
    last_day: int | None,
    advance: Callable[[int], None],
) -> Iterator[FactorClose]:
    """The closes of the `needed` symbols up to `last_day`. Adds every symbol read to `found`."""

    def wanted() -> Iterator[Price | Unreadable]:
        for price in prices:
            if isinstance(price, Unreadable):
                yield price
            elif price.is_event:  # it is known ahead of its time
                if price.symbol in needed or price.is_for_every_partition:
                    yield price
            else:
                found.add(price.symbol)
                if price.symbol in needed and not _is_after(price.time, last_day):
                    yield price

    def output() -> Iterator[Message]:
        stage, now = price_stage(topology, SOURCE), wall_clock()
        for batch in full_batches(wanted(), BATCH):
            yield from stage.process(wrap_prices(batch, SOURCE, 1), now)
            advance(len(batch))
        yield from stage.finish(now)

    rejected: Counter[str] = Counter()
    reasons: dict[str, str] = {}
    for message in output():
        if isinstance(message, FactorClose):
            yield message
        elif isinstance(message, Rejected):
            rejected[message.key] += 1
            reasons.setdefault(message.key, message.detail)
    for key, count in rejected.items():
        topology.notify(f"{key}: {count:,} of its prices left out. The first: {reasons[key]}")


def _is_after(time: str | int | float, last_day: int | None) -> bool:
    # West of Greenwich, a day's last ticks have the next day's UTC date.
    grace = 0 if is_date(time) else 12 * HOUR
    try:
        return last_day is not None and parse_time(time) - grace >= (last_day + 1) * DAY
    except ValueError:
        return False  # the engine says what is wrong with it
