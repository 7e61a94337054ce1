"""Covariances of made-up markets whose true ones are known."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.books import DAILY, closes_of, correlated, ending_at, market_of
from volmodels.book.gains import actual_gains, running_totals
from volmodels.book.history import at_horizons

HORIZONS = (1, 5, 10, 22)


def scenarios_of(prices, rates=()):
    return market_of(closes_of(prices, rates)).scenarios(list(prices), HORIZONS)


def correlation(scenarios, horizon=1, **options):
    covariance = scenarios.covariance(horizon, **options)
    scale = np.sqrt(np.diag(covariance))
    return covariance / np.outer(scale, scale)


def test_the_matrix_is_the_plain_formula():
    returns = correlated("ABC", 400)
    shocks = (returns.to_numpy()[1:] / DAILY).clip(-4, 4)
    mixed = sum(
        weight * pd.DataFrame([np.outer(z, z).ravel() for z in shocks]).ewm(halflife=life).mean()
        for life, weight in {10: 0.1, 40: 0.2, 160: 0.3, 640: 0.4}.items()
    )
    products = mixed.to_numpy()[-1].reshape(3, 3)
    expected = products / np.sqrt(np.outer(*[np.diag(products)] * 2))

    covariance = scenarios_of(ending_at(returns)).covariance(1)

    assert covariance / DAILY**2 == pytest.approx(expected, abs=0.001)  # less the shrinkage


def test_each_horizon_has_the_symbols_own_variance():
    scenarios = scenarios_of(ending_at(correlated("AB", 300)))

    for horizon in HORIZONS:
        assert np.diag(scenarios.covariance(horizon)) == pytest.approx(horizon * DAILY**2)
    assert at_horizons({1: 1.0, 5: 3.0}, [1, 3, 10]) == pytest.approx(np.sqrt([1, 5, 19]))


def test_longer_horizons_have_slower_correlations():
    returns = correlated("AB", 1000, 0.1)
    returns.iloc[-20:] = correlated("AB", 20, 0.99, seed=1)
    scenarios = scenarios_of(ending_at(returns))

    assert correlation(scenarios, 1)[0, 1] > correlation(scenarios, 22)[0, 1] + 0.01


def test_holidays_do_not_lower_correlations():
    prices = ending_at(correlated("ABCDE", 1250, 0.8))
    is_closed = np.random.default_rng(1).random(prices.shape) < 0.15
    is_closed[-1] = False
    pairs = np.triu_indices(5, 1)
    whole = correlation(scenarios_of(prices))[pairs].mean()

    assert correlation(scenarios_of(prices.mask(is_closed)))[pairs].mean() == pytest.approx(
        whole, abs=0.03
    )
    assert correlation(scenarios_of(prices.mask(is_closed).ffill()))[pairs].mean() < whole - 0.1


def test_the_shocks_of_a_holiday_and_the_next_day_add_up_to_the_return():
    prices = ending_at(correlated("ABC", 200))
    prices.iloc[-3, 0] = math.nan

    shocks = scenarios_of(prices).shocks

    assert DAILY * shocks[0, -3:-1].sum() == pytest.approx(
        np.log(prices.A.iloc[-2] / prices.A.iloc[-4]), rel=1e-4
    )


def test_the_return_after_a_missing_close_spans_two_days():
    prices = ending_at(correlated("ABC", 200))
    prices.iloc[-1, 0] = math.nan

    assert np.diag(scenarios_of(prices).covariance(1)) / DAILY**2 == pytest.approx([2, 1, 1])


def test_a_new_listing_takes_part_in_the_crashes_before_it():
    returns = correlated("ABCN", 1250, 0.7)
    returns.iloc[300] = -8 * DAILY
    prices = ending_at(returns)
    prices.iloc[:-120, 3] = math.nan

    scenarios = scenarios_of(prices)

    seen = returns.iloc[-119:].corr().N[:3]
    assert correlation(scenarios)[3, :3] == pytest.approx(seen.to_numpy(), abs=0.07)
    assert scenarios.shocks[3].std() == pytest.approx(1, abs=0.12)
    assert scenarios.shocks[3, 299] < -4


def test_a_market_that_closes_earlier_is_synchronized():
    """Half of each day's news arrives after the early market's close."""
    halves = [correlated(["EARLY", "LATE"], 1251, 0.8, seed) / math.sqrt(2) for seed in (1, 2)]
    returns = halves[0] + halves[1]
    returns["EARLY"] = halves[0].EARLY + halves[1].EARLY.shift()
    scenarios = scenarios_of(ending_at(returns.dropna()))

    assert correlation(scenarios)[0, 1] == pytest.approx(0.8, abs=0.1)
    assert correlation(scenarios, synchronized=False)[0, 1] == pytest.approx(0.4, abs=0.1)
    assert correlation(scenarios, 10, synchronized=False)[0, 1] == pytest.approx(0.76, abs=0.1)


def test_markets_that_close_together_are_left_alone():
    scenarios = scenarios_of(ending_at(correlated("ABCDEFGH", 1250)))

    assert scenarios.synchronized is scenarios.as_closed


def test_a_coins_weekend_joins_its_monday_in_a_book_of_shares():
    prices = ending_at(correlated("AB", 500))
    days = pd.date_range(prices.index[0], prices.index[-1]).strftime("%Y-%m-%d")
    prices = prices.reindex(days)
    prices["COIN"] = np.exp(np.random.default_rng(3).normal(0, DAILY, len(days)).cumsum())

    scenarios = scenarios_of(prices)

    assert len(scenarios.days) == 499
    assert scenarios.shocks.std(axis=1) == pytest.approx(1, abs=0.08)


def test_a_yield_stands_beside_a_price_in_its_own_units():
    returns = correlated(["BOND", "YIELD"], 800, 0.9)
    prices = ending_at(returns).assign(YIELD=-5 * returns.YIELD.cumsum())  # it crosses zero

    covariance = scenarios_of(prices, rates=["YIELD"]).covariance(1)

    assert covariance[1, 1] == pytest.approx(0.05**2)
    assert covariance[0, 1] == pytest.approx(-0.9 * DAILY * 0.05, rel=0.06)


@given(st.integers(2, 40), st.integers(25, 70), st.floats(0, 0.6), st.integers(0, 99))
def test_the_matrix_is_positive_definite_even_with_twins_gaps_and_few_days(count, days, gaps, seed):
    prices = ending_at(correlated([f"S{n:02}" for n in range(count)], days, 0.9, seed))
    prices["S01"] = prices["S00"]
    prices["FLAT"] = 1.0
    is_closed = np.random.default_rng(seed).random(prices.shape) < gaps
    is_closed[:3] = False

    scenarios = scenarios_of(prices.mask(is_closed))

    for horizon in (1, 22):
        assert np.linalg.eigvalsh(correlation(scenarios, horizon)).min() > 1e-6


def test_the_compiled_gains_are_numpys():
    moves = np.random.default_rng(0).normal(0, [[1e-4], [0.01], [0.3], [2]], (4, 30))
    totals = np.c_[np.zeros(4), moves.cumsum(axis=1)]
    sums = totals[:, 3:] - totals[:, :-3]
    is_log = np.array([True, True, True, False])

    gains = actual_gains(running_totals(moves.astype(np.float32)), 3, is_log)

    assert gains == pytest.approx(np.where(is_log[:, None], np.expm1(sums), sums), 1e-5, 1e-7)
