import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from volmodels.risk import WINDOW, FilteredHistory, empirical_tail, student_tail


def test_the_worst_five_of_a_hundred_losses_average_98():
    losses = np.arange(1.0, 101)
    var, es = empirical_tail(losses, 0.95, 1)
    assert es == pytest.approx(98)
    assert 95 <= var <= 96
    assert empirical_tail(-losses[::-1], 0.95, -1) == (var, es)


def test_normal_returns_give_the_closed_forms():
    returns = stats.norm(scale=0.02).ppf(np.arange(1, 1_000_000) / 1_000_000)
    assert empirical_tail(returns, 0.99, -1)[0] == pytest.approx(0.046527, abs=1e-6)
    assert empirical_tail(returns, 0.975, -1)[1] == pytest.approx(0.046756, abs=2e-6)


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=300), st.floats(0.75, 0.9999))
def test_var_is_numpys_quantile_and_never_above_es(losses, level):
    var, es = empirical_tail(np.sort(losses), level, 1)
    assert var == pytest.approx(np.quantile(losses, level, method="weibull"), abs=1e-9)
    assert es >= var


@pytest.mark.parametrize("level", [0.95, 0.99, 0.999])
def test_students_tail_matches_numerical_integration(level):
    student = stats.t(6, scale=np.sqrt(4 / 6))
    var = student.ppf(level)
    assert student_tail(level) == pytest.approx((var, student.expect(lb=var, conditional=True)))


def measures(history, volatilities):
    """A row for each point."""
    return np.transpose(history.update(None, volatilities))


def test_the_window_holds_the_latest_returns_and_tells_the_sides_apart():
    returns = np.random.default_rng(0).gumbel(size=3 * WINDOW).astype(np.float32)
    history = FilteredHistory(np.array([1]), [(0.99, 1)])
    for value in returns:
        history.update(np.array([value], dtype=float), np.ones(1))
    var_long, _, var_short, _ = measures(history, np.array([0.02]))[0]
    low, high = np.quantile(returns[-WINDOW:].astype(float), [0.01, 0.99], method="weibull")
    assert (var_long, var_short) == pytest.approx((-0.02 * low, 0.02 * high))


def test_missing_returns_leave_the_window_and_a_new_horizon_starts_empty():
    random = np.random.default_rng(1)
    returns = random.standard_t(5, 3 * WINDOW).astype(np.float32).round(1)
    returns[random.random(len(returns)) < 0.2] = np.nan
    history = FilteredHistory(np.array([1]), [(0.99, 1)])
    for value in returns:
        history.update(np.array([value], dtype=float), np.ones(1))
    wider = FilteredHistory(np.array([1, 5]), [(0.99, 1), (0.99, 5)])
    wider.restore(history.save())

    table = measures(wider, np.ones(2))
    assert table[0].tolist() == measures(history, np.ones(1))[0].tolist()
    low, high = np.nanquantile(returns[-WINDOW:].astype(float), [0.01, 0.99], method="weibull")
    assert table[0, ::2] == pytest.approx((-low, high))
    assert table[1] == pytest.approx(np.tile(student_tail(0.99), 2))


def test_an_empty_window_gives_students_t():
    table = measures(FilteredHistory(np.array([1, 5]), [(0.99, 5)]), np.array([1.0, 3.0]))
    assert table[0] == pytest.approx(3 * np.tile(student_tail(0.99), 2))


def test_a_price_that_has_only_risen_can_still_fall():
    history = FilteredHistory(np.array([1]), [(0.99, 1)])
    for _ in range(WINDOW):
        history.update(np.array([1.0]), np.ones(1))
    assert (measures(history, np.array([0.01])) > 0).all()
