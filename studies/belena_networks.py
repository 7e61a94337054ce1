"""Beleña (2024): four networks with and without GDN, predicting a close from ten days of opens.

python -m studies.belena_networks INDEX.csv

The file has `date`, `open` and `close`; the other inputs are arch's S&P 500 and NASDAQ.
A second table tests the same networks, as they are served, on simulated volatility.
"""

import sys

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500
from msgspec.structs import replace

from studies.tables import mean_and_spread, print_heading, print_row
from studies.thesis_networks import ADAM, TrainingConfig, predict, read_dated, train, windows
from volmodels.model import Bar
from volmodels.neural.champion_challenger import network_forecasts, training_part
from volmodels.neural.description import PRESETS
from volmodels.neural.fitting import fit
from volmodels.neural.inputs import Inputs
from volmodels.neural.samples import pool
from volmodels.neural.serving import ServedNetwork

SEEDS, FORECAST_SEEDS = range(3), range(10)
TRAINING = TrainingConfig(ADAM, 3e-3, batch=128, epochs=40, patience=20)
FORECAST_STEPS = 60
DAYS = 10
# Test errors in dollars; the source's figures imply about 0.85 for a forecast of no change.
PUBLISHED = {
    "linear": (0.970, 0.968),
    "gru": (1.352, 1.084),
    "lstm": (1.223, 0.988),
    "cnn": (1.112, 1.095),
}


def read_market(path):
    own = read_dated(path)
    columns = [own["close"], own["open"], sp500.load()["Open"], nasdaq.load()["Open"]]
    prices = pd.concat(columns, axis=1, join="inner").to_numpy()
    return prices[:, 0], prices[:, 1:]


def split(bars, at_random, seed):
    """Training, validation and test windows, 68 to 12 to 20."""
    positions = np.arange(DAYS - 1, bars)
    if at_random:
        np.random.default_rng(seed).shuffle(positions)
    return np.split(positions, [len(positions) * 68 // 100, len(positions) * 80 // 100])


def relative_error(closes, opens, description, at_random, seed):
    """The test error over that of the open as a forecast. No network: least squares."""
    training, validation, test = split(len(closes), at_random, seed)
    inputs = windows((opens - opens[training].mean(axis=0)) / opens[training].std(axis=0), DAYS)
    center, spread = closes[training].mean(), closes[training].std()
    targets = (closes - center) / spread
    if description:
        plain = replace(description, skip=False)  # the source has no path around its GDN
        network = train(plain, TRAINING, inputs, targets, training, validation, seed)
        forecasts = predict(network, inputs[test])
    else:
        design = np.column_stack([inputs.flatten(1), np.ones(len(closes))])
        forecasts = design[test] @ np.linalg.lstsq(design[training], targets[training])[0]
    naive = np.abs(closes - opens[:, 0])[test].mean()
    return np.abs(center + spread * forecasts - closes[test]).mean() / naive


def simulate_garch(bars, seed):
    """Returns, and at each the true variance of the next: v' = 0.02 + 0.08 y² + 0.9 v."""
    changes, variances, variance = np.empty(bars), np.empty(bars), 1.0
    for t, shock in enumerate(np.random.default_rng(seed).normal(size=bars)):
        changes[t] = shock * variance**0.5
        variances[t] = variance = 0.02 + 0.08 * changes[t] ** 2 + 0.9 * variance
    return changes, variances


def excess_qlike(description, seed):
    """Over that of the true variance, on 5,000 bars after 5,000 of training."""
    changes, truth = simulate_garch(10_001, seed)
    table = Inputs(description, "1d").update_many([Bar(t, c) for t, c in enumerate(changes)])
    samples = pool([training_part(table, 4999, 22)])
    network = ServedNetwork(fit(description, samples, FORECAST_STEPS, seed))
    forecasts = network_forecasts(network, table, 4999)[:-1, 0]
    truth, squares = truth[5000:-1], changes[5001:] ** 2
    return np.mean(np.log(forecasts / truth) + squares / forecasts - squares / truth)


def main(path):
    closes, opens = read_market(path)

    def cells(description):
        for at_random in (True, False):
            errors = [relative_error(closes, opens, description, at_random, s) for s in SEEDS]
            yield mean_and_spread(errors, 2)

    print_heading("", "Published", "Random splits", "Chronological")
    print_row("Close = open", "1", "1", "1")
    print_row("Least squares", "", *cells(None))
    for cell, published in PUBLISHED.items():
        for end, error in zip(("", "-gdn"), published, strict=True):
            preset = f"belena-{cell}{end}"
            print_row(f"`{preset}`", f"{error / 0.85:.2f}", *cells(PRESETS[preset]))

    print_heading("Excess QLIKE", "Plain", "With GDN", "Difference", "Seeds won by GDN")
    for cell in PUBLISHED:
        # Both get the linear path that the GDN presets have, so that GDN is all that differs.
        served = PRESETS[f"belena-{cell}-gdn"]
        plain, gdn = (
            np.array([excess_qlike(replace(served, gdn=flag), seed) for seed in FORECAST_SEEDS])
            for flag in (False, True)
        )
        figures = (mean_and_spread(of, 4) for of in (plain, gdn, gdn - plain))
        print_row(cell, *figures, f"{(gdn < plain).sum()} of {len(plain)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
