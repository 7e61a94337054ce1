import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.nonparametric.kernel_regression import KernelReg

from studies.kernel_experiments import simulate
from volmodels.errors import DataError
from volmodels.kernels.local import InputSmoother, TimeSmoother, local_variance

RNG = np.random.default_rng(1)
BARS = np.arange(200.0)
VALUES = np.sin(BARS / 20) + RNG.normal(size=200) * (0.2 + BARS / 200)


def plain_weights(width, exponent):
    weights = np.exp(-(np.abs(BARS[:, None] - BARS) ** exponent) / width**exponent)
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("exponent", [1, 2, 10])
@pytest.mark.parametrize("inputs", [None, BARS], ids=["FFT", "distances"])
def test_each_method_equals_its_formula(exponent, inputs):
    first, second = plain_weights(7, exponent), plain_weights(30, 2)
    trend = first @ VALUES
    options = {"exponent": exponent, "trend_width": 7}
    m1 = local_variance(VALUES, inputs, method="m1", **options)
    assert_allclose(m1.trend, trend, atol=1e-12)
    assert_allclose(m1.variance, first @ VALUES**2 - trend**2)
    options |= {"variance_width": 30, "variance_exponent": 2}
    m2 = local_variance(VALUES, inputs, **options)
    assert_allclose(m2.variance, second @ (VALUES - trend) ** 2)
    split = local_variance(VALUES, inputs, method="m1-split", **options)
    assert_allclose(split.variance, second @ VALUES**2 - trend**2)


@pytest.mark.parametrize("smoother", [TimeSmoother(2), InputSmoother(2, BARS[:, None])])
def test_leaving_one_out_has_its_closed_form(smoother):
    weights = plain_weights(3, 2)
    left_out = smoother.mean(VALUES[:, None], 3, leave_out=True)[:, 0]
    assert_allclose(VALUES - left_out, (VALUES - weights @ VALUES) / (1 - weights.diagonal()))


def test_vector_inputs_agree_with_statsmodels():
    inputs = np.random.default_rng(2).normal(size=(1100, 3))  # more than one block of distances
    values = inputs[:, 0] * inputs[:, 1]
    peer = KernelReg(values, inputs, "ccc", reg_type="lc", bw=[0.8 / 2**0.5] * 3, rng=0)
    fit = local_variance(values, inputs, trend_width=0.8, variance_width=1)
    assert_allclose(fit.trend[::50], peer.fit(inputs[::50])[0], atol=1e-10)


@pytest.mark.parametrize("inputs", [None, BARS])
def test_extreme_widths_give_the_values_themselves_and_their_mean(inputs):
    assert_allclose(local_variance(VALUES, inputs, method="m1", trend_width=1e-300).trend, VALUES)
    widest = local_variance(VALUES, inputs, method="m1", trend_width=1e308)
    assert_allclose(widest.variance, VALUES.var())


def test_an_isolated_point_keeps_weights_that_sum_to_one():
    inputs = np.r_[BARS[:-1], 1e6][:, None]
    assert_allclose(InputSmoother(10, inputs).mean(np.ones((200, 1)), 1, leave_out=True), 1)


@pytest.mark.parametrize("method", ["m1", "m2"])
def test_shifting_changes_nothing_and_scaling_scales(method):
    plain = local_variance(VALUES, method=method).variance
    assert_allclose(local_variance(VALUES + 1e6, method=method).variance, plain, rtol=1e-6)
    assert_allclose(local_variance(VALUES * 1e-4, method=method).variance, plain * 1e-8)


def test_cross_validated_m2_recovers_a_known_standard_deviation():
    values, trend, deviation = simulate("E3", seed=0)
    fit = local_variance(values)
    assert np.abs(fit.trend - trend).mean() < 0.25
    assert np.abs(fit.volatility - deviation).mean() < 0.17


def test_the_covariance_follows_a_correlation_that_changes_sign():
    first, noise = np.random.default_rng(3).normal(size=(2, 6000))
    second = 100 * (np.repeat([0.8, -0.8], 3000) * first + 0.6 * noise)
    fit = local_variance(np.column_stack([first, second]), variance_width=500)
    covariance = fit.covariance()
    assert_allclose(covariance[[1500, 4500], 0, 1], [80, -80], rtol=0.15)
    assert_allclose(covariance.diagonal(axis1=1, axis2=2), fit.variance)


def test_the_autocovariance_of_a_moving_average():
    noise = np.random.default_rng(4).normal(size=8001)
    fit = local_variance(noise[1:] + 0.5 * noise[:-1], trend_width=3000, variance_width=3000)
    assert_allclose([fit.autocovariance(k)[4000] for k in range(3)], [1.25, 0.5, 0], atol=0.06)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ([VALUES[:5]], {}, "needs 10 values"),
        ([np.r_[VALUES, np.nan]], {}, "finite"),
        ([VALUES, np.ones(200)], {}, "never change"),
        ([VALUES, BARS[1:]], {}, "199 inputs"),
        ([VALUES], {"trend_width": 0}, "above zero"),
        ([VALUES], {"exponent": 0}, "from 1 to 10"),
        ([VALUES], {"method": "m1", "variance_width": 3}, "one kernel"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(arguments, options, cause):
    with pytest.raises(DataError, match=cause):
        local_variance(*arguments, **options)
