"""Reruns the comparison of Quirós (2021), its S&P 500 fit, and the textbook fit to the pound.

python -m studies.sv_published fou_simulated_path.csv bench_gbpusd_sv.csv

The first file has `log_price` and the true `volatility`; the second has `ret`, in percent.
"""

import sys
from time import process_time

import numpy as np
import pandas as pd
from arch.data import sp500

from studies.sv_simulation import exact_noise
from studies.tables import print_heading, print_row
from volmodels.stochastic.estimate import METHODS, SamplerConfig, estimate
from volmodels.stochastic.models import one_factor, published
from volmodels.stochastic.resampling import draw_parents
from volmodels.stochastic.run import Job

# Particles and iterations, and then the published error in X, interval score and time.
COMPARED = [
    ("liu-west", 130, 0, ("0.165", "0.146", "6.6 minutes")),
    ("liu-west", 5000, 0, ("", "", "")),
    ("pmmh", 130, 10_000, ("0.201", "0.551", "11.8 hours")),
    ("samcmc", 130, 1000, ("0.312", "1.299", "35.8 hours")),
    ("samcmc-resampling", 130, 1000, ("0.141", "0.398", "35.7 hours")),
]
SEEDS = 5
TRUTH = {"reversion": 0.02733, "vol_of_vol": 0.07567, "hurst": 0.6, "drift": 0.0014}
# The shapes and rates of the thesis' trial of gamma priors.
GAMMAS = {"reversion": (5, 150), "vol_of_vol": (13, 150), "hurst": (100, 150), "drift": (2, 1500)}
PUBLISHED_SP500 = {"reversion": "0.033", "vol_of_vol": "0.025", "hurst": "0.71", "drift": ""}


def scores(path, truth):
    """The particles' root mean square distance from the truth, and their 90% interval score."""
    error = np.sqrt(((path - truth[:, None]) ** 2).mean(axis=1)).mean()
    low, high = np.quantile(path, [0.05, 0.95], axis=1)
    misses = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return error, (high - low + 20 * misses).mean()


def exact_filter(model, returns, paths=30_000):
    """Importance sampling of whole paths with exact noise: no factors, and no resampling."""
    random, dt = np.random.default_rng(0), model.dt
    drawn = {name: prior.quantile(random.random(paths)) for name, prior in model.priors.items()}
    noise = np.array([exact_noise(hurst, len(returns), random) for hurst in drawn["hurst"]]).T
    x, log_weights, path = model.start.sample(paths), np.zeros(paths), []
    for observed, shocks in zip(returns, noise, strict=True):
        variance = x**2 * dt
        error = observed - drawn["drift"] * dt + variance / 2
        log_weights -= (np.log(variance) + error**2 / variance) / 2
        weights = np.exp(log_weights - log_weights.max())
        path.append(x[draw_parents(np.float32(weights / weights.sum()), 1000, random)])
        x = x * (1 - drawn["reversion"] * dt) + drawn["vol_of_vol"] * dt ** drawn["hurst"] * shocks
    return np.array(path)


def compare_methods(file):
    table = pd.read_csv(file)
    returns, truth = np.diff(table["log_price"]), table["volatility"].to_numpy()[:-1]
    model = published(returns)
    print_heading(
        "Method", "Particles", "Error in X", "Published", "IS90", "Published", "Time", "Published"
    )
    for name, particles, iterations, theirs in COMPARED:
        run = METHODS[name].run
        run(Job(model, returns[:20], 20, np.random.default_rng(0), 10))  # compiles
        started = process_time()
        randoms = np.random.default_rng(0).spawn(SEEDS)
        paths = [run(Job(model, returns, particles, each, iterations)).path for each in randoms]
        seconds = (process_time() - started) / SEEDS
        errors, interval_scores = np.array([scores(path, truth) for path in paths]).T
        error = f"{errors.mean():.3f} ({errors.min():.3f} to {errors.max():.3f})"
        score, time = f"{interval_scores.mean():.3f}", f"{seconds:.2g} s"
        print_row(name, f"{particles:,}", error, theirs[0], score, theirs[1], time, theirs[2])
    error, score = scores(exact_filter(model, returns), truth)
    print_row("exact filter", "", f"{error:.3f}", "", f"{score:.3f}", "", "", "")


def try_gamma_priors(file):
    returns = np.diff(pd.read_csv(file)["log_price"])
    model = published(returns)
    for name, (shape, rate) in GAMMAS.items():
        model = model.with_gamma_prior(name, shape, rate)
    print_posteriors(model, returns, "True", TRUTH)


def fit_sp500():
    returns = np.diff(np.log(sp500.load()["Close"]["2008-12-29":"2009-12-28"]))
    print_posteriors(published(returns), returns, "Published", PUBLISHED_SP500)


def print_posteriors(model, returns, heading, reference):
    methods = ("liu-west", "pmmh")
    configs = [SamplerConfig.default(method, len(returns)) for method in methods]
    fits = [estimate(model, returns, config).parameters for config in configs]
    print_heading("Parameter", heading, "Prior", *methods)
    for name, theirs in reference.items():
        summaries = [fits[0][name].prior, *(fit[name].posterior for fit in fits)]
        print_row(name, theirs, *(f"{each.mean:.3g} ± {each.deviation:.2g}" for each in summaries))


def fit_pound(file):
    returns = pd.read_csv(file)["ret"].to_numpy()
    returns = returns - returns.mean()
    config = SamplerConfig.default("pmmh", len(returns))
    fit = estimate(one_factor(returns), returns, config).parameters
    print_heading("Parameter", "Literature", "Posterior mean", "90% interval", "R-hat")
    for label, theirs, parameter, draws in (
        ("Persistence", "0.975", fit["reversion"], 1 - fit["reversion"].draws),
        ("Deviation of the innovation", "0.16", fit["vol_of_vol"], fit["vol_of_vol"].draws),
    ):
        low, high = np.quantile(draws, [0.05, 0.95])
        print_row(
            label,
            theirs,
            f"{draws.mean():.3f}",
            f"{low:.3f} to {high:.3f}",
            f"{parameter.r_hat:.2f}",
        )


if __name__ == "__main__":
    compare_methods(sys.argv[1])
    try_gamma_priors(sys.argv[1])
    fit_sp500()
    fit_pound(sys.argv[2])
