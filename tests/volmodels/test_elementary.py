import numpy as np
import pytest

from volmodels.elementary import double_exp, double_log, exp, log


def test_exp_and_log_are_good_to_six_digits():
    points = np.linspace(-79, 79, 997).astype(np.float32).astype(float)
    np.testing.assert_allclose([exp(x) for x in points], np.exp(points), rtol=1e-6)
    np.testing.assert_allclose([log(x) for x in np.exp(points)], points, 1e-6, 1e-6)
    assert 0 < exp(-1e9) < exp(1e9) < np.inf


def test_the_double_exp_matches_numpy():
    points = np.r_[np.linspace(-700, 700, 1001), np.linspace(-1, 1, 1001)]
    np.testing.assert_allclose([double_exp(x) for x in points], np.exp(points), rtol=1e-13)
    assert 0 < double_exp(-1e9) < double_exp(1e9) < np.inf


def test_the_double_log_matches_numpy():
    values = np.r_[np.geomspace(1e-300, 1e300, 1001), np.linspace(0.5, 2, 1001)]
    assert [double_log(x) for x in values] == pytest.approx(np.log(values), rel=1e-14, abs=1e-15)
