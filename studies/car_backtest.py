"""How often did the cost that came pass the 95% Cost-at-Risk?

Mexico's external interest of 2019 is moved in time, and valued at every month-end from 2005 on
what was known then: for the twelve months that begin two months later, as in the source, and for
the next month alone, where no two windows overlap.

python -m studies.car_backtest mxn_crosses.csv
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.stats import binomtest

from studies.car_published import EXAMPLES, RandomWalk, SourceModel, history
from volmodels.debt.figures import cost_at_risk
from volmodels.debt.live import LiveModel
from volmodels.debt.months import first_day, month_name, month_number, month_of
from volstream.engine.car.valuation import Valuation
from volstream.portfolios.loading import load_portfolio

WINDOWS = {"Twelve months": (2, 12), "One month": (1, 1)}  # months until it starts, and length


def moved(portfolio, first_month, months):
    shift = first_month - portfolio.first_month
    debts = [
        replace(debt, amounts={month + shift: x for month, x in debt.amounts.items()})
        for debt in portfolio.debts
    ]
    return replace(portfolio, debts=debts, first_month=first_month, months=months)


def costs(portfolio, closes, month):
    return Valuation(portfolio, closes, first_day(month + 1) - 1).costs_by_month.sum(axis=0)


def main(files):
    external = load_portfolio(EXAMPLES / "mx_external_2019.toml")
    closes = history(external, files)
    models = {
        "`live`": LiveModel(),
        "Random walk": RandomWalk(),
        "`arima`": external.model,
        "The source's, with its slip": SourceModel(orders=external.model.orders, slip=True),
    }
    last_month = min(month_of(kept.days[-1]) for kept in closes.values())
    first, last = month_number(2005, 1), last_month - 13
    outcomes = {(window, model): [] for window in WINDOWS for model in models}
    for month in range(first, last + 1):
        for window, (delay, months) in WINDOWS.items():
            portfolio = moved(external, month + delay, months)
            came = costs(portfolio, closes, month + delay + months - 1)[0]
            for name, model in models.items():
                paths = costs(replace(portfolio, model=model), closes, month)
                car = cost_at_risk(paths, external.level)
                outcomes[window, name].append((came, paths.mean(), car))

    print(f"{last + 1 - first} month-ends, {month_name(first)} to {month_name(last)}")
    for window, (_, months) in WINDOWS.items():
        print(
            f"\n| {window} | CaR passed | Mean relative CaR | Error of the expected cost ", end=""
        )
        print("| Quantile loss | p-value |\n" + "| --- " * 6 + "|")
        for name in models:
            came, expected, car = np.array(outcomes[window, name]).T
            passed = came > car
            loss = np.mean((external.level - ~passed) * (came - car) / came)
            test = binomtest(int(passed.sum()), len(came), 1 - external.level)
            print(
                f"| {name} | {passed.sum()} ({passed.mean():.1%}) | {np.mean(car / expected):.3f} "
                f"| {np.mean(np.abs(expected / came - 1)):.1%} | {loss:.3%} "
                f"| {f'{test.pvalue:.3f}' if months == 1 else 'windows overlap'} |"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
