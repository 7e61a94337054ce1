"""What each extra input adds: the same backtest again without it, on the same outcomes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import geometric_mean

from msgspec.structs import replace

from volstream.backtesting.history import COMBINED
from volstream.backtesting.results import Input, InputScore, Scoreboard
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price, Unreadable

INPUTS: tuple[Input, ...] = ("events", "implied_volatility")

SymbolsByInput = dict[Input, set[str]]  # the symbols whose forecasts had each input


def record_inputs(messages: Iterable[Message], symbols: SymbolsByInput) -> Iterator[Message]:
    """Passes the messages on, and adds to `symbols` those that had an extra input."""
    for message in messages:
        if isinstance(message, Forecast) and (message.events or message.implied_volatility):
            for name in INPUTS:
                if getattr(message, name):
                    symbols.setdefault(name, set()).add(message.symbol)
        yield message


def without_input(
    name: Input, prices: Iterable[Price | Unreadable]
) -> Iterator[Price | Unreadable]:
    """The prices without that input. Events that the settings list must be removed there."""
    for price in prices:
        if isinstance(price, Unreadable):
            yield price
        elif name == "implied_volatility":
            yield replace(price, implied_volatility=None)
        elif not price.is_event:
            yield price


def score_input(
    name: Input, symbols: set[str], full: Scoreboard, reduced: Scoreboard
) -> list[InputScore]:
    before, ratios = _losses(reduced), defaultdict(list)
    for (symbol, bar, horizon), loss in _losses(full).items():
        if symbol in symbols and loss > 0 and (other := before.get((symbol, bar, horizon), 0)) > 0:
            ratios[bar, horizon].append(loss / other)
    return [
        InputScore(name, bar, horizon, len(own), geometric_mean(own), sum(x < 1 for x in own))
        for (bar, horizon), own in sorted(ratios.items())
    ]


def _losses(scoreboard: Scoreboard) -> dict[tuple[str, str, int], float]:
    return {
        (series.symbol, series.bar, score.horizon): score.models[COMBINED].qlike
        for series in scoreboard.series
        for score in series.horizons
    }
