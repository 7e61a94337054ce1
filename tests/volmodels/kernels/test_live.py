import numpy as np
import pytest
from numpy.testing import assert_allclose

from studies.kernel_experiments import simulate
from volmodels.evaluation.losses import qlike
from volmodels.kernels.live import PRIOR, KernelModel
from volmodels.model import Bar

HORIZONS = np.array([1, 5, 22])


def walk(returns, horizons=HORIZONS, **measures):
    model, rows = KernelModel(), []
    for t, change in enumerate(returns.tolist()):
        model.update(Bar(t, change, **{name: float(x[t]) for name, x in measures.items()}))
        forecast = model.forecast(horizons)
        rows.append(np.full(len(horizons), np.nan) if forecast is None else forecast)
    return np.array(rows)


def plain_features(returns):
    weights = np.exp(-np.arange(len(returns))[::-1] / np.array([[2], [8], [32], [128], [1024]]))
    sizes = weights @ np.abs(returns) / weights.sum(axis=1)
    base = sizes @ [0.05, 0.3, 0.35, 0.1, 0.2]
    trends = np.clip(weights @ returns / np.sqrt(weights.sum(axis=1)) / base, -4, 4)
    levels = np.minimum(sizes[[0, 1, 3, 4]] / base - 1, 4)
    return 1.7 * base**2, np.r_[1, levels, trends[:3], np.abs(trends[1:4]) - 0.7]


def plain_forecast(returns):
    past = [plain_features(returns[: t + 1]) for t in range(len(returns))]
    variances = []
    for prior, worth, (after, through) in zip(
        PRIOR, (250, 500, 1000), ((0, 1), (1, 5), (5, 22)), strict=True
    ):
        theta, start = prior, np.eye(len(prior)) / worth
        covariance = start
        for t in range(10, len(returns) - through):
            base, x = past[t]
            outcome = np.mean(returns[t + after + 1 : t + through + 1] ** 2)
            surprise = min(outcome / (base * np.exp(theta @ x)), 30) - 1
            covariance = np.linalg.inv(np.linalg.inv(covariance) + np.outer(x, x))
            theta = theta + covariance @ x * surprise + (prior - theta) / 5000
            covariance = covariance + (start - covariance) / 2500
        base, x = past[-1]
        variances.append((through - after) * base * np.exp(theta @ x))
    return np.cumsum(variances)


def test_the_compiled_recursion_equals_the_formulas():
    returns = 0.01 * np.random.default_rng(1).standard_t(4, size=300)
    assert_allclose(walk(returns)[-1], plain_forecast(returns), rtol=1e-9)


def test_it_comes_near_the_true_variance_of_a_garch_process_and_never_beats_it():
    values, _, deviation = simulate("G", seed=1)
    forecast, outcome = walk(values)[999:-1, 0], values[1000:] ** 2
    assert 0 < np.mean(qlike(outcome, forecast) - qlike(outcome, deviation[1000:] ** 2)) < 0.015


def test_white_noise_is_forecast_near_its_variance_out_to_the_longest_horizon():
    horizons = np.array([1, 2, 5, 22, 23, 250, 1000])
    forecasts = walk(np.random.default_rng(2).normal(0, 0.02, 6000), horizons)[3000:]
    # The prior expects fat tails and bursts, and stays some 10% high at 22 bars without them.
    assert_allclose(forecasts.mean(axis=0) / horizons, 0.02**2, rtol=0.12)
    assert (np.diff(forecasts) > 0).all()


@pytest.mark.parametrize("risky_direction", [-1, 1])
def test_it_learns_which_direction_raises_volatility(risky_direction):
    variance, returns = 1.0, []
    for shock in np.random.default_rng(3).normal(size=3000):
        returns.append(shock * variance**0.5)
        variance = 0.05 + 0.85 * variance + 0.2 * max(risky_direction * returns[-1], 0) ** 2
    after = {sign: walk(np.r_[returns, [sign * 2.0] * 2])[-1, 0] for sign in (-1, 1)}
    assert after[risky_direction] > 1.3 * after[-risky_direction]


@pytest.mark.parametrize("measure", ["realized_variance", "range_variance"])
def test_a_measure_from_within_the_bar_helps_whatever_its_scale(measure):
    rng, log_variance = np.random.default_rng(4), np.zeros(4000)
    for t in range(1, 4000):
        log_variance[t] = 0.95 * log_variance[t - 1] + 0.3 * rng.normal()
    variance = np.exp(log_variance)
    returns = rng.normal(0, variance**0.5)
    measured = variance * rng.chisquare(20, 4000) / 20
    helped = walk(returns, **{measure: measured})
    assert_allclose(walk(returns, **{measure: 0.3 * measured}), helped, rtol=1e-8)
    losses = [qlike(variance[501:], f[500:-1, 0]).mean() for f in (helped, walk(returns))]
    assert losses[0] < 0.7 * losses[1]


def test_a_long_halt_is_no_different_from_a_short_one():
    returns = np.random.default_rng(5).normal(size=200)
    short, long = (np.r_[np.zeros(n), returns, np.zeros(n), returns[:5]] for n in (30, 3000))
    assert np.isnan(walk(long)[:3009]).all()
    assert (walk(short)[-1] == walk(long)[-1]).all()
