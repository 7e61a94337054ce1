"""How often a portfolio's cost would have exceeded its CaR in the past.

The portfolio is moved back in time, so that at each past month-end it has today's maturities.
It is valued on the closes known then, and compared with its cost at the rates that followed.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from volmodels.debt.coverage import exceedance_range
from volmodels.debt.hedges import Hedge
from volmodels.debt.instruments import Debt, Payments
from volmodels.debt.months import add_months, first_day, month_of, remaining_share
from volmodels.debt.plan import Shares
from volmodels.debt.risk_measures import cost_at_risk
from volmodels.errors import DataError
from volstream.engine.car.figures import money, rounded
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.simulation import CostSimulation
from volstream.engine.join.closes import Closes
from volstream.portfolios.results import BacktestMonth, CarBacktest
from volstream.times import format_day

_MAX_WINDOW_MONTHS = 12  # a history has too few separate windows of any longer length
_MIN_HISTORY_MONTHS = 36
_PATHS = 2000


def backtest(
    portfolio: Portfolio,
    closes: Mapping[str, Closes],
    day: int,
    advance: Callable[[int], None] = lambda _: None,
) -> CarBacktest:
    """Uses no close after `day`. Raises `DataError` if the history is too short."""
    window = portfolio.window(month_of(day))
    lead, months = max(window.start - month_of(day), 1), min(len(window), _MAX_WINDOW_MONTHS)
    paths = min(portfolio.paths, max(_PATHS, math.ceil(20 / (1 - portfolio.level))))
    portfolio = replace(
        portfolio, first_month=window.start, months=months, paths=paths, strategies={}
    )
    known = _months_with_closes(portfolio, closes, day)
    history = min(_MIN_HISTORY_MONTHS, portfolio.history_months)
    rows, obstacle = [], f"it needs {history + lead + months} months of history of every symbol."
    for month in known[history : max(len(known) - lead - months + 1, 0)]:
        then = first_day(month + 1) - 1
        past = moved(portfolio, month + lead - window.start, then)
        try:
            costs = CostSimulation(past, closes, then).totals
            after = first_day(month + lead + months)
            realized = CostSimulation(replace(past, paths=1), closes, after).totals[0]
        except DataError as error:
            obstacle = str(error)
            continue
        figures = (costs.mean(), float(cost_at_risk(costs, portfolio.level)), realized)
        rows.append(BacktestMonth(format_day(then), *map(money, figures)))
        advance(1)
    if not rows:
        raise DataError(obstacle)

    # A shock changes the interest of the months after it, but revalues all the principal.
    months_after = np.arange(lead - 1 + months, 0, -1)
    exposures = np.minimum(months_after - 0.5, months)
    if portfolio.measure == "total":
        exposures = np.ones(months)
    exceeded = sum(row.is_exceeded for row in rows)
    low, high = exceedance_range(len(rows), exposures, portfolio.level)
    return CarBacktest(
        window_months=months,
        valuations=len(rows),
        separate_windows=math.ceil(len(rows) / months),
        exceeded=exceeded,
        exceeded_share=rounded(exceeded / len(rows)),
        expected_range=(rounded(low), rounded(high)),
        by_month=rows,
    )


def moved(portfolio: Portfolio, months: int, valued_on: int) -> Portfolio:
    """The portfolio some months later, without the fixings and forwards of its own time."""
    plan, shares = portfolio.plan, portfolio.strategy.shares
    if plan:
        borrowing = {month + months: amount for month, amount in plan.borrowing.items()}
        plan = replace(
            plan, starts_after=add_months(plan.starts_after, months), borrowing=borrowing
        )
    shares = Shares(shares.rows, tuple(month + months for month in shares.first_months))
    return replace(
        portfolio,
        first_month=None if portfolio.first_month is None else portfolio.first_month + months,
        quotes=[replace(quote, forwards={}) for quote in portfolio.quotes],
        debts=[_moved_debt(debt, months) for debt in portfolio.debts],
        hedges=[_moved_hedge(hedge, months, valued_on) for hedge in portfolio.hedges],
        plan=plan,
        strategy=portfolio.strategy._replace(shares=shares),
    )


def _moved_debt(debt: Debt | Payments, months: int) -> Debt | Payments:
    if isinstance(debt, Payments):
        return replace(debt, amounts={month + months: x for month, x in debt.amounts.items()})
    issued, matures = _moved_day(debt.issued, months), add_months(debt.matures, months)
    if issued is not None:
        matures = max(matures, issued + 1)  # two days at a month's end can become one
    return replace(debt, issued=issued, matures=matures, fixings=())


def _moved_hedge(hedge: Hedge, months: int, valued_on: int) -> Hedge:
    contracts = tuple(
        replace(each, underlying=_moved_debt(each.underlying, months))  # type: ignore[arg-type]
        for each in hedge.contracts
    )
    start, end = _moved_day(hedge.start, months), _moved_day(hedge.end, months)
    return replace(hedge, contracts=contracts, start=start, end=end, priced_by=valued_on)


def _moved_day(day: int | None, months: int) -> int | None:
    return None if day is None else add_months(day, months)


def _months_with_closes(portfolio: Portfolio, closes: Mapping[str, Closes], day: int) -> range:
    """The complete months that every factor covers. A curve needs only one of its tenors."""
    groups = [[symbol] for quote in portfolio.quotes for symbol in quote.powers]
    groups += [list(curve.symbols.values()) for curve in portfolio.curves]
    if not groups:
        raise DataError("its cost depends on no rate, currency or index.")
    firsts, lasts = [], []
    for group in groups:
        days = [
            each
            for symbol in group
            if (each := closes[symbol].days[: closes[symbol].count_on(day)])
        ]
        firsts.append(min(each[0] for each in days))
        lasts.append(max(each[-1] for each in days))
    last = min(lasts)
    return range(month_of(max(firsts)), month_of(last) + (not remaining_share(last)))
