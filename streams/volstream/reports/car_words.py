"""The results of `volstream car` in sentences, and the unit in which they show money."""

import json
from dataclasses import dataclass

from volstream.messages.car import Car
from volstream.portfolios.analysis import CarAnalysis, is_certain
from volstream.portfolios.results import CarBacktest, FoundStrategy, Optimization

MEASURES = {"interest": "Interest", "total": "Total cost", "cash-flow": "Cash flow"}


@dataclass(frozen=True)
class MoneyUnit:
    """One unit for all the amounts of a message, so that they compare at a glance."""

    name: str
    size: float
    decimals: int

    def __call__(self, amount: float, sign: str = "") -> str:
        return f"{amount / self.size:{sign}z,.{self.decimals}f}"


def money_unit(car: Car) -> MoneyUnit:
    largest = max(abs(car.car), abs(car.expected_cost))
    for word, size in (("billion", 1e9), ("million", 1e6)):
        if largest >= 10 * size:
            return MoneyUnit(f"{word} {car.currency}", size, 2)
    return MoneyUnit(car.currency, 1.0, 0 if largest >= 10_000 else 2)


def headline(car: Car) -> str:
    money = money_unit(car)
    what = f"{MEASURES[car.measure or 'interest']} from {car.window.first} to {car.window.last}"
    if is_certain(car):
        return f"{what} is {money(car.car)} {money.name}; none of it is uncertain."
    return (
        f"{what} is expected to be {money(car.expected_cost)} {money.name}. "
        f"Its {100 * car.level:g}% CaR is {money(car.car)} {money.name}."
    )


def closing(analysis: CarAnalysis) -> list[str]:
    """The best strategy, if one was searched for, and the notes."""
    car, search = analysis.car, analysis.optimization
    if search is None:
        return car.notes
    return [recommendation(search, money_unit(car)), strategy_line(search.best), *car.notes]


def setup(analysis: CarAnalysis) -> list[str]:
    """How far to trust the CaR, and how it was computed."""
    car = analysis.car
    lines = [
        f"As of {car.time}; {car.basis} basis; {car.paths:,} paths of the {car.model} scenarios."
    ]
    if analysis.backtest:
        return [*degraded_reasons(car), backtest_sentence(analysis.backtest), *lines]
    reason = "--backtest shows how often the CaR was exceeded in the past."
    if analysis.no_backtest_because:
        reason = f"there is no backtest, because {analysis.no_backtest_because}"
    untested = f"{100 * car.level:g}% is the model's own probability: {reason}"
    return degraded_reasons(car) + (lines if is_certain(car) else [untested, *lines])


def backtest_sentence(test: CarBacktest) -> str:
    low, high = test.expected_range
    verdict = "This is consistent with a correct model"
    if test.exceeded_share > high:
        verdict = "This is more often than a correct model"
    elif test.exceeded_share < low:
        verdict = "This is less often than a correct model"
    return (
        f"In a backtest from {test.by_month[0].time[:7]} to {test.by_month[-1].time[:7]}, the "
        f"{test.window_months}-month CaR was exceeded at {test.exceeded} of {test.valuations} "
        f"month-ends ({test.exceeded_share:.1%}). {verdict}, which would show {low:.1%} to "
        f"{high:.1%}, as only {test.separate_windows} of the windows do not overlap."
    )


def recommendation(found: Optimization, money: MoneyUnit) -> str:
    bound, best = f"{money(found.max_tail_mean)} {money.name}", found.best
    opening = f"The cheapest strategy with a tail mean of at most {bound}"
    if not found.is_feasible:
        opening = f"No strategy within the limits has a tail mean of at most {bound}. The safest"
    return (
        f"{opening} has, on new paths, an expected cost of {money(best.expected_cost)} and a tail "
        f"mean of {money(best.tail_mean)}. To use it, add this line under [strategies]:"
    )


def strategy_line(strategy: FoundStrategy) -> str:
    """In TOML."""
    parts = []
    for name, share in strategy.shares.items():
        if isinstance(share, dict) and any(share.values()):
            years = ", ".join(f"{year} = {each:g}" for year, each in share.items())
            parts.append(f"{json.dumps(name, ensure_ascii=False)} = {{ {years} }}")
        elif isinstance(share, float) and share:
            parts.append(f"{json.dumps(name, ensure_ascii=False)} = {share:g}")
    return f"{strategy.name} = {{ {', '.join(parts)} }}"


def degraded_reasons(car: Car) -> list[str]:
    """Why the figures are degraded, if they are."""
    reasons = (
        ("Degraded: no recent close of {}, so the last one is used.", car.stale),
        ("Degraded: {} jumped as if its unit had changed: check its closes.", car.suspect),
    )
    return [sentence.format(", ".join(symbols)) for sentence, symbols in reasons if symbols]
