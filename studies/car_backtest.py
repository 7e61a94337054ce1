"""How often did the realized cost exceed the 95% Cost-at-Risk?

Mexico's external interest of 2019 is moved in time, and valued at every month-end from 2005 on
what was known then: for the twelve months that begin two months later, as in the source, and for
the next month alone, where no two windows overlap.

Then the same over the next twelve months for the eight bundled exchange rates, on both sides, and
for a loan that floats on each of four interest rates.

python -m studies.car_backtest mxn_crosses.csv us_treasury_curve_recent.csv mx_tiie28.csv
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from studies.car_published import EXAMPLES, RandomWalk, SourceModel, history
from studies.tables import print_heading, print_row
from volmodels.debt.live import LiveModel
from volmodels.debt.months import first_day, month_name, month_number, month_of
from volmodels.debt.risk_measures import cost_at_risk
from volstream.engine.car.valuation import Valuation
from volstream.portfolios.loading import load_portfolio
from volstream.replay.bundled import PORTFOLIO
from volstream.replay.bundled import RATES as BUNDLED_RATES

WINDOWS = {"Twelve months": (2, 12), "One month": (1, 1)}  # months until it starts, and length
RATES = ("DGS3MO", "DGS2", "DGS10", "mx_tiie28")
LOAN = """
currency = "USD"
rates.r = {{ symbol = "{symbol}", quoted_in = "percent" }}
debt = [{{ kind = "floating", amount = 10_000, reference = "r", matures = 2099-01-01 }}]
"""


def moved(portfolio, first_month, months):
    shift = first_month - portfolio.first_month
    debts = [
        replace(debt, amounts={month + shift: x for month, x in debt.amounts.items()})
        for debt in portfolio.debts
    ]
    return replace(portfolio, debts=debts, first_month=first_month, months=months)


def costs(portfolio, closes, month):
    return Valuation(portfolio, closes, first_day(month + 1) - 1).costs_by_month.sum(axis=0)


def currencies(files):
    external = load_portfolio(EXAMPLES / "mx_external_2019.toml")
    closes = history(external, files)
    models = {
        "`live`": LiveModel(),
        "Random walk": RandomWalk(),
        "`arima`": external.model,
        "The source's, with its error": SourceModel(orders=external.model.orders, with_error=True),
    }
    last_month = min(month_of(kept.days[-1]) for kept in closes.values())
    first, last = month_number(2005, 1), last_month - 13
    outcomes = {(window, model): [] for window in WINDOWS for model in models}
    for month in range(first, last + 1):
        for window, (delay, months) in WINDOWS.items():
            portfolio = moved(external, month + delay, months)
            cost = costs(portfolio, closes, month + delay + months - 1)[0]
            for name, model in models.items():
                paths = costs(replace(portfolio, model=model), closes, month)
                car = cost_at_risk(paths, external.level)
                outcomes[window, name].append((cost, paths.mean(), car))

    print(f"{last + 1 - first} month-ends, {month_name(first)} to {month_name(last)}")
    for window, (_, months) in WINDOWS.items():
        errors = ("Error of the expected cost", "Quantile loss")
        print_heading(window, "CaR exceeded", "Mean relative CaR", *errors, "p-value")
        for name in models:
            cost, expected, car = np.array(outcomes[window, name]).T
            above = cost > car
            loss = np.mean((external.level - ~above) * (cost - car) / cost)
            test = binomtest(int(above.sum()), len(cost), 1 - external.level)
            print_row(
                name,
                f"{above.sum()} ({above.mean():.1%})",
                f"{np.mean(car / expected):.3f}",
                f"{np.mean(np.abs(expected / cost - 1)):.1%}",
                f"{loss:.3%}",
                f"{test.pvalue:.3f}" if months == 1 else "windows overlap",
            )


def other_currencies():
    portfolio = load_portfolio(PORTFOLIO)
    closes = history(portfolio, [BUNDLED_RATES])
    months = range(month_number(2013, 1), month_of(closes["EURUSD"].days[-1]) - 12)

    def yearly_means(portfolio, month):
        levels = Valuation(portfolio, closes, first_day(month + 1) - 1).scenarios.levels
        return np.array([level[-12:].mean(axis=0) for level in levels.values()])

    cost = np.array([yearly_means(replace(portfolio, first_month=m + 1), m + 12) for m in months])
    title = f"Eight currencies, {len(months)} month-ends"
    print_heading(title, "Above the 95% quantile", "Below the 5% quantile")
    for name, model in (("`live`", LiveModel()), ("Random walk", RandomWalk())):
        paths = np.array([yearly_means(replace(portfolio, model=model), m) for m in months])
        low, high = np.quantile(paths, [0.05, 0.95], axis=-1)
        print_row(name, f"{np.mean(cost[..., 0] > high):.1%}", f"{np.mean(cost[..., 0] < low):.1%}")


def rates(files):
    scores = ("`live` exceeded", "`arima` exceeded", "Quantile loss, `live`", "`arima`")
    print_heading("Loan floating on", "Month-ends", *scores)
    for symbol in RATES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "loan.toml")
            path.write_text(LOAN.format(symbol=symbol))
            loans = [load_portfolio(path, model=model) for model in ("live", "arima")]
        closes = history(loans[0], files)
        days = closes[symbol].days
        first = max(month_number(2005, 1), month_of(days[0]) + 60)
        errors = []
        for month in range(first, month_of(days[-1]) - 12):
            cost = costs(replace(loans[0], first_month=month + 1), closes, month + 12)[0]
            errors.append([cost - cost_at_risk(costs(each, closes, month), 0.95) for each in loans])
        above = np.array(errors) > 0
        losses = np.mean((0.95 - ~above) * errors, axis=0)
        cells = [f"{share:.1%}" for share in above.mean(axis=0)]
        cells += [f"{loss:.1f} bp" for loss in losses]
        print_row(symbol, len(errors), *cells)


if __name__ == "__main__":
    currencies(sys.argv[1:])
    other_currencies()
    rates(sys.argv[1:])
