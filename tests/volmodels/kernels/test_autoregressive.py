import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg

from studies.kernel_experiments import simulate
from volmodels.errors import DataError
from volmodels.kernels.autoregressive import (
    AutoregressiveVariance,
    fit_autoregressive,
    spectral_order,
)


def test_the_spectral_criterion_finds_the_elbow():
    assert spectral_order(np.array([10, 4, 1, 0.9, 0.85])) == 2
    assert spectral_order(np.ones(5)) == 0


def test_both_stages_as_published_are_least_squares_and_the_order_is_found():
    values = lfilter([1], [1, -0.3, -0.5], np.random.default_rng(1).normal(size=4000))
    fit = fit_autoregressive(values, as_published=True, variance_order=4)
    first = AutoReg(values, 2, trend="n").fit()
    second = AutoReg(first.resid**2, 4, trend="n").fit()
    assert_allclose(fit.trend_coefficients, first.params)
    assert_allclose(fit.variance(values)[6:], np.maximum(second.fittedvalues, fit.floor))


def test_the_constrained_fit_reverts_to_the_long_run_variance():
    values = simulate("G", seed=2)[0]
    fit = fit_autoregressive(values, trend_order=0, variance_order=22)
    assert fit.variance_coefficients.min() >= 0
    assert fit.forecast(values, 500)[-1] == pytest.approx(np.mean(values**2), rel=0.02)


def test_noise_gets_no_lags_and_a_constant_variance():
    noise = np.random.default_rng(3).normal(size=2000)
    fit = fit_autoregressive(noise)
    assert len(fit.trend_coefficients) == len(fit.variance_coefficients) == 0
    assert_allclose(fit.forecast(noise, 2), np.mean(noise**2))


def test_an_exploding_series_still_gets_a_stationary_fit():
    values = 1.05 ** np.arange(200) * (-1) ** np.arange(200)
    fit = fit_autoregressive(values, trend_order=0, variance_order=2)
    assert fit.variance_coefficients.sum() == pytest.approx(0.999)


def test_forecasts_replace_unknown_squares():
    fit = AutoregressiveVariance(np.array([]), 1.0, np.array([0.5, 0.25]), floor=0.0)
    assert_allclose(fit.forecast(np.array([9.0, 2.0, 4.0]), 3), [10, 10, 8.5])


@pytest.mark.parametrize(
    ("values", "cause"),
    [(np.arange(9.0), "needs 30"), (np.ones(50), "the same"), (0.9 ** np.arange(50), "exactly")],
)
def test_unusable_input_is_refused_with_its_cause(values, cause):
    with pytest.raises(DataError, match=cause):
        fit_autoregressive(values)
