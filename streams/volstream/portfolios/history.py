"""A portfolio's closes from prices, as the stream's first stage would send them to its second."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice

from volstream.engine.car.closes import Closes, no_closes
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.stage import factors_of
from volstream.engine.core import Engine
from volstream.files.options import Notify
from volstream.messages.factor import FactorClose
from volstream.messages.output import Message
from volstream.messages.price import Price, Unreadable
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings
from volstream.training.shipped import shipped_artifacts

_BATCH = 2000


def closes_from(
    prices: Iterable[Price | Unreadable],
    portfolio: Portfolio,
    settings: Settings,
    now: int,
    notify: Notify,
    advance: Callable[[int], None] = lambda count: None,
) -> dict[str, Closes]:
    engine = Engine(settings, "input", shipped_artifacts(), factors_of([portfolio]))
    closes = no_closes(portfolio)
    rejected: Counter[str] = Counter()
    first_reasons: dict[str, str] = {}

    def take(messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, FactorClose):
                closes[message.symbol].add(message)
            elif isinstance(message, Rejected):
                rejected[message.key] += 1
                first_reasons.setdefault(message.key, message.detail)

    remaining = iter(prices)
    while batch := list(islice(remaining, _BATCH)):
        take(engine.feed(batch, now))
        advance(len(batch))
    take(engine.finish(now))
    for origin, count in rejected.items():
        notify(f"{origin}: {count:,} of its prices left out. The first: {first_reasons[origin]}")
    return closes
