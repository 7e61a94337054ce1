"""Alcántar (2019): LSTM and GRU networks, fed by GARCH and EGARCH, on the peso.

python -m studies.alcantar_networks USDMXN.csv

The file has `date` and `close`. Errors are mean absolute errors, times 1,000.
"""

import math
import sys

import numpy as np
import torch

from studies.tables import mean_and_spread, print_heading, print_row
from studies.thesis_networks import (
    TrainingConfig,
    hybrid_variances,
    predict,
    read_dated,
    train,
    windows,
)
from volmodels.evaluation.targets import median_next_volatility, trailing_volatility
from volmodels.garch.estimate import fit
from volmodels.garch.form import GarchModel
from volmodels.garch.inference import coefficients
from volmodels.neural.description import PRESETS

SEEDS = range(3)
TRAINING = TrainingConfig(torch.optim.Adagrad, 0.01, batch=84, epochs=200, patience=10)
QUICK_TRAINING = TRAINING._replace(rate=0.1, epochs=20)  # for the 96 runs on growing sets
CONVERGED_TRAINING = TRAINING._replace(rate=0.1, epochs=30, patience=None)
TRAINING_END, VALIDATION_END = "2007-10-29", "2013-08-20"
TESTS = {
    5: ("2013-08-21", "2019-04-10"),
    10: ("2013-08-28", "2019-04-16"),
    22: ("2013-09-13", "2019-04-30"),
}
PUBLISHED = {
    "GARCH": (1.930, 1.221, 0.823),
    "LSTM": (1.232, 1.072, 1.067),
    "GRU": (1.171, 0.930, 0.877),
    "G-LSTM": (1.102, 0.886, 0.856),
    "G-E-GRU": (1.100, 0.839, 0.767),
}
VARIANTS = {
    name.removeprefix("alcantar-").upper(): description
    for name, description in PRESETS.items()
    if name.startswith("alcantar-")
}


def read_returns(path):
    returns = np.log(read_dated(path)["close"]).diff().dropna()
    return returns[returns != 0]


def error(returns, forecasts, days):
    """Of forecasts, made at each bar, of the next bar's trailing volatility."""
    tested = returns.index[1:].to_series().between(*TESTS[days]).to_numpy()
    errors = trailing_volatility(returns.to_numpy(), days)[1:] - forecasts[:-1]
    return 1000 * np.abs(errors[tested]).mean()


def filtered(process, returns, training_bars):
    """The coefficients from the training bars, and under them the variance of every return."""
    model, values = GarchModel(process, "skewed-ged", ma=1), returns.to_numpy()
    found = fit(model, values[:training_bars])
    presample = values[:training_bars].var()
    whole = fit(model, values, start=found.estimate, presample=presample, tolerance=math.inf)
    return coefficients(found), whole.variances


def baselines(returns):
    """For each forecast that needs no training here, its error at each length of window."""
    values, hybrid = returns.to_numpy(), hybrid_variances(returns)
    _, variances = filtered("garch", returns, len(returns[:TRAINING_END]))
    garch = np.append(variances[1:], math.nan)
    forecasts = {
        "GARCH": lambda days: np.sqrt(garch),
        "Yesterday's value": lambda days: trailing_volatility(values, days),
        "Known returns plus GARCH": lambda days: median_next_volatility(values, garch, days),
        "Known returns plus `hybrid`": lambda days: median_next_volatility(values, hybrid, days),
    }
    return {name: [error(returns, of(d), d) for d in TESTS] for name, of in forecasts.items()}


def garch_inputs(returns, training_bars):
    """The thesis' G and E: the change in the return, times each model's volatility."""
    changes = returns.diff().fillna(0).to_numpy()
    _, garch = filtered("garch", returns, training_bars)
    found, egarch = filtered("egarch", returns, training_bars)
    response = found["gamma"] + np.sign(changes) * found["alpha"]
    return {"garch": changes * np.sqrt(garch), "egarch": changes * np.sqrt(egarch) * response}


def network_errors(returns, description, training_bars, config, fitted_bars=None):
    """(seed, days) for a network that is trained on the 5-day target.

    GARCH and the scaler see `training_bars`; the network sees `fitted_bars`, if they are given.
    """
    extras = garch_inputs(returns, training_bars)
    trailing = {
        days: np.nan_to_num(trailing_volatility(returns.to_numpy(), days)) for days in TESTS
    }
    rows = {
        days: np.column_stack([trailing[days], *(extras[kind] for kind in description.forecasts)])
        for days in TESTS
    }
    low, high = rows[5][4:training_bars].min(axis=0), rows[5][4:training_bars].max(axis=0)
    center, radius = (high + low) / 2, (high - low) / 2
    inputs = {days: windows((rows[days] - center) / radius, description.window) for days in TESTS}
    targets = (np.roll(trailing[5], -1) - center[0]) / radius[0]
    training = np.arange(6, (fitted_bars or training_bars) - 1)
    validation = np.arange(len(returns[:TRAINING_END]), len(returns[:VALIDATION_END]) - 1)
    errors = []
    for seed in SEEDS:
        network = train(description, config, inputs[5], targets, training, validation, seed)
        errors.append(
            [error(returns, center[0] + radius[0] * predict(network, inputs[d]), d) for d in TESTS]
        )
    return np.array(errors)


def print_variants(returns):
    full = len(returns[:TRAINING_END])
    ours = {
        name: [mean_and_spread(of, 3) for of in network_errors(returns, network, full, TRAINING).T]
        for name, network in VARIANTS.items()
    }
    ours |= {name: [f"{value:.3f}" for value in row] for name, row in baselines(returns).items()}
    print_heading("", *(heading for days in TESTS for heading in (f"d = {days}", "Published")))
    for name, cells in ours.items():
        published = [f"{value:.3f}" for value in PUBLISHED.get(name, ())] or [""] * len(cells)
        print_row(name, *(cell for pair in zip(cells, published, strict=True) for cell in pair))


def print_gap(returns):
    """Two steps, each added to the one before, from the thesis' description to its figures."""
    full, with_validation = len(returns[:TRAINING_END]), len(returns[:VALIDATION_END])
    print_heading("d = 5", "Rate 0.1", "And fitted through 2013", "Published")
    for name in PUBLISHED:
        if name in VARIANTS:
            errors = [
                network_errors(returns, VARIANTS[name], full, CONVERGED_TRAINING, bars)[:, 0]
                for bars in (full, with_validation)
            ]
            cells = [mean_and_spread(of, 3) for of in errors]
            print_row(name, *cells, f"{PUBLISHED[name][0]:.3f}")


def print_growing_sets(returns):
    sizes = [len(returns) * tenths // 10 for tenths in (1, 2, 3, 4)]
    print_heading("d = 5, trained on the first", "10%", "20%", "30%", "40%")
    for name, network in VARIANTS.items():
        errors = [network_errors(returns, network, size, QUICK_TRAINING)[:, 0] for size in sizes]
        print_row(name, *(mean_and_spread(of, 3) for of in errors))


def main(path):
    returns = read_returns(path)
    print_variants(returns)
    print_gap(returns)
    print_growing_sets(returns)


if __name__ == "__main__":
    main(*sys.argv[1:])
