import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import fftconvolve

from studies.sv_simulation import exact_noise, simulate_log_variance
from tests.support.stochastic import simulate_published
from volmodels.stochastic.fractional import HURST_GRID, fit_factors


def exact_variogram(hurst, reversion, lags):
    """The noise's autocovariance, passed through the autoregression."""
    reach = int(20 / reversion)
    k = np.arange(-reach, reach + lags + 1.0)
    noise = (abs(k + 1) ** (2 * hurst) + abs(k - 1) ** (2 * hurst)) / 2 - abs(k) ** (2 * hurst)
    phi = 1 - reversion
    kernel = phi ** abs(np.arange(-reach, reach + 1)) / (1 - phi**2)
    covariance = fftconvolve(noise, kernel, "valid")
    return 2 * (covariance[0] - covariance[1:])


def factor_variogram(factors, hurst, reversion, lags):
    weights = interp1d(HURST_GRID, factors.table, axis=0)(hurst)
    transition = np.diag(np.r_[1 - reversion, factors.decays])
    transition[0, 1:] = weights * factors.decays
    shock = np.r_[weights.sum(), np.ones(len(weights))]
    covariances = [solve_discrete_lyapunov(transition, np.outer(shock, shock), "direct")[:, 0]]
    for _ in range(lags):
        covariances.append(transition @ covariances[-1])
    return 2 * (covariances[0][0] - np.array(covariances)[1:, 0])


@pytest.mark.parametrize("hurst", [0.05, 0.11, 0.3, 0.5, 0.71, 0.9])
@pytest.mark.parametrize("reversion", [0.001, 0.02, 0.2])
def test_twelve_factors_are_within_one_percent_of_the_exact_variogram(hurst, reversion):
    found = factor_variogram(fit_factors(), hurst, reversion, 1000)
    np.testing.assert_allclose(found, exact_variogram(hurst, reversion, 1000), rtol=0.01)


@pytest.mark.parametrize("hurst", [0.05, 0.2, 0.35, 0.5])
@pytest.mark.parametrize("reversion", [0.001, 0.02, 0.2])
def test_seven_factors_match_the_exact_variogram_for_rough_volatility(hurst, reversion):
    found = factor_variogram(fit_factors(7, 2000), hurst, reversion, 1000)
    np.testing.assert_allclose(found, exact_variogram(hurst, reversion, 1000), rtol=0.01)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.85])
def test_exact_noise_sums_to_fractional_brownian_motion(hurst):
    random = np.random.default_rng(0)
    motion = np.cumsum([exact_noise(hurst, 64, random) for _ in range(4000)], axis=1)
    np.testing.assert_allclose(motion.var(axis=0), np.arange(1, 65) ** (2 * hurst), rtol=0.08)


def test_the_published_model_has_its_stated_moments():
    random = np.random.default_rng(1)
    values = {"start": 0.5, "reversion": 0.1, "vol_of_vol": 0.05, "hurst": 0.7, "drift": 0.0}
    x, returns = np.swapaxes([simulate_published(256, random, **values) for _ in range(2000)], 0, 1)
    assert x[:, -1].mean() == pytest.approx(0.5 * np.exp(-0.1), abs=0.004)
    assert np.diff(x).std() == pytest.approx(0.05 * 255**-0.7, rel=0.02)
    assert (returns / x).std() == pytest.approx(255**-0.5, rel=0.01)


def test_a_simulated_log_variance_has_the_exact_variogram_and_unit_shocks():
    values = {"level": -9, "reversion": 0.02, "vol_of_vol": 0.4, "hurst": 0.25}
    x, returns = simulate_log_variance(
        100_000, np.random.default_rng(2), degrees_of_freedom=8, **values
    )
    found = [np.mean((x[lag:] - x[:-lag]) ** 2) for lag in range(1, 21)]
    np.testing.assert_allclose(found, 0.16 * exact_variogram(0.25, 0.02, 20), rtol=0.04)
    assert np.mean(returns**2 / np.exp(x)) == pytest.approx(1, abs=0.03)
