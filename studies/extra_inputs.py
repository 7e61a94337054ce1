"""What scheduled events and implied volatility add to daily closes, and what false ones cost.

python -m studies.extra_inputs FILE [--events FILE] [--implied FILE] [--from DATE] [--placebo]

Each row is the QLIKE of the combined forecast over that from closes alone, as a geometric mean over
the symbols, and the breaches of the 99% VaR on the bar of a true event and the next. A placebo is
the calendar some weeks late, or an implied volatility that is a random AR(1) process.
"""

import argparse
import sys
from collections import defaultdict
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
from msgspec.structs import replace

from volmodels.evaluation.losses import qlike
from volstream.engine.events.calendar import matches
from volstream.files import ReadOptions, read_prices
from volstream.files.events import read_events
from volstream.files.implied import ImpliedSeries
from volstream.messages.forecast import Forecast
from volstream.replay.pipeline import replay
from volstream.settings.schema import Settings

HORIZONS = [1, 5, 22]
PERSISTENCE, SPREAD = 0.98, 0.3  # of the noise's logarithm, about those of the VIX


def score(rows, events):
    """One symbol's QLIKE by horizon, and its rate of breaches around the events."""
    times, returns, variances, var_long, var_short = map(np.array, zip(*rows, strict=True))
    losses = []
    for column, horizon in enumerate(HORIZONS):
        outcomes = np.convolve(returns[1:] ** 2, np.ones(horizon), "valid")
        days = np.flatnonzero(outcomes > 0)
        losses.append(qlike(outcomes[days], variances[days, column]).mean())
    bars = np.searchsorted(times, [e.time for e in events if times[0] < e.time <= times[-2]])
    bars = np.union1d(bars, bars + 1)
    breaches = (-returns[bars] > var_long[bars - 1]) | (returns[bars] > var_short[bars - 1])
    return [*losses, breaches.mean() / 2 if len(bars) else np.nan]


def run(prices, given, events, start):
    rows = defaultdict(list)
    for m in replay(prices, Settings({"events": msgspec.to_builtins(given)}), processes=1):
        if isinstance(m, Forecast) and m.time >= start and m.risk:
            variances, risk = [m.volatility[h] ** 2 for h in HORIZONS], m.risk[2]
            rows[m.symbol].append((m.time, m.change, variances, risk.var_long, risk.var_short))
    scores = {s: score(own, [e for e in events if matches(s, e.symbol)]) for s, own in rows.items()}
    return pd.DataFrame(scores, [*HORIZONS, "breaches"]).T


def with_noise(prices, rng):
    levels = defaultdict(float)
    for price in prices:
        shock = SPREAD * np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal()
        levels[price.symbol] = PERSISTENCE * levels[price.symbol] + shock
        yield replace(price, implied_volatility=0.25 * float(np.exp(levels[price.symbol])))


def delayed(events, rng):
    """By two to three weeks, so that no false event meets a true quarterly or six-weekly one."""
    return [replace(e, time=str(np.datetime64(e.time) + rng.integers(14, 22))) for e in events]


def main(options):
    notify, rng = partial(print, file=sys.stderr), np.random.default_rng(0)
    prices = read_prices([options.file], ReadOptions(), notify)
    prices = list(
        ImpliedSeries(options.implied, 0, notify).join(prices) if options.implied else prices
    )
    closes = [replace(price, implied_volatility=None) for price in prices]
    events = read_events(options.events, notify) if options.events else []
    cases = {"closes alone": (closes, [])}
    if events:
        cases["events"] = closes, events
    if prices != closes:
        cases["implied volatility"] = prices, []
    if len(cases) == 3:
        cases["both"] = prices, events
    if options.placebo:
        cases["false events"] = closes, delayed(events, rng)
        cases["noise as implied volatility"] = with_noise(closes, rng), []
    alone = None
    print(f"{'':28}{'QLIKE by horizon':24}event breaches")
    for name, case in cases.items():
        table = run(*case, events, options.start)
        alone = table if alone is None else alone
        ratios = np.exp(np.log(table[HORIZONS] / alone[HORIZONS]).mean())
        figures = "".join(f"{ratio:<8.4f}" for ratio in ratios)
        print(f"{name:28}{figures}{f'{table.breaches.mean():.2%}' if events else ''}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--events", type=Path)
    parser.add_argument("--implied", type=Path, help="a series to join, such as the VIX")
    parser.add_argument("--from", dest="start", default="2012-01-01")
    parser.add_argument("--placebo", action="store_true")
    main(parser.parse_args())
