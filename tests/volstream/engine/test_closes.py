"""Daily closes, from the first one to the awkward ones."""

import math

import numpy as np
import pytest

from tests.support.engine import (
    NOW,
    alerts,
    as_bytes,
    closes,
    engine,
    forecasts,
    reasons,
    saved,
    walk,
    weekdays,
)
from volstream.messages.price import Price


def test_a_new_symbol_warms_up_and_then_serves_every_model():
    out = forecasts(engine(None).feed(closes(walk(100)), NOW))
    assert [f.time for f in out] == weekdays(100)[1:]
    assert (out[0].status, out[0].volatility, out[0].risk) == ("warming_up", None, [])
    assert {f.status for f in out[:19]} == {"warming_up"}
    assert {f.status for f in out[19:]} == {"ok"}
    assert list(out[-1].models) == [
        "ewma",
        "garch",
        "gjr",
        "egarch",
        "har",
        "kernel",
        "sv",
        "hybrid",
    ]


def test_the_figures_of_a_message_agree_with_one_another():
    prices = walk(300)
    last = forecasts(engine(None).feed(closes(prices), NOW))[-1]
    assert last.id == f"X/1d/{last.time}"
    assert last.change == pytest.approx(math.log(prices[-1] / prices[-2]))
    mean = sum(model.weight * model.volatility[1] ** 2 for model in last.models.values())
    assert last.volatility[1] ** 2 == pytest.approx(mean)
    assert last.annualized[22] == pytest.approx(last.volatility[22] * math.sqrt(252 / 22))
    points = [(risk.level, risk.horizon) for risk in last.risk]
    assert points == [(0.95, 1), (0.975, 1), (0.99, 1), (0.99, 5), (0.99, 22)]
    assert all(0 < r.var_long <= r.es_long and 0 < r.var_short <= r.es_short for r in last.risk)


def test_risk_of_normal_returns_nears_the_closed_form():
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.02, 3300)))
    out = forecasts(engine(None).feed(closes(prices), NOW))[1300:]
    assert np.mean([f.risk[2].var_long for f in out]) == pytest.approx(0.046527, rel=0.07)
    assert np.mean([f.risk[1].es_short for f in out]) == pytest.approx(0.046756, rel=0.07)


def test_batches_restarts_and_other_symbols_change_no_byte():
    own, other = closes(walk(1000)), closes(walk(1000, seed=1), "Y")
    expected = as_bytes(engine(None).feed(own, NOW))
    mixed, stored, out = [p for pair in zip(other, own, strict=True) for p in pair], {}, []
    for start, end in zip([0, 1, 3, 40, 1000], [1, 3, 40, 1000, 2000], strict=True):
        restarted = engine(None)
        restarted.restore(stored)
        out += restarted.feed(mixed[start:end], NOW + start)
        stored = saved(restarted, stored)
    assert as_bytes(m for m in out if m.symbol == "X") == expected


def test_later_prices_change_no_earlier_message():
    prices = walk(800)
    first = forecasts(engine(None).feed(closes(prices), NOW))
    second = forecasts(engine(None).feed(closes(np.r_[prices[:601], walk(199, seed=5)]), NOW))
    assert as_bytes(first[:600]) == as_bytes(second[:600])
    assert first[600] != second[600]


@pytest.mark.parametrize("life_before", [0, 200])
def test_flat_prices_are_never_ok_and_forecasts_recover(life_before):
    before = walk(life_before) if life_before else np.array([100.0])
    after = before[-1] * 1.01 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 300)))
    out = forecasts(engine(None).feed(closes(np.r_[before, [before[-1]] * 500, after]), NOW))
    stuck = out[len(before) + 400]
    expected = ("degraded", ["flat_prices"]) if life_before else ("warming_up", None)
    assert (stuck.status, stuck.reasons) == expected
    assert all(risk.var_long > 1e-5 for f in out if f.status == "ok" for risk in f.risk)
    assert b"null" not in b"".join(as_bytes(out[-250:]))
    assert out[-1].status == "ok"
    assert out[-1].volatility[1] == pytest.approx(0.01, rel=0.3)


def test_missing_days_are_not_read_as_one_days_return():
    prices = closes(walk(300))
    base = forecasts(engine(None).feed(prices, NOW))[-1]
    move = 2 * math.sqrt(6) * base.volatility[1]
    after_gap = Price("X", weekdays(306)[-1], close=base.close * math.exp(move))
    next_day = Price("X", weekdays(301)[-1], close=base.close * math.exp(move / math.sqrt(6)))
    gapped = engine(["ewma"]).feed([*prices, after_gap], NOW)
    assert (gapped[-1].periods, gapped[-1].change) == (6, pytest.approx(move))
    plain = engine(["ewma"]).feed([*prices, next_day], NOW)
    assert gapped[-1].volatility == pytest.approx(plain[-1].volatility)


def test_a_repeated_close_is_dropped_and_a_correction_is_refused():
    prices, subject = closes(walk(40)), engine()
    subject.feed(prices, NOW)
    assert subject.feed([prices[-1], prices[-3]], NOW) == []
    corrected = Price("X", prices[-1].time, close=prices[-1].close + 1)
    assert reasons(subject.feed([corrected, prices[0]], NOW)) == ["corrected_close", "late"]
    following = closes(walk(41))[-1]
    assert subject.feed([following], NOW) == engine().feed([*prices, following], NOW)[-1:]
    assert subject.counts == {"accepted": 41, "duplicate": 2, "rejected": 2}


@pytest.mark.parametrize("notice_at", [0, 60, 61])
def test_a_split_with_its_notice_is_no_return(notice_at):
    """The notice may come long before, just before, or just after the first new close."""
    prices = walk(100)
    stream = closes(np.r_[prices[:60], prices[60:] / 10])
    stream.insert(notice_at, Price("X", weekdays(61)[-1], split=10))
    split, plain = (forecasts(engine().feed(p, NOW)) for p in (stream, closes(prices)))
    assert [f.change for f in split] == pytest.approx([f.change for f in plain])


def test_a_repeated_notice_splits_once_and_a_late_one_is_refused():
    notice = Price("X", "2013-01-08", split=2)
    first, second, third = closes([100, 50, 50])
    at_the_opening = Price("X", "2013-01-08T14:30Z", split=2)
    out = engine().feed([first, notice, at_the_opening, second, notice, third], NOW)
    assert [f.change for f in out] == [0, 0]
    assert reasons(engine().feed([*closes([100, 101]), notice], NOW)) == ["late_split"]


@pytest.mark.parametrize("unit", [0.01, 100])
def test_a_print_in_the_wrong_unit_reaches_no_model(unit):
    prices = closes(walk(200))
    bad = Price("X", prices[150].time, close=prices[150].close * unit)
    out = engine().feed([*prices[:150], bad, *prices[151:]], NOW)
    assert reasons(out) == ["suspect_price"]
    assert forecasts(out) == forecasts(engine().feed(prices[:150] + prices[151:], NOW))


@pytest.mark.parametrize(("left", "days_late"), [(0.7, 0), (0.2, 0), (0.02, 1)])
def test_a_lasting_crash_reaches_the_models_and_the_alerts(left, days_late):
    prices = walk(200)
    stream, subject = closes(np.r_[prices[:150], left * prices[150:]]), engine(None)
    before = forecasts(subject.feed(stream[:150], NOW))[-1]
    out = subject.feed(stream[150 : 151 + days_late], NOW)
    crash = forecasts(out)[0]
    assert crash.change == pytest.approx(math.log(left), abs=0.05)
    assert crash.volatility[1] > 2 * before.volatility[1]
    assert alerts(out, "shock")[0].time == alerts(out, "spike")[0].time == stream[150].time


def test_a_collapse_that_goes_on_gets_through():
    out = engine().feed(closes([100, 101, 1, 0.001, 0.0012]), NOW)
    assert [f.close for f in forecasts(out)] == [101, 1, 0.001, 0.0012]


def test_alerts_fire_once_and_resolve():
    returns = np.random.default_rng(0).uniform(-0.017, 0.017, 400)
    returns[200:202] = -0.15, -0.25
    out = engine().feed(closes(100 * np.exp(np.cumsum(returns))), NOW)
    days = weekdays(400)
    shocks = [(a.time, a.state, a.severity) for a in alerts(out, "shock")]
    assert shocks == [(days[200], "firing", "critical"), (days[202], "resolved", "critical")]
    assert [a.state for a in alerts(out, "spike")] == ["firing", "resolved"]
    assert alerts(out, "shock")[0].message.startswith("X fell 13.93%")
    assert len({message.id for message in out}) == len(out)


@pytest.mark.parametrize("values", [[18.31, -36.98, 8.91], [0.10, -0.05, 0.0]])
def test_prices_below_zero_need_differences(values):
    rejection = engine().feed(closes(values), NOW)[0]
    assert rejection.reason == "non_positive_price"
    assert 'returns = "difference"' in rejection.detail
    out = engine(returns="difference").feed(closes(values), NOW)
    assert [f.change for f in out] == pytest.approx(np.diff(values))


def test_a_yield_in_basis_points_is_doubted_but_one_near_zero_is_not():
    yields = 4 + np.cumsum(np.random.default_rng(0).normal(0, 0.05, 60))
    assert reasons(engine(returns="difference").feed(closes([*yields, 400]), NOW)) == [
        "suspect_price"
    ]
    assert not reasons(engine(returns="difference").feed(closes([*yields - yields[-1], 0.2]), NOW))


@pytest.mark.parametrize("typo", ["2023-01-21", "2013-02-21"])
def test_a_mistyped_date_does_not_make_the_rest_late(typo):
    prices = closes(walk(30))
    out = engine().feed([*prices[:10], Price("X", typo, close=100), *prices[10:]], NOW)
    assert reasons(out) == ["future"]
    assert forecasts(out) == engine().feed(prices, NOW)


def test_a_long_pause_is_believed_once_the_next_price_follows():
    out = engine().feed(closes([100, 101]) + closes([102, 103], start="2020-01-06"), NOW)
    assert [f.close for f in out] == [101, 102, 103]


def test_impossible_highs_and_lows_cost_no_close():
    bars = [Price("X", day, open=0, high=90, low=110, close=100) for day in weekdays(2)]
    (forecast,) = engine().feed(bars, NOW)
    assert (forecast.open, forecast.high, forecast.close) == (None, None, 100)


def test_weeks_and_months_close_on_their_last_trading_day():
    prices = closes(walk(60), start="2024-01-01")
    subject, closed = engine(bars=["1w", "1mo"]), {}
    for price in prices:
        closed |= {(f.bar, f.time): price.time for f in subject.feed([price], NOW)}
    assert all(time == cause for (_, time), cause in closed.items())
    assert [time for bar, time in closed if bar == "1mo"] == ["2024-02-29"]
    assert [time for bar, time in closed if bar == "1w"] == [p.time for p in prices[9::5]]


def test_a_week_waits_for_a_symbol_that_trades_at_weekends():
    days = np.arange("2024-01-01", "2024-01-22", dtype="datetime64[D]").astype(str).tolist()
    out = engine(bars=["1w"]).feed([Price("X", day, close=100.0) for day in days], NOW)
    assert [f.time for f in out] == ["2024-01-14", "2024-01-21"]


def test_a_crash_outdoes_a_shock_that_is_still_firing():
    prices = walk(100)
    out = engine().feed(closes([*prices, 0.94 * prices[-1], 0.65 * prices[-1]]), NOW)
    assert [a.state for a in alerts(out, "shock")] == ["firing", "resolved", "firing"]


def test_a_model_without_weight_does_not_hold_up_the_others():
    subject = engine(table={"models": {"ewma": {"weight": 0}}})
    last = forecasts(subject.feed(closes(walk(60)), NOW))[-1]
    assert (last.status, last.volatility) == ("ok", last.models["garch"].volatility)
