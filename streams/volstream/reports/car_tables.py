"""The results of `volstream car` in tables, for the terminal and for the HTML report."""

from collections.abc import Iterator, Sequence

from volstream.messages.car import Car, DebtProfile, StrategyCost
from volstream.portfolios.analysis import CarAnalysis
from volstream.portfolios.results import Optimization
from volstream.reports.car_words import MEASURES, MoneyUnit, money_unit
from volstream.reports.table import TextTable

_MAX_INSTRUMENTS = 25
_MAX_MONTHS = 24
_MAX_REDEMPTION_YEARS = 15
_COST_HEADINGS = ("Expected", "CaR", "CaR - expected", "Tail mean")
_DEBT_HEADINGS = ("Debt at end", "Refixed in a year", "Years to refixing", "Years to maturity")
_KINDS = {
    "bill": "bills",
    "fixed": "fixed-rate debt",
    "floating": "floating-rate debt",
    "linked": "indexed debt",
}
_BASES = {"gdp": "GDP", "revenue": "revenue"}


def tables(analysis: CarAnalysis) -> dict[str, TextTable]:
    """By topic, without those that would be empty."""
    car, money = analysis.car, money_unit(analysis.car)
    found = {
        "summary": TextTable(
            f"Cost-at-Risk, {money.name}",
            ("Figure", "Value", "Monte Carlo error"),
            list(_summary(car, money)),
        ),
        "measures": TextTable(
            "By measure of cost",
            ("Measure", *_COST_HEADINGS),
            [
                [
                    MEASURES[each.measure],
                    *_costs(each.expected_cost, each.car, each.tail_mean, money),
                ]
                for each in analysis.measures
            ],
        ),
        "years": _years(car, money),
        "ratios": _ratios(car),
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
        "curves": TextTable(
            "Yield curves",
            ("Tenor", "Last close", "Yield", "Forward, in a year"),
            [
                [
                    f"{curve.currency} {x.tenor}",
                    curve.time,
                    f"{x.rate:.2%}",
                    f"{x.forward_rate:.2%}",
                ]
                for curve in car.curves
                for x in curve.tenors
            ],
        ),
        "shocks": TextTable(
            "Fixed shocks",
            ("Shock", "Cost", "Change"),
            [[shock.name, money(shock.cost), money(shock.change, "+")] for shock in car.shocks],
        ),
        "debt": TextTable(
            "The debt at the start",
            ("Figure", "Value", "After hedges"),
            list(_debt(car.debt, money)) if car.debt else [],
        ),
        "redemptions": _redemptions(car, money),
        "strategies": _strategies("Strategies, on the same paths", car.strategies, money),
    }
    if search := analysis.optimization:
        rows = [search.best, *search.frontier, *search.given]
        found["frontier"] = _strategies("The efficient frontier, on new paths", rows, money)
        found["shares"] = _shares(search)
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


def _debt(debt: DebtProfile, money: MoneyUnit) -> Iterator[list[str]]:
    yield ["Outstanding", money(debt.outstanding), ""]
    yield ["Average years to maturity", f"{debt.average_maturity_years:.1f}", ""]
    yield ["Share due in a year", f"{debt.maturing_share:.1%}", ""]
    yield ["Average years to refixing", "", f"{debt.average_refixing_years:.1f}"]
    yield ["Share refixed in a year", "", f"{debt.refixed_share:z.1%}"]
    for currency in debt.by_currency | debt.by_currency_after_hedges:
        shares = (
            each.get(currency, 0) for each in (debt.by_currency, debt.by_currency_after_hedges)
        )
        yield [f"Share in {currency}", *(f"{share:.1%}" for share in shares)]
    for kind, share in debt.by_kind.items():
        yield [f"Share in {_KINDS[kind]}", f"{share:.1%}", ""]


def _redemptions(car: Car, money: MoneyUnit) -> TextTable:
    due = [(str(each.year), each.amount) for each in car.redemptions]
    if len(later := due[_MAX_REDEMPTION_YEARS:]) > 1:
        due[_MAX_REDEMPTION_YEARS:] = [(f"From {later[0][0]}", sum(x for _, x in later))]
    total = car.debt.outstanding if car.debt else None
    rows = [[year, money(amount), f"{amount / total:.1%}"] for year, amount in due if total]
    return TextTable("Redemption profile", ("Year", "Due", "Share"), rows)


def _years(car: Car, money: MoneyUnit) -> TextTable:
    with_debt = any(year.debt for year in car.by_year)
    rows = [
        [
            f"{year.year}" + (f" ({year.months} of 12 months)" if year.months < 12 else ""),
            *_costs(year.expected_cost, year.car, year.tail_mean, money),
            *(_debt_cells(year.debt, money) if with_debt else ()),
        ]
        for year in car.by_year
    ]
    return TextTable("By year", ("Year", *_COST_HEADINGS, *(_DEBT_HEADINGS * with_debt)), rows)


def _ratios(car: Car) -> TextTable:
    rows = [
        [
            f"{year.year}, over {_BASES[each.base]}",
            f"{each.expected_cost:.2%}",
            f"{each.car:.2%}",
            "" if each.debt is None else f"{each.debt:.1%}",
        ]
        for year in car.by_year
        for each in year.ratios
    ]
    return TextTable("Ratios", ("Year", "Expected", "CaR", "Debt at end"), rows)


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


def _strategies(title: str, strategies: Sequence[StrategyCost], money: MoneyUnit) -> TextTable:
    rows = [
        [x.name, *_costs(x.expected_cost, x.car, x.tail_mean, money), *_debt_cells(x.debt, money)]
        for x in strategies
    ]
    return TextTable(title, ("Strategy", *_COST_HEADINGS, *_DEBT_HEADINGS), rows)


def _shares(search: Optimization) -> TextTable:
    strategies, rows = [search.best, *search.frontier], []
    for issue, share in search.best.shares.items():
        for year in share if isinstance(share, dict) else [0]:
            shares = [each.shares[issue] for each in strategies]
            numbers = [each[year] if isinstance(each, dict) else each for each in shares]
            if any(numbers):
                rows.append([f"{issue}, {year}" if year else issue, *(f"{x:.0%}" for x in numbers)])
    return TextTable("Their shares of new issues", ("Issue", *(x.name for x in strategies)), rows)


def _costs(expected: float, car: float, tail_mean: float, money: MoneyUnit) -> list[str]:
    return [money(expected), money(car), money(car - expected), money(tail_mean)]


def _debt_cells(debt: DebtProfile | None, money: MoneyUnit) -> list[str]:
    if debt is None:
        return [money(0), "", "", ""]
    years = (f"{each:.1f}" for each in (debt.average_refixing_years, debt.average_maturity_years))
    return [money(debt.outstanding), f"{debt.refixed_share:z.0%}", *years]
