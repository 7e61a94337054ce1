import math

import numpy as np
import pytest
from scipy import stats

from volmodels.errors import DataError
from volmodels.evaluation.losses import qlike, quantile_loss, volatility_errors


def test_qlike_is_zero_when_exact_and_penalizes_low_forecasts_more_than_high():
    losses = qlike(np.ones(3), np.array([1.0, 0.5, 2.0]))
    assert losses == pytest.approx([0, 1 - math.log(2), math.log(2) - 0.5])


def test_qlike_is_lowest_at_the_true_variance_of_noisy_outcomes():
    squares = 4 * stats.chi2.ppf((np.arange(20_000) + 0.5) / 20_000, 1)
    assert min([3, 3.8, 4, 4.2, 5], key=lambda h: qlike(squares, h).mean()) == 4


def test_quantile_loss_weights_a_breach_by_the_level():
    assert quantile_loss(np.array([3.0, 0.0]), np.ones(2), 0.99) == pytest.approx([1.98, 0.01])


def test_volatility_errors_worked_by_hand():
    errors = volatility_errors(np.array([2.0, 4.0, 1e-17]), np.array([3.0, 3.0, 2.0]))
    assert (errors.mae, errors.mse, errors.rmse) == pytest.approx((4 / 3, 2, math.sqrt(2)))
    assert (errors.mape, errors.hmae, errors.hmse) == pytest.approx((37.5, 0.375, 0.15625))


def test_errors_of_a_flat_series_are_refused_with_a_reason():
    with pytest.raises(DataError, match="above zero"):
        volatility_errors(np.zeros(5), np.ones(5))
