"""What `--retrain` changes in the QLIKE of the combined forecast, from 2012 on.

python -m studies.retraining PRICES.csv [--bar 5m] [--prices 50000]
"""

import argparse
import sys
from collections import defaultdict
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from studies.tables import print_heading, print_row
from volmodels.neural.champion_challenger import HORIZONS
from volmodels.neural.samples import outcomes, ratio_qlike
from volstream.files import ReadOptions, read_prices
from volstream.messages.forecast import Forecast
from volstream.replay.pipeline import replay
from volstream.settings.loading import load_settings

notify = partial(print, file=sys.stderr)


def losses(messages):
    """By horizon: the geometric mean over symbols of their mean QLIKE."""
    rows = defaultdict(dict)
    for message in messages:
        is_forecast = isinstance(message, Forecast) and not message.provisional
        if is_forecast and message.volatility and message.time >= "2012":
            volatilities = [message.volatility[horizon] for horizon in HORIZONS]
            rows[message.symbol][message.time] = [message.change, *volatilities]
    tables = [np.array(list(by_time.values())) for by_time in rows.values()]
    ratios = [outcomes(table[:, 0], HORIZONS) / table[:, 1:] ** 2 for table in tables]
    return np.exp(np.log([np.nanmean(ratio_qlike(of), axis=0) for of in ratios]).mean(axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--bar")
    parser.add_argument("--prices", type=int, help="use only the first so many")
    options = parser.parse_args()
    settings = load_settings(bars=options.bar)
    prices = list(islice(read_prices([options.file], ReadOptions(), notify), options.prices))
    shipped, retrained = (
        losses(replay(prices, settings, retrain, notify, processes=1)) for retrain in (False, True)
    )
    print_heading("", *(f"h = {horizon}" for horizon in HORIZONS))
    print_row(options.file.name, *(f"{change:+.2%}" for change in retrained / shipped - 1))


if __name__ == "__main__":
    main()
