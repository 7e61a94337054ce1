"""The live filter's compiled steps, beside the same steps in matrix form."""

import math

import numpy as np
import pytest
from scipy import stats

from volmodels.compiled import compiled
from volmodels.stochastic import gaussian
from volmodels.stochastic.cloud import (
    ParticleCloud,
    _fill_coefficients,
    coefficients_at,
    parameters_at,
)
from volmodels.stochastic.fractional import HURST_GRID, fit_factors
from volmodels.stochastic.gaussian import (
    CELL,
    DYNAMIC,
    PARTICLES,
    SIZE,
    advance,
    observe_measure,
    observe_return,
)

ROWS_OF_MEANS = gaussian.MEAN[:SIZE]
LOADINGS = np.r_[0.99, 0.01, -0.05, -0.02, -0.003, -3e-4, -2e-5, -1e-6]
SHOCK_SIZE, LEVERAGE, FREEDOM, LEVEL_NOISE, MEASURE_NOISE = 0.3, -0.5, 8.0, 1e-4, 0.4

TRANSITION = np.diag(gaussian.DECAYS.astype(float))
TRANSITION[0, :DYNAMIC] = LOADINGS
RESPONSE = np.r_[SHOCK_SIZE, 0, np.ones(6), 0, 0]

_random = np.random.default_rng(0)
MEAN = _random.normal(0, 0.3, SIZE)
_root = _random.normal(0, 0.17, (SIZE, SIZE))
COVARIANCE = _root @ _root.T


@pytest.fixture
def cloud():
    moments = np.empty((gaussian.MEAN[SIZE], PARTICLES), np.float32)
    moments[ROWS_OF_MEANS], moments[CELL] = MEAN[:, None], COVARIANCE[:, :, None]
    column = np.r_[LOADINGS, SHOCK_SIZE, LEVERAGE, FREEDOM, 0, LEVEL_NOISE, MEASURE_NOISE, 0.3]
    return moments, np.tile(column[:, None], PARTICLES).astype(np.float32)


def assert_law(moments, mean, covariance, tolerance):
    np.testing.assert_allclose(moments[ROWS_OF_MEANS, 5], mean, atol=tolerance)
    np.testing.assert_allclose(moments[CELL, 5], covariance, atol=tolerance)


def test_advancing_is_kalmans_prediction(cloud):
    advance(*cloud, np.full(PARTICLES, 1.5, np.float32), True)
    noise = (1 - LEVERAGE**2) * np.outer(RESPONSE, RESPONSE)
    noise[1, 1] = LEVEL_NOISE
    mean = TRANSITION @ MEAN + RESPONSE * LEVERAGE * 1.5
    assert_law(cloud[0], mean, TRANSITION @ COVARIANCE @ TRANSITION.T + noise, 5e-7)


@pytest.mark.parametrize("change", [1e-9, -0.7, 3.0, -50.0])
def test_a_return_gives_the_moments_and_evidence_of_fine_quadrature(cloud, change):
    def posterior(mean):
        grid = np.linspace(-8, 8, 4001)
        scale = np.sqrt(np.exp(grid) * (FREEDOM - 2) / FREEDOM)
        density = stats.norm.pdf(grid, mean, COVARIANCE[0, 0] ** 0.5)
        density *= stats.t.pdf(change, FREEDOM, scale=scale)
        found = np.average(grid, weights=density)
        return found, np.average((grid - found) ** 2, weights=density), math.log(density.sum())

    cloud[0][0, 0] += 0.2
    log_weights, shocks = np.zeros((2, PARTICLES), np.float32)
    observe_return(*cloud, log_weights, change, shocks)

    mean, variance, evidence = posterior(MEAN[0])
    gain = COVARIANCE[0] / COVARIANCE[0, 0]
    covariance = COVARIANCE + np.outer(gain, gain) * (variance - COVARIANCE[0, 0])
    assert_law(cloud[0], MEAN + gain * (mean - MEAN[0]), covariance, 3e-3)
    odds = posterior(MEAN[0] + 0.2)[2] - evidence
    assert log_weights[0] - log_weights[1] == pytest.approx(odds, abs=1e-3)
    z = change * math.exp(-mean / 2)
    assert shocks[5] == pytest.approx(z * math.sqrt((FREEDOM + 1) / (FREEDOM - 2 + z * z)), 0.01)


def test_an_ordinary_measure_is_kalmans_update_and_an_outlier_has_little_effect(cloud):
    seen = np.eye(SIZE)[0] + np.eye(SIZE)[gaussian.RANGE_OFFSET]
    gain = COVARIANCE @ seen / (seen @ COVARIANCE @ seen + MEASURE_NOISE)
    wild = cloud[0].copy()
    observe_measure(*cloud, seen @ MEAN + 0.1, gaussian.RANGE_OFFSET)
    covariance = COVARIANCE - np.outer(gain, seen @ COVARIANCE)
    assert_law(cloud[0], MEAN + 0.1 * gain, covariance, 3e-4)
    observe_measure(wild, cloud[1], seen @ MEAN - 30, gaussian.RANGE_OFFSET)
    assert abs(wild[0, 0] - MEAN[0]) < 0.3


def test_forecasts_are_sums_of_lognormal_means(cloud):
    mean, covariance, variances = MEAN, COVARIANCE, []
    for _ in range(1000):
        variances.append(math.exp(mean[0] + covariance[0, 0] / 2))
        mean = TRANSITION @ mean
        covariance = TRANSITION @ covariance @ TRANSITION.T + np.outer(RESPONSE, RESPONSE)
    weights, found = np.full(PARTICLES, 1 / PARTICLES, np.float32), np.empty(1000)
    gaussian.expected_variances(*cloud, weights, 1.0, np.arange(1, 1001), found)
    np.testing.assert_allclose(found[:3], np.cumsum(variances)[:3], rtol=1e-5)
    np.testing.assert_allclose(found, np.cumsum(variances), rtol=5e-3)  # interpolated


def test_adding_a_measures_offset_late_equals_having_it_from_the_start():
    late, early = ParticleCloud(seed=1), ParticleCloud(seed=1)
    late.start(), early.start()
    early._add_offset(gaussian.REALIZED_OFFSET)
    rows = []
    for bar, change in enumerate(np.random.default_rng(1).normal(size=300).tolist()):
        realized, ranged = (2.0 if bar >= 200 else math.nan), (0.5 if bar >= 100 else math.nan)
        late.update(change, realized, ranged), early.update(change, realized, ranged)
        assert late.log_variance == early.log_variance
        rows.append(len(late.save()["moments"]))
    assert rows == [44] * 100 + [54] * 100 + [65] * 100


def test_coefficients_match_plain_interpolation_and_scipys_density():
    scores = np.random.default_rng(0).normal(0, 3, (7, PARTICLES)).astype(np.float32)
    scores[0, :2] = -1000, 1000  # H at its bounds
    with np.errstate(over="ignore"):
        rows, parameters = coefficients_at(scores), parameters_at(scores)
    hurst, vol_of_vol, reversion, leverage, freedom, level_noise, measure_noise = parameters
    decays, table = fit_factors(gaussian.FACTORS + 1, gaussian.FACTOR_MEMORY_BARS)
    loadings = vol_of_vol * np.array([np.interp(hurst, HURST_GRID, of) for of in table.T])
    peak = stats.t.logpdf(0, freedom, scale=np.sqrt(1 - 2 / freedom)) + np.log(np.pi) / 2
    expected = [1 - reversion, reversion, *(loadings * decays[:, None])[1:], loadings.sum(axis=0)]
    expected += [leverage, freedom, peak, level_noise, measure_noise, hurst]
    np.testing.assert_allclose(rows, expected, rtol=1e-6, atol=1e-12)


def test_a_resampling_with_all_the_weight_on_one_particle_forecasts_nan():
    cloud, totals = ParticleCloud(seed=1), np.zeros(1)
    cloud.start()
    cloud._weights[:] = np.arange(PARTICLES) == 0
    with np.errstate(all="ignore"):
        cloud._resample()
    cloud.update(1.0, math.nan, math.nan)
    cloud.fill_variances(np.array([1]), 1.0, totals)
    assert np.isnan(totals).all()  # which the ensemble reports as a failed model


def test_no_score_makes_the_coefficients_read_outside_their_table():
    checked = compiled(cache=False, boundscheck=True)(_fill_coefficients.py_func)
    decays, table = fit_factors(gaussian.FACTORS + 1, gaussian.FACTOR_MEMORY_BARS)
    scores = np.tile(np.float32([np.nan, -np.inf, np.inf]), (7, 1))
    rows = np.empty((gaussian.COEFFICIENT_ROWS, 3), np.float32)
    checked(parameters_at(scores), table, decays, rows)
    assert np.isnan(rows[:, 0]).all()
    assert np.isfinite(rows[:, 1:]).all()
