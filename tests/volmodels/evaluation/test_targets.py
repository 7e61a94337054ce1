import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from volmodels.evaluation.targets import (
    forward_sum,
    historical_variance,
    median_next_volatility,
    trailing_volatility,
)

RETURNS = np.random.default_rng(1).normal(size=60)


@pytest.mark.parametrize("count", [1, 5, 6, 60])
def test_windows_agree_with_pandas(count):
    returns, series = RETURNS[:count], pd.Series(RETURNS[:count])
    assert_allclose(forward_sum(returns, 5), series.rolling(5).sum().shift(-5))
    assert_allclose(trailing_volatility(returns, 5), series.rolling(5).std())
    assert_allclose(historical_variance(returns, 22), (series**2).rolling(22, 1).mean())


def test_historical_variance_stays_positive_through_a_halt():
    assert historical_variance(np.r_[2.0, np.zeros(9)], 3)[-1] == pytest.approx(0.4)


@pytest.mark.parametrize("deviation", [0.01, 0.3, 2.0])
def test_median_next_volatility_is_the_median_over_tomorrows_return(deviation):
    tomorrow = deviation * stats.norm.ppf((np.arange(20_001) + 0.5) / 20_001)
    windows = np.column_stack([np.tile(RETURNS[-4:], (len(tomorrow), 1)), tomorrow])
    medians = median_next_volatility(RETURNS, np.full(60, deviation**2), 5)
    assert medians[-1] == pytest.approx(np.median(windows.std(axis=1, ddof=1)), rel=1e-4)
    assert np.isnan(medians[:3]).all()
