import math

import numpy as np
import pytest

from studies.sv_simulation import simulate_log_variance
from volmodels.model import Bar, Environment
from volmodels.stochastic.bootstrap import bootstrap
from volmodels.stochastic.cloud import PRIORS, parameters_at
from volmodels.stochastic.live import SvSpec
from volmodels.stochastic.models import log_variance
from volmodels.stochastic.run import Job

ONE = np.array([1])
TYPICAL = {
    "level": -9,
    "reversion": 0.005,
    "vol_of_vol": 0.27,
    "hurst": 0.3,
    "degrees_of_freedom": 11,
}


def simulate(bars, seed=0, **changes):
    return simulate_log_variance(bars, np.random.default_rng(seed), **TYPICAL | changes)


def noise(bars, size=0.01, seed=0):
    return size * np.random.default_rng(seed).standard_normal(bars)


def follow(returns, seed=1, **measures):
    """The model after the last bar; and after each bar, its details and forecast."""
    model, rows = SvSpec().build(Environment(name="sv", seed=seed)), []
    for t, change in enumerate(returns.tolist()):
        model.update(Bar(t, change, **{name: float(each[t]) for name, each in measures.items()}))
        details = model.details()
        rows.append(details | {"volatility": math.sqrt(model.forecast(ONE)[0])} if details else {})
    return model, {key: np.array([row.get(key, np.nan) for row in rows]) for key in rows[-1]}


def learned(model):
    """Posterior means, most of which the model keeps to itself."""
    cloud = model._cloud
    return dict(zip(PRIORS, parameters_at(cloud._scores) @ cloud._weights, strict=True))


def test_forecasts_are_nearly_those_of_a_large_bootstrap_filter_that_knows_the_parameters():
    x, returns = simulate(1500)
    model = log_variance(returns).fixed_at(leverage=0, **TYPICAL)
    filtered = bootstrap(Job(model, returns, 5000, np.random.default_rng(0))).path.mean(axis=1)
    found = 2 * np.log(follow(returns)[1]["volatility"])
    errors = [np.std((each[:-1] - x[1:])[300:]) for each in (found, filtered)]
    assert errors[0] < 1.05 * errors[1]


def test_the_band_contains_the_true_volatility_nine_times_in_ten():
    x, returns = simulate(10_000)
    found, truth = follow(returns)[1], np.exp(x[101:] / 2)
    inside = (found["volatility_low"][100:-1] < truth) & (truth < found["volatility_high"][100:-1])
    assert inside.mean() == pytest.approx(0.9, abs=0.04)


def test_it_learns_roughness_and_reversion():
    rough = learned(follow(simulate(8000, hurst=0.12, vol_of_vol=0.6).returns)[0])
    smooth = learned(follow(simulate(8000, hurst=0.6, vol_of_vol=0.17, reversion=0.03).returns)[0])
    assert rough["hurst"] < 0.27 < 0.4 < smooth["hurst"]  # from a prior of 0.3
    assert smooth["reversion"] > 0.008  # from 0.005


@pytest.mark.parametrize("size", [0.15, 0.5])
def test_it_learns_the_volatility_of_volatility(size):
    found = learned(follow(simulate(6000, vol_of_vol=size).returns)[0])["vol_of_vol"]
    assert abs(found - size) < 0.67 * abs(0.27 - size)  # it starts from 0.27, and H takes a part


@pytest.mark.parametrize("leverage", [-0.7, 0.7])
def test_it_learns_leverage(leverage):
    x, returns = 0.0, []
    for z, other in np.random.default_rng(0).standard_normal((3000, 2)):
        returns.append(math.exp(x / 2) * z)
        x = 0.98 * x + 0.2 * (leverage * z + math.sqrt(1 - leverage**2) * other)
    assert learned(follow(np.array(returns))[0])["leverage"] == pytest.approx(leverage, abs=0.2)


@pytest.mark.parametrize("measure", ["realized_variance", "range_variance"])
def test_a_biased_measure_of_variance_sharpens_forecasts_and_a_useless_one_is_ignored(measure):
    x, returns = simulate(4000)

    def error(**measures):
        found = 2 * np.log(follow(returns, **measures)[1]["volatility"])
        return np.sqrt(np.mean((found[1000:-1] - x[1001:]) ** 2))

    alone = error()
    assert error(**{measure: 0.3 * np.exp(x + noise(4000, 0.4, 7))}) < 0.8 * alone
    assert error(**{measure: np.exp(-9 + noise(4000, 1.5, 7))}) < 1.3 * alone


def test_five_missing_days_and_fifty_sigmas_leave_the_weights_finite_and_it_recovers():
    returns = noise(1200)
    returns[600:605], returns[800] = 0, -0.5
    found = follow(returns)[1]
    assert found["effective_sample_size"][10:].min() > 10
    assert found["volatility"][605] == pytest.approx(found["volatility"][599], rel=0.1)
    assert found["volatility"][800] > 1.15 * found["volatility"][799]
    assert found["volatility"][900:].mean() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    "before", [np.zeros(500), np.r_[noise(300), np.zeros(500)], noise(500, 1e-9)]
)
def test_it_recovers_after_flat_prices_or_a_peg(before):
    volatility = follow(np.r_[before, noise(300, seed=2)])[1]["volatility"][len(before) :]
    assert 0.006 < volatility[15:].min() < volatility[15:].max() < 0.016


def test_a_bad_price_and_its_reversal_are_not_a_break():
    returns = noise(600)
    returns[500:502] = -4.6, 4.6
    assert follow(returns)[1]["volatility"][510:].max() < 0.02


def test_bars_without_a_trade_lower_the_variance_in_proportion():
    returns = noise(3000) * (np.random.default_rng(1).random(3000) < 0.25)
    assert follow(returns)[1]["volatility"][500:].mean() == pytest.approx(0.005, rel=0.08)


def test_the_seed_matters_little_and_the_units_not_at_all():
    returns = simulate(2000).returns
    volatility = follow(returns)[1]["volatility"]
    np.testing.assert_allclose(follow(1e-4 * returns)[1]["volatility"], 1e-4 * volatility, 1e-5)
    assert 0 < np.nanstd(np.log(follow(returns, seed=2)[1]["volatility"] / volatility)) < 0.02


def test_after_a_long_stream_the_cloud_is_still_wide_enough_to_follow_a_change():
    model = SvSpec().build(Environment(name="sv", seed=3))
    for change in simulate(60_000, hurst=0.15, vol_of_vol=0.5).returns.tolist():
        model.update(Bar(0, change))
    assert model.details()["hurst"] < 0.27
    assert model.details()["hurst_deviation"] > 0.02
    for change in simulate(15_000, 1, hurst=0.65, vol_of_vol=0.15, reversion=0.03).returns.tolist():
        model.update(Bar(0, change))
    assert model.details()["hurst"] > 0.45
    assert sum(np.asarray(value).nbytes for value in model.save()["cloud"].values()) < 13_500
