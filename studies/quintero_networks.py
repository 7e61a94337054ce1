"""Quintero (2019): stacked LSTMs fed by the coefficients of GARCH models, on Colombia's TRM.

python -m studies.quintero_networks TRM.csv FILE:COLUMN...

Every file has a `date` column, and the first a `close`. Each FILE:COLUMN is an external series.
Errors are mean absolute errors, times 1,000.
"""

import math
import sys

import numpy as np
import torch

from studies.tables import mean_and_spread, print_heading, print_row
from studies.thesis_networks import (
    ADAM,
    TrainingConfig,
    hybrid_variances,
    predict,
    read_dated,
    train,
    windows,
)
from volmodels.evaluation.targets import median_next_volatility, trailing_volatility
from volmodels.model import Bar
from volmodels.neural.description import PRESETS
from volmodels.neural.inputs import RollingCoefficients

SEEDS = range(3)
# The thesis takes some 50,000 steps at a rate of 1e-4; these take 300 larger ones.
STATELESS = TrainingConfig(ADAM, 0.02, batch=128, epochs=15)
STATEFUL = TrainingConfig(ADAM, 0.02, batch=23, epochs=60, shuffle=False)
START, TEST_START, TEST_END = "2008-01-01", "2018-07-11", "2019-07-31"
DAYS = 22
_TO_DIVISOR_22 = math.sqrt((DAYS - 1) / DAYS)
VARIANTS = {
    "LSTM": "quintero-lstm",
    "E-LSTM": "quintero-e-lstm",
    "GE-LSTM": "quintero-ge-lstm",
    "GEW-LSTM": "quintero-gew-lstm",
}


def read_trm(path):
    """Closes and returns, with three earlier years for the rolling fits."""
    closes = read_dated(path)["close"]["2005":TEST_END]
    return closes[1:], np.log(closes).diff()[1:]


def target(returns):
    return trailing_volatility(returns.to_numpy(), DAYS) * _TO_DIVISOR_22


def error(returns, forecasts):
    """Of forecasts, made at each bar, of the next bar's target."""
    return (
        1000 * np.abs(target(returns)[1:] - forecasts[:-1])[returns.index[1:] >= TEST_START].mean()
    )


def baselines(returns):
    values, hybrid = returns.to_numpy(), hybrid_variances(returns)
    ewma = (returns**2).ewm(alpha=0.03).mean().to_numpy()
    forecasts = {
        "EWMA, λ = 0.97": np.sqrt(ewma),
        "Yesterday's value": target(returns),
        "Known returns plus EWMA": median_next_volatility(values, ewma, DAYS) * _TO_DIVISOR_22,
        "Known returns plus `hybrid`": median_next_volatility(values, hybrid, DAYS)
        * _TO_DIVISOR_22,
    }
    return {name: error(returns, forecast) for name, forecast in forecasts.items()}


def rolling_coefficients(returns, kind):
    model, rows = RollingCoefficients(kind, seed=0, refit_every=1), []
    for change in returns:
        model.update(Bar(0, change))
        rows.append(model.coefficients())
    return np.array(rows)


def outside_series(returns, source):
    """The last value dated before each bar, so that time zones cause no look-ahead."""
    path, column = source.rsplit(":", 1)
    series = read_dated(path)[column].dropna().shift(1, freq="D")
    return series.reindex(returns.index, method="ffill").to_numpy()


def network_errors(returns, description, rows):
    """For each seed. Scaled to [0, 1] by the training bars; a constant column keeps its value."""
    first, test = returns.index.searchsorted([START, TEST_START])
    low, span = rows[first:test].min(axis=0), np.ptp(rows[first:test], axis=0)
    low, span = np.where(span > 0, low, 0), np.where(span > 0, span, 1)
    scaled = (rows[first:] - low) / span
    forecast = stateful_forecasts if description.stateful else stateless_forecasts
    errors, forecasts = [], np.full(len(returns), math.nan)
    for seed in SEEDS:
        forecasts[first:] = low[0] + span[0] * forecast(description, scaled, test - first - 1, seed)
        errors.append(error(returns, forecasts))
    return errors


def stateless_forecasts(description, rows, training_bars, seed):
    inputs, training = windows(rows, DAYS), np.arange(DAYS, training_bars)
    return predict(train(description, STATELESS, inputs, rows[1:, 0], training, None, seed), inputs)


def stateful_forecasts(description, rows, training_bars, seed):
    """The history is cut into 23 segments; each batch reads the next 22 days of every segment."""
    bars = np.arange(training_bars % (STATEFUL.batch * DAYS), training_bars)
    runs = bars.reshape(STATEFUL.batch, -1, DAYS).swapaxes(0, 1).reshape(-1, DAYS)
    inputs, in_order = torch.tensor(rows, dtype=torch.float32), np.arange(len(runs))
    network = train(description, STATEFUL, inputs[runs], rows[runs + 1, 0], in_order, None, seed)
    return predict(network, inputs[None])


def main(path, *sources):
    closes, returns = read_trm(path)
    own = [target(returns), closes, returns]
    outside = [outside_series(returns, source) for source in sources]
    rolling = {kind: rolling_coefficients(returns, kind) for kind in ("garch", "egarch", "ewma")}
    last_trained = returns.index.searchsorted(TEST_START) - 1
    fixed = {kind: np.tile(of[last_trained], (len(of), 1)) for kind, of in rolling.items()}

    def print_variant(name, note, preset, columns):
        rows = np.column_stack(columns)
        errors = [network_errors(returns, PRESETS[preset + end], rows) for end in ("", "-stateful")]
        print_row(name, note, *(mean_and_spread(of, 3) for of in errors))

    print_heading("", "Coefficients", "Stateless", "Stateful")
    print_variant("LSTM, no outside series", "", VARIANTS["LSTM"], own)
    print_variant("LSTM", "", VARIANTS["LSTM"], own + outside)
    for note, values in (("fixed", fixed), ("rolling", rolling)):
        for name, preset in VARIANTS.items():
            if kinds := PRESETS[preset].coefficients:
                print_variant(name, note, preset, own + outside + [values[kind] for kind in kinds])

    print_heading("", "Error")
    for name, value in baselines(returns).items():
        print_row(name, f"{value:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
