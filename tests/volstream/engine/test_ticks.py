"""Ticks and small bars: gathering, deadlines, provisional forecasts, shocks."""

import math

import msgspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.engine import (
    NOW,
    alerts,
    as_bytes,
    closes,
    engine,
    forecasts,
    reasons,
    records,
    saved,
    walk,
)
from volstream.engine.ingest.fast_path import TickFastPath
from volstream.messages.price import Price
from volstream.times import HOUR, MINUTE, SECOND, parse_time

OPEN = parse_time("2024-03-01T14:30:00Z")


def tick(moment, price, symbol="X"):
    return Price(symbol, moment // 1000 if isinstance(moment, int) else moment, price=float(price))


def random_ticks(count, seed=0, start=OPEN, spacing=2.0):
    random = np.random.default_rng(seed)
    moments = start + 1000 * np.cumsum(random.exponential(1000 * spacing, count).astype(int) + 1)
    prices = 100 * np.exp(np.cumsum(random.normal(0, 1e-4, count)))
    return [tick(int(moment), price) for moment, price in zip(moments, prices, strict=True)]


def whole(subject, prices):
    return subject.feed(prices, NOW) + subject.finish(NOW)


def test_bars_of_several_sizes_match_pandas():
    ticks = random_ticks(5000)
    out = forecasts(whole(engine(bars=["1m", "15m"]), ticks))
    series = pd.Series([t.price for t in ticks], pd.to_datetime([t.time for t in ticks], unit="ms"))
    for bar, rule in (("1m", "1min"), ("15m", "15min")):
        expected = series.resample(rule).ohlc().dropna().iloc[1:]
        own = [f for f in out if f.bar == bar]
        assert [f.time for f in own] == list(expected.index.strftime("%Y-%m-%dT%H:%M:%SZ"))
        assert [[f.open, f.high, f.low, f.close] for f in own] == expected.to_numpy().tolist()


def test_realized_variance_resists_a_bouncing_quote():
    random, seconds = np.random.default_rng(0), np.arange(0, 8 * 86400, 5)
    efficient = np.cumsum(random.normal(0, 0.01 / math.sqrt(17280), len(seconds)))
    noisy = efficient + random.choice([-1e-4, 1e-4], len(seconds))
    start = parse_time("2024-01-01")
    ticks = [
        tick(start + int(s) * SECOND, math.exp(x)) for s, x in zip(seconds, noisy, strict=True)
    ]
    realized = [f.realized_variance for f in forecasts(whole(engine(hours="24/7"), ticks))]
    assert np.mean(realized) == pytest.approx(1e-4, rel=0.15)
    assert np.sum(np.diff(noisy) ** 2) / 8 > 4e-4


@given(st.integers(0, 10_000))
def test_order_within_the_grace_changes_no_bar(seed):
    ticks = random_ticks(300, seed, spacing=1.0)
    delays = np.random.default_rng(seed).uniform(0, 4900, len(ticks))
    shuffled = [ticks[n] for n in np.argsort([t.time for t in ticks] + delays)]
    first, second = (whole(engine(["ewma"], bars=["10s"]), order) for order in (ticks, shuffled))
    assert not reasons(second)
    assert forecasts(first) == forecasts(second)


def test_the_fast_path_and_restarts_change_no_byte(monkeypatch):
    history = closes(walk(60) / walk(60)[-1] * 100, start="2023-12-08")
    ticks = random_ticks(6000, spacing=8.0)
    ticks[3000:] = [msgspec.structs.replace(t, price=t.price * 0.9) for t in ticks[3000:]]
    ticks[4000].price /= 100
    stream, out, stored = history + ticks, [], {}
    for start in range(0, len(stream), 397):
        subject = engine(bars=["5m", "1d"])
        subject.restore(stored)
        subject.fed = start
        out += subject.feed(stream[start : start + 397], NOW)
        stored = saved(subject, stored)
    monkeypatch.setattr(TickFastPath, "add", lambda *_: False)
    expected = engine(bars=["5m", "1d"]).feed(stream, NOW)
    assert as_bytes(out) == as_bytes(expected)
    assert reasons(expected) == ["suspect_price"]
    assert {alert.bar for alert in alerts(expected, "shock")} == {"5m", "1d"}


def test_bad_records_are_refused_one_by_one():
    subject = engine()
    good = {"symbol": "X", "time": "2024-03-01T14:30:00Z", "price": 17.05}
    values = [good, b'{"symbol": "X', None, good | {"price": "abc"}, good | {"time": 1709303401}]
    out = subject.process(records(values), NOW)
    assert [(m.reason, m.offset) for m in out] == [("bad_json", 1), ("empty", 2), ("bad_field", 3)]
    assert out[0].original == '{"symbol": "X'
    assert subject.counts == {"accepted": 2, "rejected": 3}


def test_late_and_far_future_ticks_disturb_no_other():
    times = ["03-01T10:00:01", "03-01T10:00:03", "03-01T10:00:02", "02-29T10:00:00"]
    ticks = [tick(f"2024-{time}Z", 100 + n) for n, time in enumerate(times)]
    ticks += [tick("2099-01-01T00:00:00Z", 104), tick("2024-03-01T10:00:04Z", 105)]
    out = whole(engine(bars=["1s"]), ticks)
    assert reasons(out) == ["late", "future"]
    assert [f.close for f in forecasts(out)] == [102, 101, 105]


@pytest.mark.parametrize("offsets", [(-3, -2, 600, -1, 0), (3000, -1, 0)])
def test_a_live_tick_some_minutes_ahead_does_not_make_the_rest_late(offsets):
    ticks = [tick(NOW + seconds * SECOND, 100) for seconds in offsets]
    assert reasons(engine(bars=["1s"]).feed(ticks, NOW)) == ["future"]


def test_fridays_bar_closes_by_its_deadline_in_silence():
    subject, last = engine(hours="XNYS"), parse_time("2024-03-01T15:59:00-05:00")
    subject.feed([Price("X", "2024-02-29", close=100), tick(last, 101)], last)
    assert subject.advance(last + 2 * MINUTE - 1) == []
    (forecast,) = subject.advance(last + 2 * MINUTE)
    assert (forecast.time, forecast.close) == ("2024-03-01", 101)
    assert reasons(subject.feed([tick(last + SECOND, 102)], last + HOUR)) == ["late"]
    assert "models/1d/X" in subject.changes()


def test_a_delayed_feed_gets_as_much_longer():
    subject, delay = engine(bars=["1m"]), 15 * MINUTE
    subject.feed(
        [tick(OPEN - SECOND, 100), tick(OPEN + 10 * SECOND, 101)], OPEN + delay + 10 * SECOND
    )
    assert subject.advance(OPEN + delay + 64 * SECOND) == []
    assert len(subject.advance(OPEN + delay + 65 * SECOND)) == 1


def test_no_bar_closes_early_while_a_backfill_goes_on():
    subject = engine(bars=["1h"])
    subject.feed([tick(OPEN - HOUR, 100), tick(OPEN, 101)], NOW)
    for seconds in range(10, 100, 10):
        subject.feed([tick(OPEN + seconds, 50, "BUSY")], NOW + seconds * SECOND)
        assert subject.advance(NOW + (seconds + 9) * SECOND) == []
    assert [f.symbol for f in subject.advance(NOW + 120 * SECOND)] == ["X"]


def warm_daily(**settings):
    subject = engine(None, **settings)
    last = forecasts(subject.feed(closes(walk(300), start="2023-01-06"), NOW))[-1]
    assert last.time == "2024-02-29"
    return subject, last


def test_provisional_forecasts_keep_their_pace_and_leave_no_trace():
    (subject, last), (quiet, _) = warm_daily(), warm_daily(provisional_every="never")
    ticks = [tick(OPEN + n * MINUTE, last.close * (1 + n / 3000)) for n in range(60)]
    out = subject.feed(ticks, NOW)
    assert [f.as_of[11:16] for f in out] == ["14:30", "14:45", "15:00", "15:15"]
    assert all(f.provisional and f.time == "2024-03-01" and f.status == "ok" for f in out)
    assert len({f.id for f in out}) == 4
    assert out[-1].models["ewma"].volatility[1] > out[0].models["ewma"].volatility[1]
    assert quiet.feed(ticks, NOW) == []
    assert subject.finish(NOW) == quiet.finish(NOW)


def test_a_sudden_move_raises_its_shock_at_its_own_tick():
    subject, last = warm_daily()
    subject.feed([tick(OPEN, last.close)], NOW)
    shock, preview = subject.feed([tick(OPEN + SECOND, 0.9 * last.close)], NOW)
    assert (shock.kind, shock.state, shock.time) == ("shock", "firing", "2024-03-01T14:30:01Z")
    assert preview.volatility[1] > 1.5 * last.volatility[1]
    assert not alerts(whole(subject, [tick(OPEN + 2 * SECOND, 0.89 * last.close)]), "shock")


@pytest.mark.parametrize("prints", [[0.01, 0.01, 0.01], [0.2]])
def test_bad_ticks_do_not_poison_the_next_forecast(prints):
    def forecast_after(factors):
        subject, last = warm_daily()
        ticks = [tick(OPEN + n * SECOND, x * last.close) for n, x in enumerate([1, *factors, 1])]
        return forecasts(whole(subject, ticks))[-1].volatility

    assert forecast_after(prints) == forecast_after([])


def test_a_lasting_collapse_in_ticks_gets_through():
    subject, last = warm_daily()
    ticks = [tick(OPEN + n * SECOND, x * last.close) for n, x in enumerate([1] + [0.02] * 4)]
    assert alerts(subject.feed(ticks, NOW), "shock")[0].time == "2024-03-01T14:30:01Z"


def test_a_late_split_notice_does_not_cost_the_close_that_carries_it():
    prices = [Price("X", "2024-02-29", close=100), tick(OPEN, 50)]
    out = engine().feed([*prices, Price("X", "2024-03-01", close=51, split=2)], NOW)
    assert (reasons(out), forecasts(out)[0].close) == (["late_split"], 51)


def test_the_official_close_ends_a_day_of_ticks():
    subject, last = warm_daily()
    subject.feed([tick(OPEN, last.close), tick(OPEN + HOUR, 1.01 * last.close)], NOW)
    (day,) = forecasts(subject.feed([Price("X", "2024-03-01", close=last.close)], NOW))
    assert (day.high, day.close) == (1.01 * last.close, last.close)


@pytest.mark.parametrize(
    ("bid", "ask", "expected"),
    [(0, 17.1, "one_sided_quote"), (17.1, None, "one_sided_quote"), (17.2, 17.1, "crossed_quote")],
)
def test_a_quote_without_a_mid_is_refused(bid, ask, expected):
    quotes = [Price("X", 1709303400 + n, bid=17.0, ask=17.5) for n in (0, 2)]
    quotes.insert(1, Price("X", 1709303401, bid=bid, ask=ask))
    out = whole(engine(bars=["1s"]), quotes)
    assert reasons(out) == [expected]
    assert forecasts(out)[0].close == 17.25


def test_a_small_bar_that_states_its_length_closes_at_once():
    bars = [
        Price("X", (OPEN + 5 * n * MINUTE) // 1000, close=100.0 + n, bar="5m") for n in range(2)
    ]
    assert [f.time for f in engine(bars=["5m"]).feed(bars, NOW)] == ["2024-03-01T14:35:00Z"]
    assert reasons(engine(bars=["1m"]).feed(bars, NOW)) == ["bar_too_long"] * 2


@pytest.mark.parametrize("hours", ["XNYS", "weekdays"])
def test_a_night_is_not_read_as_one_bars_return(hours):
    friday = random_ticks(10_000, spacing=2.0)
    monday = random_ticks(1000, 1, OPEN + 72 * HOUR)

    def first_of_monday(jump):
        scale = jump * friday[-1].price / monday[0].price
        moved = [msgspec.structs.replace(t, price=t.price * scale) for t in monday]
        out = forecasts(whole(engine(bars=["5m"], hours=hours), friday + moved))
        return next(f for f in out if f.time.startswith("2024-03-04"))

    calm, gapped = first_of_monday(1.0), first_of_monday(1.02)
    assert gapped.gap == pytest.approx(math.log(1.02))
    assert gapped.change == pytest.approx(math.log(gapped.close / gapped.open))
    assert gapped.volatility == pytest.approx(calm.volatility)


def test_a_split_between_two_days_of_ticks_is_no_return():
    notice = Price("X", "2024-03-04", split=4)
    ticks = [tick(OPEN, 400), tick(OPEN + HOUR, 404), notice, tick(OPEN + 72 * HOUR, 101)]
    assert [f.change for f in whole(engine(), ticks)] == [0]
