"""`volstream.Market`, on made-up and on real prices."""

import math

import numpy as np
import pandas as pd
import pytest

from tests.support.books import correlated, ending_at
from volstream import Market, UserError
from volstream.replay.bundled import RATES

PRICES = ending_at(correlated(["B", "A", "C"], 150))
VALUES = {"A": 1e6, "B": -4e5}


def market_with(prices=PRICES, **keywords):
    market = Market(models="ewma,garch", **keywords)
    market.extend(prices)
    return market


def test_a_day_at_a_time_with_restores_equals_all_at_once():
    prices = PRICES.copy()
    prices.iloc[-5, 0] = math.nan
    whole, market = market_with(prices), market_with(prices.iloc[:-10])
    for time, closes in prices.iloc[-10:].iterrows():
        market = Market.restore(market.save())
        market.update(time, closes)

    assert market.risk(VALUES) == whole.risk(VALUES)
    assert market.covariance(7).equals(whole.covariance(7))
    assert list(market.covariance().columns) == ["B", "A", "C"]


def test_a_books_risk_does_not_depend_on_symbols_that_it_does_not_hold():
    assert market_with().risk(VALUES) == market_with(PRICES[["A", "B"]]).risk(VALUES)


def test_the_covariance_has_the_symbols_own_volatility_and_about_the_books():
    market, weights = market_with(), pd.Series(VALUES | {"C": 0})
    covariance = market.covariance(5)

    own = [market.forecast(symbol).volatility[5] for symbol in covariance]
    assert np.sqrt(np.diag(covariance)) == pytest.approx(own, rel=0.1)
    assert math.sqrt(weights @ covariance @ weights) == pytest.approx(
        market.risk(VALUES).volatility[5], rel=0.1
    )


def test_a_split_is_no_move():
    split, plain = market_with(), market_with()
    split.update("2024-07-01", {"A": 50.5, "B": 99.0}, splits={"A": 2})
    plain.update("2024-07-01", {"A": 101.0, "B": 99.0})

    assert split.risk(VALUES).var == pytest.approx(plain.risk(VALUES).var, rel=1e-6)


def test_a_symbol_without_a_history_is_named():
    market = market_with()
    market.update("2024-07-01", {"A": 100.0, "NEW": 5.0})

    assert market.risk({"A": 1, "NEW": 1, "X": 1}).reasons == ["no_history:NEW", "no_price:X"]
    with pytest.warns(UserWarning, match="too short a history: NEW"):
        assert "NEW" not in market.covariance()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Market().risk(VALUES), "no closes yet"),
        (lambda: Market(bar="5m"), "daily bars"),
        (lambda: Market.restore(b"nonsense"), "not what `save` gave"),
        (lambda: market_with(PRICES.iloc[:30]).covariance(), "needs 41 days"),
        (lambda: market_with().covariance(0), "whole number of days"),
        (lambda: market_with().risk({"A": math.nan}), "amount of money"),
        (lambda: market_with().risk([1, 2]), "a value for each symbol"),
        (lambda: market_with().update("2024-07-01", {"A": -1}), "^A: "),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(UserError, match=cause):
        call()


@pytest.mark.slow
def test_on_real_rates_one_position_has_its_symbols_var_and_a_book_its_coverage():
    closes = pd.read_csv(RATES, index_col=0).loc["2012":"2024", ["EURUSD", "EURJPY", "EURZAR"]]
    values = pd.Series({"EURUSD": 1.0, "EURJPY": 0.5, "EURZAR": -0.5})
    profits = closes.pct_change().shift(-1) @ values
    market, ratios, breaches = market_with(closes.loc[:"2018"]), [], []
    for number, (time, row) in enumerate(closes.loc["2019":].iterrows()):
        market.update(time, row)
        breaches.append(-profits[time] > market.risk(values).at(0.95, 1).var)
        if number % 30 == 0:
            own = next(r for r in market.forecast("EURZAR").risk if r.level == 0.99)
            ratios.append(market.risk({"EURZAR": -1}).var / math.expm1(own.var_short))

    assert np.mean(breaches) == pytest.approx(0.05, abs=0.012)
    assert np.mean(np.abs(np.array(ratios) - 1)) < 0.1
