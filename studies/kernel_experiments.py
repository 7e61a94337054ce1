"""Reruns the four simulated experiments of Beleña (2024), then compares true forecasts.

python -m studies.kernel_experiments [SEEDS]
"""

import sys
from collections import defaultdict

import numpy as np

from studies.tables import print_heading, print_row
from volmodels.garch.estimate import fit
from volmodels.garch.form import GarchModel
from volmodels.kernels.autoregressive import fit_autoregressive
from volmodels.kernels.live import KernelModel
from volmodels.kernels.local import local_variance
from volmodels.kernels.one_sided import best_forecasting_width, one_sided_variance
from volmodels.model import Bar

POINTS = 10_000
TRAINING = POINTS // 2
TIMES = np.linspace(-10, 10, POINTS)
CURVES = {  # the trend and the standard deviation
    "E1": (np.sin(0.5 * TIMES), np.full(POINTS, 0.2)),
    "E2": (TIMES, 2 * np.abs(TIMES)),
    "E3": (0.5 * TIMES**2, np.abs(5 * np.sin(0.3 * TIMES))),
}
PROCESSES = {  # ω, then the coefficients of past squares and of past variances
    "E4": (2.0, (0.2, 0.2, 0.2), (0.2, 0.1, 0.0)),
    "G": (0.02, (0.08, 0.0, 0.0), (0.9, 0.0, 0.0)),
}
EXPERIMENTS = ("E1", "E2", "E3", "E4")


def simulate(name, seed):
    """The values, their true trend and their true standard deviation."""
    noise = np.random.default_rng(seed).normal(size=POINTS)
    if name in CURVES:
        trend, deviation = CURVES[name]
        return trend + deviation * noise, trend, deviation
    omega, alphas, betas = PROCESSES[name]
    variances = [omega / (1 - sum(alphas) - sum(betas))] * 3
    squares = list(variances)
    for shock in noise.tolist():
        past = (alphas[i] * squares[-1 - i] + betas[i] * variances[-1 - i] for i in range(3))
        variances.append(omega + sum(past))
        squares.append(variances[-1] * shock**2)
    deviation = np.sqrt(variances[3:])
    return deviation * noise, np.zeros(POINTS), deviation


def garch_volatility(values, order=1, fitted_on=POINTS):
    model, past = GarchModel(p=order, q=order), values[:fitted_on]
    options = {"presample": float(np.mean(past[:100] ** 2))}
    estimate = fit(model, past, **options).estimate
    filtered = fit(model, values, start=estimate, tolerance=np.inf, **options)
    return np.sqrt(filtered.variances[: len(values)])


def estimates(values):
    """By estimator: its trend, where it has one of its own, and its volatility."""
    found = {}
    for exponent in (1, 2, 10):
        m2 = local_variance(values, exponent=exponent)
        m1 = local_variance(values, exponent=exponent, method="m1", trend_width=m2.trend_width)
        found[f"KS-{exponent}-1"] = None, m1.volatility
        found[f"KS-{exponent}-2"] = m2.trend, m2.volatility
    autoregression = fit_autoregressive(values, as_published=True)
    found["AR-M2"] = autoregression.trend(values), np.sqrt(autoregression.variance(values))
    for order in (1, 2, 5):
        residuals = values - found["KS-2-2"][0]
        found[f"GARCH({order},{order})"] = None, garch_volatility(residuals, order)
    return found


def forecasts(values):
    """By model: the variance of each bar, with parameters from the first half."""
    past, live, learned = values[:TRAINING], KernelModel(), []
    for time, change in enumerate(values.tolist()):
        learned.append((live.forecast(np.array([1])) or [np.nan])[0])
        live.update(Bar(time, change))
    constrained = fit_autoregressive(past, trend_order=0, variance_order=22)
    published = fit_autoregressive(past, trend_order=0, as_published=True)
    return {
        "GARCH(1,1)": garch_volatility(values, fitted_on=TRAINING) ** 2,
        "Non-negative AR(22) with intercept": constrained.variance(values),
        "One-sided kernel, exponent 1": np.roll(
            one_sided_variance(values, best_forecasting_width(past)), 1
        ),
        "Live `kernel` model": np.array(learned),
        "AR-M2 as published, floored": published.variance(values),
        "Constant": np.full(POINTS, np.mean(past**2)),
        "Two-sided KS-1-2 (sees the future)": local_variance(values, exponent=1).variance,
    }


def print_table(title, columns, cells):
    """`cells` maps a row and a column to one result for each seed."""
    print_heading(title, *columns)
    for row in dict.fromkeys(row for row, _ in cells):
        means = (f"{np.mean(cells[row, column]):#.3g}" for column in columns)
        print_row(row, *means)


def main(seeds):
    trends, deviations, scores = (defaultdict(list) for _ in range(3))
    for name in EXPERIMENTS:
        for seed in range(seeds):
            values, trend, deviation = simulate(name, seed)
            for estimator, (fitted, volatility) in estimates(values).items():
                deviations[estimator, name].append(np.nanmean(np.abs(volatility - deviation)))
                if fitted is not None:
                    trends[estimator, name].append(np.nanmean(np.abs(fitted - trend)))
    print_table("MAE of the standard deviation", EXPERIMENTS, deviations)
    print_table("MAE of the trend", EXPERIMENTS, trends)

    for name in PROCESSES:
        for seed in range(seeds):
            values, _, deviation = simulate(name, seed)
            squares, true = values[TRAINING:] ** 2, deviation[TRAINING:] ** 2
            for model, variances in forecasts(values).items():
                variance = variances[TRAINING:]
                excess = np.log(variance / true) + squares / variance - squares / true
                scores[model, f"{name} MAE"].append(np.abs(variance**0.5 - true**0.5).mean())
                scores[model, f"{name} excess QLIKE"].append(excess.mean())
    print_table("Forecasts", list(dict.fromkeys(column for _, column in scores)), scores)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
