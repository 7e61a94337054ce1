"""Wrong units and splits without notice leave no mark; true crashes do."""

import math

import numpy as np
import pytest
from arch.data import vix, wti
from msgspec.structs import replace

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
)
from volstream.messages.price import Price

PRICES = walk(400)


def times(factor, first, last=None, prices=PRICES):
    result = prices.copy()
    result[first:last] *= factor
    return closes(result)


def figures(forecast):
    return [forecast.volatility[1], forecast.risk[2].es_long, forecast.risk[-1].var_long]


def clean(prices=PRICES, **settings):
    return forecasts(engine(**settings).feed(closes(prices), NOW))


@pytest.mark.parametrize("factor", [100, 0.01, 1000, 0.1, 2])
@pytest.mark.parametrize("days", [2, 4, 5])
def test_a_wrong_unit_is_degraded_and_then_repaired_when_the_price_returns(factor, days):
    notices = []
    out = engine(notify=notices.append).feed(times(factor, 300, 300 + days), NOW)
    got, right = forecasts(out), clean()
    assert [n for n, f in enumerate(got, 1) if f.status == "degraded"] == [*range(300, 300 + days)]
    for index in (299 + days, -1):
        assert figures(got[index]) == pytest.approx(figures(right[index]), rel=1e-4)
    assert got[299 + days].revised_returns[got[299].time] == pytest.approx(right[299].change)
    late = [a for a in alerts(out, "shock") + alerts(out, "spike") if a.time > got[298 + days].time]
    assert {a.state for a in late if a.time == got[299 + days].time} == {"resolved"}
    assert ["wrong unit" in notice for notice in notices] == [True]


@pytest.mark.parametrize("factor", [1.7, 3.3, 0.6])
def test_one_bad_print_of_any_size_does_not_last(factor):
    got = forecasts(engine().feed(times(factor, 300, 301), NOW))
    assert figures(got[310]) == pytest.approx(figures(clean()[310]), rel=0.1)


@pytest.mark.parametrize("ratio", [1.5, 2, 3, 4, 7, 10, 20, 0.5, 0.1, 1e6, 6.55957, 1936.27])
def test_a_split_or_a_redenomination_without_notice_is_doubted_and_leaves_no_mark(ratio):
    got, right = forecasts(engine().feed(times(1 / ratio, 300), NOW)), clean()
    reason = "possible_split" if ratio < 100 else "possible_wrong_unit"
    assert [f.reasons for f in got[298:305]] == [None, *[[reason]] * 5, None]
    tolerance = (
        1e-4 if ratio * 10 == round(ratio * 10) else 0.1
    )  # an odd ratio hides a day's return
    assert figures(got[304]) == pytest.approx(figures(right[304]), rel=tolerance)


def test_a_wrong_unit_for_a_month_leaves_no_mark_either():
    got = forecasts(engine().feed(times(100, 300, 322), NOW))
    assert figures(got[340]) == pytest.approx(figures(clean()[340]), rel=1e-4)


@pytest.mark.parametrize("is_correction", [True, False])
@pytest.mark.parametrize("days", [1, 4, 50])
def test_a_late_notice_settles_it(is_correction, days):
    stream, subject = times(0.5, 300)[: 300 + days], engine()
    subject.feed(stream, NOW)
    notice = Price("X", stream[300].time, split=2, correction=is_correction)
    (revised,) = forecasts(subject.feed([notice], NOW))
    assert revised.status == "ok"
    assert figures(revised) == pytest.approx(figures(clean()[298 + days]), rel=1e-4)


def test_a_jump_that_was_real_can_be_confirmed():
    stream, subject = times(0.5, 300)[:320], engine()
    subject.feed(stream, NOW)
    revised = subject.feed([Price("X", stream[300].time, split=1, correction=True)], NOW)[0]
    as_received = forecasts(engine(repair_prices=False).feed(stream, NOW))
    assert figures(revised) == figures(as_received[-1])
    assert revised.volatility[1] > 3 * clean()[318].volatility[1]
    assert {f.status for f in as_received[20:]} == {"ok"}


@pytest.mark.parametrize("left", [0.7, 0.6, 0.42])
def test_a_fall_that_is_no_usual_ratio_is_believed(left):
    got = forecasts(engine().feed(times(left, 300), NOW))
    assert {f.status for f in got[20:]} == {"ok"}
    assert got[310].volatility[1] > 3 * clean()[310].volatility[1]


def test_a_halving_with_turmoil_after_it_reaches_the_models_at_once_and_stays():
    prices = PRICES.copy()
    prices[300:] *= 0.5
    prices[301:306] *= [0.85, 0.95, 0.8, 0.9, 0.82]
    prices[306:] *= 0.82
    out = engine().feed(closes(prices), NOW)
    got, as_received = forecasts(out), clean(prices, repair_prices=False)
    assert [f.volatility for f in got] == [f.volatility for f in as_received]
    assert [f.status for f in got[298:301]] == ["ok", "degraded", "ok"]
    assert got[299].time in [a.time for a in alerts(out, "shock") if a.state == "firing"]


def test_the_fall_of_oil_by_a_third_in_1991_is_kept():
    oil = wti.load()["DCOILWTICO"].dropna()["1989":"1991"]
    stream = [Price("X", f"{day:%Y-%m-%d}", close=close) for day, close in oil.items()]
    out = engine().feed(stream, NOW)
    got = {f.time: f for f in forecasts(out)}
    assert got["1991-01-17"].change == pytest.approx(math.log(2 / 3), abs=0.005)
    assert got["1991-01-17"].volatility[1] > 2 * got["1991-01-16"].volatility[1]
    assert "1991-01-17" in [a.time for a in alerts(out, "shock") if a.state == "firing"]
    as_received = forecasts(engine(repair_prices=False).feed(stream, NOW))
    assert [f.volatility for f in got.values()] == [f.volatility for f in as_received]


def test_real_spikes_that_fade_are_kept():
    """The VIX rose by 46% on 2017-05-17, was back in two days, and doubled on 2018-02-05."""
    index = vix.load()["vix"].dropna()
    stream = [Price("X", f"{day:%Y-%m-%d}", close=close) for day, close in index.items()]
    got, as_received = (forecasts(engine(repair_prices=x).feed(stream, NOW)) for x in (True, False))
    assert [f.volatility for f in got] == [f.volatility for f in as_received]


def test_a_halving_after_the_open_is_no_split():
    stream = times(0.5, 300)
    stream[300] = replace(stream[300], open=stream[299].close)
    assert {f.status for f in forecasts(engine().feed(stream, NOW))[20:]} == {"ok"}


@pytest.mark.parametrize("last", [303, None])
def test_a_yield_in_basis_points_is_repaired_or_becomes_the_new_unit(last):
    yields = 4 + np.random.default_rng(0).normal(0, 0.04, 400).cumsum()
    got = forecasts(engine(returns="difference").feed(times(100, 300, last, yields), NOW))
    right = clean(yields if last else 100 * yields, returns="difference")
    assert got[299].status == "degraded"
    assert figures(got[310]) == pytest.approx(figures(right[310]), rel=1e-3)


def test_a_split_inside_a_week_does_not_stay_in_its_range():
    got = forecasts(engine(bars=["1w"]).feed(times(0.25, 302), NOW))
    assert figures(got[-1]) == pytest.approx(figures(clean(bars=["1w"])[-1]), rel=0.1)


def test_provisional_forecasts_are_degraded_too():
    stream = times(0.5, 300)
    tick = Price("X", f"{stream[300].time}T15:00:00Z", price=stream[300].close)
    out = engine().feed([*stream[:300], tick], NOW)
    assert (out[-1].provisional, out[-1].reasons) == (True, ["possible_split"])


def test_restarts_during_the_doubt_change_no_byte():
    stream = times(100, 300, 303)[:310]
    subject = engine()
    out, stored = subject.feed(stream[:295], NOW), {}
    for price in stream[295:]:
        stored, subject = saved(subject, stored), engine()
        subject.restore(stored)
        out += subject.feed([price], NOW)
    assert reasons(out) == ["suspect_price"]
    assert as_bytes(forecasts(out)) == as_bytes(forecasts(engine().feed(stream, NOW)))
