"""A Cost-at-Risk message in words and tables, for the terminal and for the HTML report."""

from collections.abc import Iterator
from dataclasses import dataclass

from volstream.messages.car import Car, DebtProfile
from volstream.reports.table import TextTable

_MAX_INSTRUMENTS = 25
_MAX_MONTHS = 24
_DEBT_HEADINGS = ("Debt at end", "Refixed in a year", "Years to maturity")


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
    span = f"from {car.window.first} to {car.window.last}"
    if car.tail_mean == car.expected_cost:
        return f"Interest {span} is {money(car.car)} {money.name}; none of it is uncertain."
    return (
        f"Interest {span} is expected to cost {money(car.expected_cost)} {money.name}. "
        f"With {100 * car.level:g}% probability it stays below {money(car.car)} {money.name}."
    )


def setup(car: Car) -> str:
    return f"As of {car.time}; {car.basis} basis; {car.paths:,} paths of the {car.model} scenarios."


def remarks(car: Car) -> list[str]:
    stale = [f"Stale, so their last close is used: {', '.join(car.stale)}."] if car.stale else []
    return stale + car.notes


def tables(car: Car) -> dict[str, TextTable]:
    """By topic, without those that would be empty."""
    money = money_unit(car)
    found = {
        "summary": TextTable(
            f"Cost-at-Risk, {money.name}",
            ("Figure", "Value", "Monte Carlo error"),
            list(_summary(car, money)),
        ),
        "years": _years(car, money),
        "months": TextTable(
            "By month",
            ("Month", "Expected", "CaR"),
            [
                [month.month, money(month.expected_cost), money(month.car)]
                for month in (car.by_month if len(car.by_month) <= _MAX_MONTHS else ())
            ],
        ),
        "instruments": _instruments(car, money),
        "factors": TextTable(
            "By risk factor",
            ("Factor", "Last close", "Level", "Share of the tail"),
            [
                [
                    factor.name,
                    factor.time,
                    f"{factor.value:.2%}" if factor.kind == "rate" else f"{factor.value:.6g}",
                    f"{factor.tail_share:z.1%}",
                ]
                for factor in sorted(car.by_factor, key=lambda factor: -factor.tail_share)
            ],
        ),
        "shocks": TextTable(
            "Fixed shocks",
            ("Shock", "Cost", "Change"),
            [[shock.name, money(shock.cost), money(shock.change, "+")] for shock in car.shocks],
        ),
        "strategies": TextTable(
            "Issuance strategies, on the same scenarios",
            ("Strategy", "Expected", "CaR", "CaR - expected", "Tail mean", *_DEBT_HEADINGS),
            [
                [
                    each.name,
                    *map(money, (each.expected_cost, each.car, each.car_minus_expected)),
                    money(each.tail_mean),
                    *_debt_cells(each.debt, money),
                ]
                for each in car.strategies
            ],
        ),
    }
    return {topic: table for topic, table in found.items() if table.rows}


def _summary(car: Car, money: MoneyUnit) -> Iterator[list[str]]:
    errors = car.standard_errors
    yield ["Expected cost", money(car.expected_cost), f"± {money(errors.expected_cost)}"]
    yield [f"CaR at {100 * car.level:g}%", money(car.car), f"± {money(car.standard_error)}"]
    yield ["CaR - expected cost", money(car.car - car.expected_cost), ""]
    yield ["Tail mean", money(car.tail_mean), ""]
    if car.relative_car is not None:
        yield ["Relative CaR", f"{car.relative_car:.4f}", f"± {errors.relative_car:.4f}"]
        yield ["Extreme CaR", f"{car.extreme_car:.4f}", f"± {errors.extreme_car:.4f}"]
    if car.paid:
        yield ["Cost of past months", money(car.paid), ""]
    if car.budget is not None:
        yield ["Budget", money(car.budget), ""]
        yield ["Chance of exceeding it", f"{car.chance_over_budget:.1%}", ""]
    if car.debt:
        labels = ("Debt at the start", "Share refixed in a year", "Average years to maturity")
        for label, cell in zip(labels, _debt_cells(car.debt, money), strict=True):
            yield [label, cell, ""]


def _years(car: Car, money: MoneyUnit) -> TextTable:
    with_debt = any(year.debt for year in car.by_year)
    headings = ("Year", "Expected", "CaR", "CaR - expected", "Tail mean")
    rows = [
        [
            f"{year.year}" + (f" ({year.months} of 12 months)" if year.months < 12 else ""),
            *map(money, (year.expected_cost, year.car, year.car_minus_expected, year.tail_mean)),
            *(_debt_cells(year.debt, money) if with_debt else ()),
        ]
        for year in car.by_year
    ]
    return TextTable("By year", (*headings, *_DEBT_HEADINGS) if with_debt else headings, rows)


def _instruments(car: Car, money: MoneyUnit) -> TextTable:
    costs = [(each.name, each.expected_cost, each.tail_mean) for each in car.by_instrument]
    if len(others := costs[_MAX_INSTRUMENTS:]) > 1:
        totals = sum(row[1] for row in others), sum(row[2] for row in others)
        costs[_MAX_INSTRUMENTS:] = [("All others", *totals)]
    rows = [
        [name, money(expected), money(tail), money(tail - expected, "+")]
        for name, expected, tail in costs
    ]
    return TextTable("By instrument", ("Instrument", "Expected", "In the tail", "Excess"), rows)


def _debt_cells(debt: DebtProfile | None, money: MoneyUnit) -> list[str]:
    if debt is None:
        return [money(0), "", ""]
    maturity = f"{debt.average_maturity_years:.1f}"
    return [money(debt.outstanding), f"{debt.refixed_share:.0%}", maturity]
