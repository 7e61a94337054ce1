"""The sizes of scheduled events, and the adjustment by implied volatility."""

import numpy as np
import pytest
from scipy.signal import lfilter

from volmodels.evaluation.losses import qlike
from volmodels.events import EventSizes, Part
from volmodels.implied import ImpliedAdjustment

HORIZONS = np.array([1, 5, 22])


def test_a_size_is_the_weighted_mean_of_its_prior_and_its_outcomes():
    sizes, part = EventSizes(), Part("earnings")
    assert sizes.size(part) == 3
    sizes.learn([part], 11.0)
    sizes.learn([part], -1.0)
    assert sizes.size(part) == pytest.approx((3 * 3 + 0.98 * 11 - 1) / (3 + 0.98 + 1))
    assert sizes.size(Part("earnings", lag=1)) == 3


def test_kinds_that_share_some_bars_are_told_apart():
    rng, sizes = np.random.default_rng(0), EventSizes()
    large, idle = Part("vote"), Part("speech")
    found = []
    for number in range(3000):
        parts = [[large], [idle], [large, idle]][number % 3]
        variance = 9 if large in parts else 1
        sizes.learn(parts, variance * rng.standard_normal() ** 2 - 1)
        found.append([sizes.size(large), sizes.size(idle)])
    assert np.mean(found[500:], axis=0) == pytest.approx([8 * 50 / 58, 0], abs=0.6)


def test_one_crash_on_an_event_is_clipped():
    sizes = EventSizes()
    sizes.learn([Part("speech")], 1e4)
    assert sizes.size(Part("speech")) == pytest.approx(10 / 9)


def autoregression(count, persistence, deviation, seed):
    shocks = np.random.default_rng(seed).standard_normal(count)
    return lfilter([deviation * np.sqrt(1 - persistence**2)], [1, -persistence], shocks)


def market(count=4000, seed=0):
    """Returns, their true volatility for the next day, and RiskMetrics' forecast of it."""
    true = 0.01 * np.exp(autoregression(count + 1, 0.97, 0.4, seed))
    returns = true[:-1] * np.random.default_rng(seed + 100).standard_normal(count)
    return returns, true[1:], np.sqrt(lfilter([0.06], [1, -0.94], returns**2, zi=[1e-4])[0])


def scales_of(returns, forecasts, implied):
    adjustment, scales = ImpliedAdjustment(HORIZONS), []
    for change, forecast, given in zip(returns, forecasts, implied, strict=True):
        adjustment.learn(change, 1)
        adjustment.update(given, list(forecast * np.sqrt(HORIZONS)), 0, 1, 252)
        scales.append(adjustment.scales)
    return np.array(scales)


def loss_ratio(returns, forecasts, scales, horizon=5):
    outcomes = np.convolve(returns[1:] ** 2, np.ones(horizon), "valid")[500:]
    plain = horizon * forecasts[500:-horizon] ** 2
    adjusted = plain * scales[500:-horizon, list(HORIZONS).index(horizon)] ** 2
    return qlike(outcomes, adjusted).mean() / qlike(outcomes, plain).mean()


def test_the_true_volatility_with_a_premium_gives_most_of_its_gain():
    returns, true, forecasts = market()
    best = loss_ratio(returns, forecasts, np.tile(true / forecasts, (3, 1)).T)
    found = loss_ratio(returns, forecasts, scales_of(returns, forecasts, 1.3 * 16 * true))
    assert best < 0.8
    assert found < 1 - 0.75 * (1 - best)


@pytest.mark.parametrize("persistence", [0, 0.98])
def test_noise_costs_almost_nothing(persistence):
    returns, _, forecasts = market()
    noise = 0.2 * np.exp(autoregression(len(returns), persistence, 0.3, seed=7))
    scales = scales_of(returns, forecasts, noise)
    assert max(loss_ratio(returns, forecasts, scales, h) for h in HORIZONS) < 1.003


def test_percent_gives_the_same_scales_also_when_the_unit_changes_on_the_way():
    returns, true, forecasts = market(600)
    expected = scales_of(returns, forecasts, 16 * true)
    units = np.where(np.arange(600) // 200 == 1, 1, 100)
    assert scales_of(returns, forecasts, units * 16 * true) == pytest.approx(expected)


def test_an_input_that_stops_fades_with_a_half_life_of_three_days():
    returns, true, forecasts = market(1100)
    implied = [None] * 300 + list(16 * true[300:1000]) + [None] * 100
    logs = np.log(scales_of(returns, forecasts, implied)[:, 2])
    assert not logs[:301].any()
    assert abs(logs[999]) > 0.01
    assert logs[1002] == pytest.approx(logs[999] / 2, rel=0.1)
    assert abs(logs[-1]) < 1e-9


def test_learn_returns_the_scales_of_the_forecasts_that_mature():
    returns, true, forecasts = market(700)
    adjustment, made, matured = ImpliedAdjustment(HORIZONS), [], []
    for change, forecast, given in zip(returns, forecasts, 16 * true, strict=True):
        matured.append(adjustment.learn(change, 1))
        adjustment.update(given, list(forecast * np.sqrt(HORIZONS)), 0, 1, 252)
        made.append(adjustment.scales)
    for column, horizon in enumerate(HORIZONS):
        assert np.array(matured)[horizon:, column] == pytest.approx(
            np.array(made)[:-horizon, column]
        )
