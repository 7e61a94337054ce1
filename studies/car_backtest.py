"""How often did the realized cost exceed the 95% Cost-at-Risk?

Mexico's external interest of 2019 is moved in time, and valued at every month-end from 2005 on
what was known then: for the twelve months that begin two months later, as in the source, and for
the next month alone, where no two windows overlap.

With carry, the dollar drifts by Mexico's interbank rate less the US one-year yield.

python -m studies.car_backtest mxn_crosses.csv mx_tiie28.csv us_treasury_curve.csv
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.stats import binomtest

from studies.car_published import EXAMPLES, RandomWalk, SourceModel, history, portfolio_from
from studies.tables import print_heading, print_row
from volmodels.debt.live import LiveModel
from volmodels.debt.months import first_day, month_name, month_number, month_of
from volmodels.debt.risk_measures import cost_at_risk
from volstream.engine.car.simulation import CostSimulation
from volstream.portfolios.backtest import moved

WINDOWS = {"Twelve months": (2, 12), "One month": (1, 1)}  # months until it starts, and length
CURVES = """
[curves]
MXN = { quoted_in = "percent", tenors = { 28d = "mx_tiie28" } }
USD = { quoted_in = "percent", tenors = { 1y = "1Y" } }
"""


def costs(portfolio, closes, month):
    return CostSimulation(portfolio, closes, first_day(month + 1) - 1).totals


def main(files):
    text = (EXAMPLES / "mx_external_2019.toml").read_text(encoding="utf-8")
    text = text.replace('file = "', f'file = "{EXAMPLES.as_posix()}/')
    external, with_carry = portfolio_from(text), portfolio_from(text + CURVES, model="live")
    closes, source = history(with_carry, files), external.model
    models = {
        "`live`, with carry": with_carry,
        "`live`": replace(external, model=LiveModel()),
        "Random walk": replace(external, model=RandomWalk()),
        "`arima`": external,
        "The source's, with its error": replace(
            external, model=SourceModel(orders=source.orders, with_error=True)
        ),
    }
    last_month = min(month_of(closes[symbol].days[-1]) for symbol in external.symbols)
    first, last = month_number(2005, 1), last_month - 13
    outcomes = {(window, model): [] for window in WINDOWS for model in models}
    for month in range(first, last + 1):
        for window, (delay, months) in WINDOWS.items():
            for name, portfolio in models.items():
                shift = month + delay - portfolio.first_month
                then = moved(replace(portfolio, months=months), shift, first_day(month + 1) - 1)
                cost = costs(replace(then, paths=1), closes, month + delay + months)[0]
                paths = costs(then, closes, month)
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


if __name__ == "__main__":
    main(sys.argv[1:])
