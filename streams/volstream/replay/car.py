"""Cost-at-Risk from price histories, with the closes that the stream's first stage would route."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from volmodels.errors import DataError
from volstream.codecs.json import wrap_prices
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.tracker import no_closes
from volstream.engine.car.valuation import Valuation
from volstream.engine.join.closes import Closes
from volstream.errors import UserError, suggestion
from volstream.messages.factor import FactorClose
from volstream.messages.output import Message
from volstream.messages.price import Price, Unreadable
from volstream.messages.rejected import Rejected
from volstream.replay.batches import full_batches
from volstream.replay.pipeline import BATCH
from volstream.replay.shard import SOURCE
from volstream.settings.schema import Settings
from volstream.times import DAY, HOUR, is_date, parse_time, to_date, wall_clock
from volstream.topology import Topology, price_stage


def closes_from(
    prices: Iterable[Price | Unreadable],
    portfolio: Portfolio,
    settings: Settings,
    last_day: int | None = None,
    notify: Callable[[str], None] = lambda _: None,
    advance: Callable[[int], None] = lambda _: None,
) -> dict[str, Closes]:
    """The closes of the portfolio's symbols. Prices after `last_day` are not used."""
    stage = price_stage(Topology(settings, notify, portfolios=[portfolio]), SOURCE)
    closes, now = no_closes(portfolio), wall_clock()
    rejected: Counter[str] = Counter()
    first_reasons: dict[str, str] = {}

    def collect(messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, FactorClose):
                closes[message.symbol].add(message)
            elif isinstance(message, Rejected):
                rejected[message.key] += 1
                first_reasons.setdefault(message.key, message.detail)

    for batch in full_batches(_needed(prices, portfolio, last_day), BATCH):
        collect(stage.process(wrap_prices(batch, SOURCE, 1), now))
        advance(len(batch))
    collect(stage.finish(now))
    for origin, count in rejected.items():
        notify(f"{origin}: {count:,} of its prices left out. The first: {first_reasons[origin]}")
    return closes


def value_on(day: int | None, portfolio: Portfolio, closes: dict[str, Closes]) -> Valuation:
    """By default, on the day of the last close."""
    if day is None:
        today = wall_clock() // DAY
        day = max((kept.counts_from[-1] for kept in closes.values() if kept.days), default=today)
    try:
        return Valuation(portfolio, closes, day)
    except DataError as error:
        raise UserError(f"{portfolio.name} cannot be valued on {to_date(day)}: {error}") from None


def _needed(
    prices: Iterable[Price | Unreadable], portfolio: Portfolio, last_day: int | None
) -> Iterator[Price | Unreadable]:
    found = set()
    for price in prices:
        if isinstance(price, Unreadable) or price.is_event:
            yield price
        else:
            found.add(price.symbol)
            if price.symbol in portfolio.symbols and not _is_after(price.time, last_day):
                yield price
    if missing := [symbol for symbol in portfolio.symbols if symbol not in found]:
        problem = f"{portfolio.name} needs the history of {', '.join(missing)}"
        others = sorted(found - portfolio.symbols.keys())[:30]
        hint = f", or for {missing[0]} {suggestion(missing[0], others)}" if others else "."
        raise UserError(f"{problem}: add a file that has it{hint}")


def _is_after(time: str | int | float, last_day: int | None) -> bool:
    # West of Greenwich, a day's last ticks have the next day's UTC date.
    grace = 0 if is_date(time) else 12 * HOUR
    try:
        return last_day is not None and parse_time(time) - grace >= (last_day + 1) * DAY
    except ValueError:
        return False  # the engine says what is wrong with it
