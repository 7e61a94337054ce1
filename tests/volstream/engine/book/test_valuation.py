"""A book's figures against closed forms and hand calculations."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.books import (
    DAILY,
    close_of,
    closes_of,
    correlated,
    ending_at,
    market_of,
    risk_of,
)

RETURNS = correlated(["A", "B", "C", "EURUSD", "Y"], 1251)
PRICES = ending_at(RETURNS).assign(
    EURUSD=ending_at(RETURNS.EURUSD, 1.25), Y=4 + 5 * RETURNS.Y.cumsum()
)
MARKET = market_of(closes_of(PRICES, rates=["Y"]))
HEAD = """
currency = "EUR"
fx.USD = { symbol = "EURUSD", inverted = true }
rates.Y = "percent"
"""
SHOCK = """
[[shocks]]
name = "all"
moves = { A = "-10%", USD = "+5%", Y = "+25bp" }
propagate = false
"""


def book(*positions, more="", market=MARKET):
    lines = ", ".join(f"{{ {position} }}" for position in positions)
    return risk_of(f"{HEAD}positions = [{lines}]\n{more}", market)


def worst_day(profits):
    return pytest.approx(-profits.iloc[1:].min(), rel=1e-5)


def test_a_foreign_share_by_hand():
    risk = book('symbol = "A", quantity = 1000, currency = "USD"', more=SHOCK)

    assert risk.value == pytest.approx(1000 * 100 / 1.25)
    assert risk.stress[0].loss == pytest.approx(80_000 * (1 - 0.9 * 1.05))
    assert risk.stress[1].loss == worst_day(80_000 * np.expm1(RETURNS.A - RETURNS.EURUSD))
    # Var(a - e) = 2 (1 - 0.5) σ²
    assert risk.volatility[1] == pytest.approx(80_000 * DAILY, rel=0.08)


def test_a_foreign_future_by_hand_has_no_currency_risk_on_its_notional():
    risk = book('symbol = "A", quantity = -3, multiplier = 50, currency = "USD"', more=SHOCK)
    notional = -3 * 50 * 100 / 1.25

    assert (risk.value, risk.positions[0].exposure) == (0, pytest.approx(notional))
    assert risk.stress[0].loss == pytest.approx(-notional * -0.1 * 1.05)
    assert risk.stress[1].loss == worst_day(notional * np.expm1(RETURNS.A) / np.exp(RETURNS.EURUSD))
    at_home = book(f'symbol = "A", value = {notional}')
    assert risk.volatility == pytest.approx(at_home.volatility)


def test_a_dv01_by_hand():
    risk = book('symbol = "Y", dv01 = 2000', more=SHOCK)

    assert risk.stress[0].loss == pytest.approx(2000 * 25)
    assert risk.stress[1].loss == worst_day(-2000 * 100 * PRICES.Y.diff())
    assert risk.volatility[1] == pytest.approx(2000 * 5, rel=0.06)  # 5 bp a day
    assert risk.var == pytest.approx(2000 * 5 * 2.326, rel=0.15)


def test_cash_and_an_option_by_hand():
    option = 'symbol = "A", kind = "option", quantity = 10, multiplier = 100, delta = -0.4'
    risk = book(
        'currency = "USD", quantity = 125_000', 'currency = "EUR", value = 7', option, more=SHOCK
    )

    assert risk.value == pytest.approx(100_007)
    assert risk.stress[0].loss == pytest.approx(-(100_000 * 0.05 + 10 * 100 * -0.4 * 100 * -0.1))


def test_normal_returns_give_the_normal_figures_at_every_horizon():
    """On average over markets, since one sample's tail is noisy."""
    normal, ratios = NormalDist(), []
    for seed in range(8):
        market = market_of(closes_of(ending_at(correlated("AB", 1251, 0.5, seed))))
        risk = book('symbol = "A", value = 2e6', 'symbol = "B", value = -1e6', market=market)
        daily = DAILY * 1e6 * math.sqrt(4 + 1 - 2 * 2 * 0.5)
        quantiles = {level: normal.inv_cdf(level) for level in (0.975, 0.99)}
        shortfall = normal.pdf(quantiles[0.975]) / 0.025
        ratios.append(
            [
                risk.volatility[22] / (daily * math.sqrt(22)),
                risk.var / (daily * quantiles[0.99]),
                risk.at(0.975, 1).es / (daily * shortfall),
                risk.at(0.975, 10).es / (daily * math.sqrt(10) * shortfall),
            ]
        )

    assert np.mean(ratios, axis=0) == pytest.approx(1, abs=0.06)


def test_a_perfect_hedge_has_no_risk():
    closes = closes_of(PRICES[["A"]])
    closes += [
        close_of("TWIN", c.time, c.close, DAILY * (1 + n % 3 / 20)) for n, c in enumerate(closes)
    ]
    for hedge in ('"A", quantity = -2, multiplier = 50', '"TWIN", quantity = -100'):
        risk = book('symbol = "A", quantity = 100', f"symbol = {hedge}", market=market_of(closes))

        assert risk.status == "ok"
        assert max(*risk.volatility.values(), *(tail.es for tail in risk.risk)) < 0.01
        assert risk.undiversified_var > 400


def test_one_position_is_not_diversified():
    risk = book('symbol = "A", quantity = -1000, currency = "USD"')

    assert risk.undiversified_var == pytest.approx(risk.var, rel=1e-4)


@given(st.lists(st.floats(-1e9, 1e9).map(round), min_size=5, max_size=5).filter(any))
def test_contributions_add_up_by_position_and_by_group(amounts):
    lines = ['symbol = "A", group = "x", value', 'symbol = "B", currency = "USD", quantity']
    lines += ['symbol = "C", group = "x", multiplier = 5, quantity', 'symbol = "Y", dv01']
    lines += ['currency = "USD", group = "y", quantity']
    risk = book(*(f"{line} = {x}" for line, x in zip(lines, amounts, strict=True)))

    for parts in (risk.positions, risk.groups):
        totals = [
            sum(getattr(part, name) for part in parts) for name in ("volatility", "var", "es")
        ]
        assert totals == pytest.approx([risk.volatility[1], risk.var, risk.es])
    assert all(0 < tail.var <= tail.es for tail in risk.risk)


def test_a_contribution_to_volatility_is_the_positions_size_times_the_slope():
    def with_a(value):
        return book(
            f'symbol = "A", value = {value}', 'symbol = "B", value = -3e6, currency = "USD"'
        )

    slope = (with_a(1.01e6).volatility[1] - with_a(0.99e6).volatility[1]) / 0.02e6

    assert with_a(1e6).positions[0].volatility == pytest.approx(1e6 * slope, rel=0.01)


def test_the_es_goes_to_the_position_that_crashes():
    returns = correlated("AB", 1251, 0)
    returns.iloc[100:1000:60, 0] = -6 * DAILY
    market = market_of(closes_of(ending_at(returns)))

    risk = book('symbol = "A", value = 1e6', 'symbol = "B", value = 1e6', market=market)

    assert risk.positions[0].es > 0.8 * risk.es
    assert risk.positions[0].volatility < 0.65 * risk.volatility[1]


def test_a_shock_to_a_symbol_that_is_not_held_moves_the_others_by_their_correlation():
    shock = '[[shocks]]\nname = "index"\nmoves = { C = "-20%" }\n'
    position = 'symbol = "A", value = 1e6'

    assert book(position, more=shock).stress[0].loss == pytest.approx(1e6 * (1 - 0.8**0.5), rel=0.2)
    assert book(position, more=shock + "propagate = false").stress[0].loss == 0


def test_the_worst_periods_do_not_overlap():
    periods = [s for s in book('symbol = "A", value = 1e6').stress if s.kind == "worst_10_days"]
    losses = -1e6 * np.expm1(RETURNS.A.iloc[1:].rolling(10).sum())

    assert periods[0].loss == pytest.approx(losses.max(), rel=1e-4)
    assert periods[0].name.endswith(losses.idxmax())
    ends = [
        day for period in sorted(periods, key=lambda s: s.name) for day in period.name.split(" to ")
    ]
    assert len(ends) == 6 and ends == sorted(set(ends))


def test_what_cannot_be_measured_is_named():
    closes = closes_of(PRICES[["A"]]) + closes_of(PRICES[["B"]].iloc[-40:])
    closes += [close_of("NEW", time, 50.0, None) for time in PRICES.index[-5:]]
    closes += closes_of(PRICES[["C"]].iloc[:-4])
    lines = [f'symbol = "{symbol}", quantity = 1' for symbol in ("A", "B", "C", "NEW", "NONE")]

    risk = book(*lines, 'currency = "USD", quantity = 1', market=market_of(closes))

    assert risk.status == "degraded"
    assert risk.reasons == [
        *("no_history:NEW", "no_price:EURUSD", "no_price:NONE", "short_history:B", "stale:C")
    ]
    assert [position.id for position in risk.positions] == ["A", "B", "C"]
    assert risk.value == pytest.approx(250 + PRICES.C.iloc[-5])
    assert risk.stale == ["C"]


def test_closes_without_forecasts_get_riskmetrics_volatility():
    closes = [close_of("A", time, close, None) for time, close in PRICES.A.items()]
    expected = 1e6 * math.sqrt((RETURNS.A**2).ewm(alpha=0.06).mean().iloc[-1])

    risk = book('symbol = "A", value = 1e6', market=market_of(closes))

    assert (risk.status, risk.volatility[1]) == ("ok", pytest.approx(expected, rel=0.08))


def test_later_closes_change_nothing():
    day, position = PRICES.index[900], 'symbol = "A", quantity = 5, currency = "USD"'
    known = market_of(closes_of(PRICES.loc[:day], ["Y"]), day=day)

    assert book(position, market=market_of(closes_of(PRICES, ["Y"]), day=day)) == book(
        position, market=known
    )
