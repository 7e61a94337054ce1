"""Applies --values to messages: checks what they hold, and turns returns into prices."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from statistics import median

from volstream.errors import UserError
from volstream.files import movement
from volstream.files.options import Notify, ReadOptions, Values
from volstream.files.returns import growth_factors, in_percent, main_value
from volstream.files.spacing import one_step_before, periods_per_year
from volstream.files.wording import join_names
from volstream.messages.price import Price, Unreadable
from volstream.times import DAY, format_time, is_date, parse_time

Prices = Iterator[Price | Unreadable]

_SAMPLE_TIMES = 250
_SAMPLE_MESSAGES = 100_000
_MIN_TIMES_FOR_UNITS = 8
_LARGE_RETURN = 0.15
_LARGE_VOLATILITY, _IMPLAUSIBLE_VOLATILITY = 1, 3  # a year
_NOT_PRICES = {
    movement.moves_like_returns: "holds returns, not prices, for {} (the sign changes from row to "
    "row): give --values returns, or --values levels for a yield or a spread",
    movement.moves_like_gross_returns: "seems to hold one plus the return, not prices, for {}: "
    "subtract 1 and give --values simple-returns, or give --values prices",
    movement.moves_like_counts: "has values that do not move like prices, for {} (they jump from "
    "row to row): give --values returns, or --values prices if they are prices",
}


class FirstMessages:
    """Reads the first messages at once, so that an error comes before any price."""

    def __init__(self, name: str, messages: Prices) -> None:
        self.name = name
        self.series: dict[str, list[float]] = defaultdict(list)
        self.instants: dict[str | float, int] = {}  # of each distinct time
        head = []
        for message in messages:
            head.append(message)
            if isinstance(message, Price) and (value := main_value(message)) is not None:
                self.series[message.symbol].append(value)
                if message.time not in self.instants:
                    with suppress(ValueError, OverflowError):
                        self.instants[message.time] = parse_time(message.time)
            if len(self.instants) >= _SAMPLE_TIMES or len(head) >= _SAMPLE_MESSAGES:
                break
        self.messages: Prices = chain(head, messages)

    def check_prices(self, options: ReadOptions) -> None:
        for test, problem in _NOT_PRICES.items():
            found = (symbol for symbol, values in self.series.items() if test(values))
            if symbols := [symbol for symbol in found if not options.is_level(symbol)]:
                others = ", or leave them out" if len(symbols) < len(self.series) else ""
                raise UserError(f"{self.name} {problem.format(join_names(symbols))}{others}.")
        short = {
            symbol: values
            for symbol, values in self.series.items()
            if len(values) < movement.MIN_VALUES and not options.is_level(symbol)
        }
        if movement.are_spread_like_returns(chain.from_iterable(short.values())):
            problem = _NOT_PRICES[movement.moves_like_returns]
            raise UserError(f"{self.name} {problem.format(join_names(list(short)))}.")

    def check_returns(self) -> None:
        symbols = [it for it, values in self.series.items() if movement.moves_like_prices(values)]
        if len(symbols) < len(self.series):  # beside returns, a small smooth one is a bill rate
            symbols = [symbol for symbol in symbols if median(self.series[symbol]) > 2]
        if symbols:
            raise UserError(
                f"{self.name} holds prices or levels, not returns, for {join_names(symbols)}: "
                "give --values prices, or leave them out."
            )

    def units(self, values: Values, warn: Notify) -> Values:
        """Returns are in percent if, as decimals, their volatility would be implausible."""
        if "percent" in values or not self.instants:
            return values
        # From the median size, so that outliers and days without trading do not count.
        size = median(median([abs(it) for it in own if it] or [0]) for own in self.series.values())
        advice = f"if they are in percent, give --values {in_percent(values)}."
        if len(self.instants) < _MIN_TIMES_FOR_UNITS:
            if size > _LARGE_RETURN:
                warn(f"{self.name}: as decimals, the returns are about {size:.0%}; {advice}")
            return values
        volatility = size / 0.6745 * math.sqrt(periods_per_year(self.instants.values()))
        fact = f"{self.name}: as decimals, the returns have a volatility of {volatility:.0%} a year"
        if volatility > _IMPLAUSIBLE_VOLATILITY:
            warn(f"{fact}, so they are read as percent, as with --values {in_percent(values)}.")
            return in_percent(values)
        if volatility > _LARGE_VOLATILITY:
            warn(f"{fact}; {advice}")
        return values

    def to_factors(self, values: Values, warn: Notify, step: int = DAY) -> Prices:
        """For `compound`. `step` is the time between rows, if there is only one."""
        if not self.instants:
            raise UserError(f"{self.name} has no returns with a valid time.")
        first = next(iter(self.instants))
        start = format_time(one_step_before(self.instants.values(), step))
        if isinstance(first, str) and first[10:][-6:-5] not in ("+", "-") and first[-1] != "Z":
            start = start[:10] if is_date(first) else start.removesuffix("Z")
        return growth_factors(self.messages, values, start, lambda it: warn(f"{self.name}: {it}"))


def apply_values(name: str, messages: Prices, options: ReadOptions, notify: Notify) -> Prices:
    """Returns come back as growth factors, for `compound`."""
    if options.values in ("prices", "levels"):
        return messages
    sample = FirstMessages(name, messages)
    if options.values is None:
        sample.check_prices(options)
        return sample.messages
    sample.check_returns()
    values = sample.units(options.values, notify)
    notify(
        f"{name}: read as {'simple' if 'simple' in values else 'log'} returns in "
        f"{'percent' if 'percent' in values else 'decimals'}, and converted to a price index."
    )
    return sample.to_factors(values, notify)
