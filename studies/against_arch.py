"""Every model's QLIKE over that of arch's GARCH(1,1), walking forward through daily price files.

python -m studies.against_arch FILE... [--from DATE] [--closes-only] [--retrain]

The baseline has zero mean and normal errors, and is refitted every 22 days on 1,000 returns.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

from volmodels.evaluation.coverage import kupiec
from volmodels.evaluation.losses import qlike
from volstream.files import ReadOptions, read_prices
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.replay.pipeline import replay
from volstream.settings.schema import Settings

WINDOW, REFIT_EVERY, HORIZONS = 1000, 22, [1, 5, 22]


def baseline(returns, first):
    """Variances summed over 1 to 22 days, a row for each day from `first`."""
    blocks = []
    for fitted_at in range(first - (first - WINDOW + 1) % REFIT_EVERY, len(returns), REFIT_EVERY):
        model = arch_model(
            100 * returns[fitted_at - WINDOW + 1 : fitted_at + REFIT_EVERY], mean="Zero"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
        blocks.append(fit.forecast(horizon=max(HORIZONS), start=WINDOW - 1).variance)
    return np.vstack(blocks).cumsum(axis=1)[first - len(returns) :] / 1e4


def score(forecasts, start):
    """QLIKE ratios by (model, horizon), and the breaches of the 99% VaR on each side."""
    returns = np.array([forecast.change for forecast in forecasts])
    first = max(WINDOW - 1, sum(forecast.time < start for forecast in forecasts))
    theirs, scored, ratios = baseline(returns, first), forecasts[first:], {}
    volatilities = {"combined": [f.volatility for f in scored]}
    for name in scored[0].models:
        volatilities[name] = [f.models[name].volatility for f in scored]
    for horizon in HORIZONS:
        outcome = np.convolve(returns[first + 1 :] ** 2, np.ones(horizon), "valid")
        days = np.flatnonzero(outcome > 0)
        benchmark = qlike(outcome[days], theirs[days, horizon - 1]).mean()
        for name, made in volatilities.items():
            ours = np.array([made[day][horizon] for day in days]) ** 2
            ratios[name, horizon] = qlike(outcome[days], ours).mean() / benchmark
    limits = np.array([(f.risk[2].var_long, f.risk[2].var_short) for f in scored[:-1]])
    return ratios, [-returns[first + 1 :] > limits[:, 0], returns[first + 1 :] > limits[:, 1]]


def score_symbols(forecasts, start):
    """QLIKE ratios by (model, horizon) and symbol, and the breaches of each symbol and side."""
    by_symbol = defaultdict(list)
    for forecast in forecasts:
        by_symbol[forecast.symbol].append(forecast)
    scores = {symbol: score(own, start) for symbol, own in by_symbol.items()}
    table = pd.DataFrame({symbol: ratios for symbol, (ratios, _) in scores.items()})
    return table, [side for _, breaches in scores.values() for side in breaches]


def geometric_means(table):
    """Over symbols: a row for each model, a column for each horizon."""
    return np.exp(np.log(table).mean(axis=1)).unstack()


def kupiec_passes(sides):
    return sum(not kupiec(side, 0.99).rejects(0.05) for side in sides)


def main(options):
    prices = read_prices(options.files, ReadOptions(), lambda text: print(text, file=sys.stderr))
    if options.closes_only:
        prices = (Price(price.symbol, price.time, close=price.close) for price in prices)
    messages = replay(prices, Settings(), options.retrain)
    table, sides = score_symbols((m for m in messages if isinstance(m, Forecast)), options.start)
    print(table.loc["combined"].T.round(3), end="\n\n")
    print(geometric_means(table).round(3), end="\n\n")
    print("Series won:", (table.loc["combined"] < 1).sum(axis=1).tolist(), "of", table.shape[1])
    passed, rate = kupiec_passes(sides), np.mean([side.mean() for side in sides])
    print(f"99% VaR: breached {rate:.2%}; {passed} of {len(sides)} Kupiec tests passed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--from", dest="start", default="2012-01-01")
    parser.add_argument("--closes-only", action="store_true")
    parser.add_argument("--retrain", action="store_true")
    main(parser.parse_args())
