import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from studies.kernel_experiments import simulate
from volmodels.kernels.one_sided import best_forecasting_width, one_sided_variance

NOISE = np.random.default_rng(1).normal(size=200_000)
WIDTH = -1 / math.log(0.94)


def test_m1_and_m2_equal_their_recursions():
    weight = mean = m1 = m2 = 0.0
    expected = []
    for value in NOISE[:300]:
        weight = 0.94 * weight + 1
        step = value - mean
        mean += step / weight
        m1 = (1 - 1 / weight) * (m1 + step**2 / weight)
        m2 += (step**2 - m2) / weight
        expected.append((m1, m2))
    found = [one_sided_variance(NOISE[:300], WIDTH, method=method) for method in ("m1", "m2")]
    assert_allclose(np.transpose(found), expected, atol=1e-12)


@pytest.mark.parametrize(("method", "mean"), [("m1", 2 * 0.94 / 1.94), ("m2", 2 / 1.94), (None, 1)])
def test_the_bias_on_white_noise_has_its_closed_form(method, mean):
    variance = one_sided_variance(NOISE, WIDTH, method=method)
    assert variance.mean() / NOISE.var() == pytest.approx(mean, abs=0.002)


@pytest.mark.parametrize("exponent", [2, 10])
def test_steeper_kernels_use_only_the_past(exponent):
    weights = np.exp(-((np.arange(100) / 12) ** exponent))
    expected = np.average(NOISE[99::-1] ** 2, weights=weights)
    assert one_sided_variance(NOISE[:200], 12, exponent)[99] == pytest.approx(expected)


def test_a_fast_changing_variance_gets_a_narrower_kernel():
    decays = [math.exp(-1 / best_forecasting_width(simulate(n, 1)[0])) for n in ("E4", "G")]
    assert decays == pytest.approx([0.79, 0.93], abs=0.04)
