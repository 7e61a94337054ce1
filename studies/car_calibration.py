"""How often did a factor's twelve-month average leave the 5% to 95% band of the live scenarios?

Each factor is simulated at every month-end, on what was known then, once it has three years of
history. The baseline is `arima` (CIR) for rates, and a random walk for currencies.

python -m studies.car_calibration us_treasury_curve.csv euro_aaa_curve.csv \\
    mx_auction_curve_monthly.csv eurofxref-hist.csv

The first two files have a column for each tenor, headed like 3M or 10Y. The last is the ECB's.
"""

import re
import sys
from functools import cache

import numpy as np
import pandas as pd

from studies.car_published import RandomWalk, history, portfolio_from
from studies.tables import print_heading, print_row
from volmodels.debt.arima_cir import ArimaCirModel
from volmodels.debt.live import LiveModel
from volmodels.debt.months import first_day, month_of, months_of
from volmodels.debt.scenarios import Simulation
from volstream.engine.car.factors import market_on

HISTORY_MONTHS, PATHS, TREND = 36, 4000, 0.0025
SHORT = ["1M", "3M", "6M", "1Y", "cetes28", "cetes91", "cetes182", "cetes364"]


def tenor_of(symbol):
    """From 3M, cetes91 or bono10y."""
    return re.sub(r"cetes(\d+)", r"\1d", symbol).removeprefix("bono")


@cache
def portfolio_of(symbols, kind):
    """A debt on each symbol, which is a "currency", a "rate" on its own, or part of a "curve"."""
    lines = ['currency = "home"']
    if kind == "curve":
        tenors = ", ".join(f'{tenor_of(symbol)} = "{symbol}"' for symbol in symbols)
        lines += [f'curves.home = {{ quoted_in = "percent", tenors = {{ {tenors} }} }}']
    for symbol in symbols:
        table = f'fx.{symbol} = "{symbol}"'
        if kind != "currency":
            table = f'rates.{symbol} = {{ symbol = "{symbol}", quoted_in = "percent" }}'
        lines.append(table)
    for symbol in symbols:
        lines += ["[[debt]]", "amount = 1", "matures = 2099-01-01"]
        if kind == "currency":
            lines += ['kind = "fixed"', 'rate = "1%"', f'currency = "{symbol}"']
        else:
            lines += ['kind = "floating"', f'reference = "{symbol}"']
    return portfolio_from("\n".join(lines))


def closes_in(file, kind):
    table = pd.read_csv(file, index_col=0).sort_index().dropna(axis=1, how="all")
    if kind == "currency":  # without those that the euro has replaced
        table = table.loc[:, table.tail(12 * 255).notna().sum() > 5 * 255]
    return history(portfolio_of(tuple(table.columns), kind), [file])


def simulated(symbols, kind, closes, month, months, model):
    day = first_day(month + 1) - 1
    market = market_on(day, portfolio_of(symbols, kind), closes)
    settings = Simulation(
        day=day, last_month=month + months, paths=PATHS, seed=month, history_months=120
    )
    return market, model.simulate(market, settings, []).averages


def outcomes(closes, kind, model):
    """A row for each symbol and month-end. A currency is relative to its level on that day."""
    averages = pd.DataFrame(
        {
            symbol: pd.Series(kept.values).groupby(months_of(np.array(kept.days))).mean()
            for symbol, kept in closes.items()
        }
    )
    rows = []
    for month in averages.index[HISTORY_MONTHS:-12]:
        past, future = averages.loc[month - HISTORY_MONTHS : month], averages.loc[month + 1 :][:12]
        # Auctions skip months, so a few may be missing.
        usable = (past.count() > 30) & past.iloc[-1].notna() & (future.count() >= 10)
        market, paths = simulated(tuple(usable.index[usable]), kind, closes, month, 12, model)
        for symbol, factor in market.factors.items():
            yearly = paths[symbol][1:][future[symbol].notna()].mean(axis=0)
            unit, quote = (factor.value, 1) if kind == "currency" else (1, 100)
            figures = np.array([future[symbol].mean() / quote, *np.quantile(yearly, [0.05, 0.95])])
            rows.append([symbol, factor.value - factor.month_ends[-7], *figures / unit])
    return pd.DataFrame(rows, columns=["symbol", "trend", "realized", "low", "high"])


def quantile_loss(rows):
    """At both bounds together, in basis points."""
    errors = {0.05: rows.realized - rows.low, 0.95: rows.realized - rows.high}
    return 1e4 * sum(np.mean((level - (x < 0)) * x) for level, x in errors.items())


def print_coverage(label, rows, baseline, chosen=None):
    if chosen:
        rows, baseline = rows.query(chosen), baseline.query(chosen)
    shares = (rows.realized < rows.low).mean(), (rows.realized > rows.high).mean()
    losses = (f"{quantile_loss(each):.1f}" for each in (rows, baseline))
    print_row(label, f"{len(rows):,}", *(f"{share:.1%}" for share in shares), *losses)


def print_shapes(closes):
    last = month_of(closes["3M"].days[-1]) - 1
    symbols, inverted, correlations = ("3M", "6M", "1Y", "2Y", "5Y", "7Y", "10Y"), [], []
    for month in range(last, month_of(closes["3M"].days[0]) + 60, -12):
        _, paths = simulated(symbols, "curve", closes, month, 60, LiveModel())
        inverted.append(np.mean(paths["3M"][60] - paths["10Y"][60] > 0.02))
        correlations.append(np.corrcoef(paths["3M"][12], paths["5Y"][12])[0, 1])
    print_heading(f"US curve, {len(inverted)} yearly valuations", "Latest", "Mean", "Range")
    for label, figures, form in (
        ("Paths with 3 months over 10 years by 200 bp, at five years", inverted, "{:.1%}"),
        ("Correlation of 3 months and 5 years, at one year", correlations, "{:.2f}"),
    ):
        summary = figures[0], np.mean(figures), min(figures), max(figures)
        latest, mean, low, high = map(form.format, summary)
        print_row(label, latest, mean, f"{low} to {high}")


def main(us_file, euro_file, mexico_file, ecb_file):
    closes = [closes_in(file, "rate") for file in (us_file, euro_file, mexico_file)]
    curves = [outcomes(each, "curve", LiveModel()) for each in closes]
    baselines = [outcomes(each, "rate", ArimaCirModel()) for each in closes]
    alone = pd.concat(outcomes(each, "rate", LiveModel()) for each in closes[:2])
    pooled = pd.concat(curves[:2]), pd.concat(baselines[:2])

    print_heading("", "Cases", "Below 5%", "Above 95%", "Quantile loss", "Baseline's")
    print_coverage("US and euro curves", *pooled)
    print_coverage("The same tenors, each in `[rates]`", alone, pooled[1])
    for label, rows, baseline in zip(("US", "Euro", "Mexican"), curves, baselines, strict=True):
        print_coverage(f"{label} curve", rows, baseline)
    print_coverage("US 3-month rate", curves[0], baselines[0], "symbol == '3M'")
    for label, trend in (("rise", f"trend > {TREND}"), ("fall", f"trend < -{TREND}")):
        print_coverage(f"US and euro, after a {label}", *pooled, trend)
        print_coverage("Their tenors up to a year", *pooled, f"{trend} and symbol in {SHORT}")
    currencies = closes_in(ecb_file, "currency")
    both = (outcomes(currencies, "currency", model) for model in (LiveModel(), RandomWalk()))
    print_coverage(f"{len(currencies)} currencies, for one euro", *both)
    print_shapes(closes[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
