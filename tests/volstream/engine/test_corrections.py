"""Rewriting the past. The right answer is what the right prices give when they come first."""

import math

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.engine import (
    NOW,
    Driver,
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
from volstream.engine.join.routing import CloseRouter
from volstream.messages.factor import FactorClose
from volstream.messages.price import Price
from volstream.settings.schema import Settings


def figures(forecast):
    risks = [x for risk in forecast.risk for x in msgspec.structs.astuple(risk)]
    return [forecast.close, forecast.change, *forecast.volatility.values(), *risks]


def last(prices, **settings):
    return forecasts(engine(**settings).feed(prices, NOW))[-1]


def scaled(prices, factor, part=slice(None)):
    result = list(prices)
    result[part] = [replace(price, close=price.close * factor) for price in prices[part]]
    return result


def fix(price):
    return replace(price, correction=True)


def reread(subject, prices):
    subject.skip_seen(subject.watermarks())
    return subject.feed(prices, NOW) + subject.end_repeats(NOW)


def bars_of(minutes, count, seed=0):
    """Small bars of a market that is open from 14:00 to 20:00 UTC."""
    a_day, length = 360 // minutes, f"{minutes}m"
    starts = [
        f"{day}T{14 + n * minutes // 60}:{n * minutes % 60:02}:00Z"
        for day in weekdays(count // a_day + 1)
        for n in range(a_day)
    ]
    values = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.002, count).cumsum())
    return [
        Price("X", t, close=x, bar=length) for t, x in zip(starts, values.tolist(), strict=False)
    ]


@pytest.mark.parametrize("back", [1, 2, 7, 19, 40, 299])
def test_a_corrected_close_gives_one_revision_as_if_it_had_come_first(back):
    right, subject = closes(walk(300)), engine(None)
    first = forecasts(subject.feed(scaled(right, 1.15, slice(-back, -back + 1 or None)), NOW))[-1]
    (revised,) = forecasts(subject.feed([fix(right[-back])] * 2, NOW))
    assert (revised.time, revised.revision) == (first.time, 1)
    assert revised.id != first.id
    assert figures(revised) == figures(last(right, models=None))
    assert subject.counts == {"accepted": 301, "duplicate": 1}
    assert subject.feed([right[-1]], NOW) == []


def test_any_order_of_corrections_and_restarts_ends_where_the_right_prices_do():
    random, right = np.random.default_rng(1), closes(walk(400))
    subject, stored, wrong = engine(), {}, set()
    for index, price in enumerate(right):
        is_wrong = index > 0 and random.random() < 0.05
        factor = random.choice([0.5, 0.9, 1.001, 3]) if is_wrong else 1
        subject.feed([replace(price, close=float(price.close * factor))], NOW)
        wrong |= {index} if is_wrong else set()
        while wrong and (random.random() < 0.1 or index == len(right) - 2):
            subject.feed([fix(right[wrong.pop()])], NOW)
        if random.random() < 0.1:
            stored, subject = saved(subject, stored), engine()
            assert subject.restore(stored) == []
    assert not wrong
    assert figures(subject.statuses()[0].forecast) == figures(last(right))
    assert sum(key.startswith("checkpoint/") for key in saved(subject, stored)) <= 2


def test_a_recent_correction_replays_few_bars():
    right, subject = closes(walk(220)), engine()
    subject.feed(right[:200], NOW)
    for price in right[200:]:
        subject.feed([replace(price, close=price.close * 1.01)], NOW)
        subject.changes()
        subject.feed([fix(price)], NOW)
        assert [key for key in subject.changes() if key.startswith("history/")] == [
            "history/1d/1/X"
        ]


def test_revisions_are_counted_and_name_the_returns_that_changed():
    prices, subject = closes(walk(60)), engine()
    subject.feed(prices, NOW)
    out = subject.feed([fix(replace(prices[-5], close=x)) for x in (90.0, 91.0)], NOW)
    assert [f.revision for f in forecasts(out)] == [1, 2]
    changed = forecasts(out)[-1].revised_returns
    assert changed[prices[-5].time] == pytest.approx(math.log(91 / prices[-6].close))
    assert changed[prices[-4].time] == pytest.approx(math.log(prices[-4].close / 91))
    assert forecasts(subject.feed(closes(walk(61))[-1:], NOW))[0].revision == 0


def test_a_correction_beyond_the_log_is_rejected_and_one_within_it_is_close():
    right, subject = closes(walk(3200)), engine()
    subject.feed(scaled(right, 1.2, slice(-900, -899)), NOW)
    (rejection,) = subject.feed([fix(right[100])], NOW)
    assert rejection.reason == "correction_too_old"
    assert right[512].time in rejection.detail
    (revised,) = forecasts(subject.feed([fix(right[-900])], NOW))
    assert figures(revised) == pytest.approx(figures(last(right)), rel=0.01)


def test_a_correction_fills_a_missing_day_and_is_an_ordinary_price_for_a_new_one():
    right, subject = closes(walk(80)), engine()
    subject.feed(right[:70] + right[71:-1], NOW)
    out = forecasts(subject.feed([fix(right[70]), fix(right[-1])], NOW))
    assert [f.revision for f in out] == [1, 0]
    assert figures(out[-1]) == figures(last(right))


def test_alerts_follow_the_corrected_price():
    right, subject = closes(walk(200)), engine()
    raised = subject.feed(scaled(right, 0.8, slice(-1, None)), NOW)
    out = subject.feed([fix(right[-1])], NOW)
    assert [(a.kind, a.state) for a in out[1:]] == [("shock", "resolved"), ("spike", "resolved")]
    again = subject.feed([fix(replace(right[-1], close=right[-1].close * 0.8))], NOW)
    assert [(a.kind, a.state) for a in again[1:]] == [("shock", "firing"), ("spike", "firing")]
    assert alerts(again, "shock")[0].message == alerts(raised, "shock")[-1].message
    assert len({m.id for m in raised + out + again}) == len(raised + out + again)


def test_a_wrong_close_takes_its_stretched_range_with_it():
    right = [replace(p, high=p.close * 1.004, low=p.close * 0.995) for p in closes(walk(100))]
    subject = engine()
    subject.feed(scaled(right, 1.3, slice(-2, -1)), NOW)
    assert figures(subject.feed([fix(right[-2])], NOW)[0]) == figures(last(right))


@pytest.mark.parametrize("back", [1, 5, 30])
@pytest.mark.parametrize("sizes", [["30m"], ["30m", "1d"]])
@pytest.mark.slow
def test_a_corrected_small_bar_reaches_the_longer_bars_that_hold_it(back, sizes):
    right, subject = bars_of(30, 12 * 40 + 18), engine(bars=sizes)
    subject.feed(scaled(right[:-12], 1.05, slice(-back, -back + 1 or None)), NOW)
    out = subject.feed([fix(right[-12 - back]), *right[-12:]], NOW)
    expected = engine(bars=sizes).feed(right, NOW)
    for size in sizes:
        got, wanted = ([f for f in forecasts(o) if f.bar == size][-1] for o in (out, expected))
        assert figures(got) == pytest.approx(figures(wanted), rel=1e-9)


@pytest.mark.parametrize("back", [1, 2, 3, 5])
def test_a_corrected_day_reaches_a_week(back):
    right, subject = closes(walk(303)), engine(bars=["1w"])
    subject.feed(scaled(right[:297], 1.3, slice(-back, -back + 1 or None)), NOW)
    got = forecasts(subject.feed([fix(right[297 - back]), *right[297:]], NOW))[-1]
    expected = last(right, bars=["1w"])
    assert got.change == pytest.approx(expected.change)
    assert got.volatility[1] == pytest.approx(expected.volatility[1], rel=0.1)


def test_a_split_can_be_added_late_and_withdrawn():
    right, subject = closes(walk(120)), engine()
    raw = scaled(right, 0.8, slice(100, None))
    subject.feed(raw, NOW)
    notice = Price("X", right[100].time, split=1.25)
    assert reasons(subject.feed([notice], NOW)) == ["late_split"]
    (revised,) = forecasts(subject.feed([fix(notice), fix(notice), notice], NOW))
    assert figures(revised)[1:] == pytest.approx(figures(last(right))[1:], rel=1e-6)
    (withdrawn,) = forecasts(subject.feed([fix(replace(notice, split=1))], NOW))
    assert figures(withdrawn) == figures(last(raw))


@pytest.mark.parametrize("when", ["with the close", "early", "corrected"])
def test_a_dividend_is_no_return(when):
    prices = closes(walk(60))
    ex_date = Price("X", weekdays(61)[-1], close=prices[-1].close - 6)
    notice = Price("X", ex_date.time, dividend=6)
    stream = {
        "with the close": [*prices, replace(ex_date, dividend=6)],
        "early": [notice, *prices, notice, ex_date, notice],
        "corrected": [*prices, ex_date, fix(notice)],
    }[when]
    out = engine().feed(stream, NOW)
    assert not reasons(out)
    assert forecasts(out)[-1].change == 0


def test_a_dividend_raises_no_shock_on_ticks():
    prices, day = closes(walk(60)), weekdays(61)[-1]
    ticks = [Price("X", f"{day}T15:00:0{n}Z", price=prices[-1].close - 20) for n in range(3)]
    subject = engine()
    subject.feed([*prices, Price("X", day, dividend=20)], NOW)
    out = subject.feed(ticks, NOW) + subject.finish(NOW)
    assert (alerts(out, "shock"), forecasts(out)[-1].change) == ([], 0)


def test_bad_and_late_dividends_are_rejected_but_cost_no_price():
    prices = closes(walk(30))
    out = engine().feed([*prices[:-1], replace(prices[-1], dividend=500)], NOW)
    assert (reasons(out), forecasts(out)[-1].time) == (["bad_dividend"], prices[-1].time)
    late = engine().feed([*prices, Price("X", prices[5].time, dividend=1)], NOW)
    assert reasons(late) == ["late_dividend"]


def test_those_who_follow_the_closes_get_the_corrected_one():
    right, subject = closes(walk(60)), Driver(Settings({"defaults": {"models": ["ewma"]}}))
    subject.stage._listener_for = lambda symbol: CloseRouter(symbol, ["debt"])
    sent = subject.feed(scaled(right, 1.1, slice(50, 51)), NOW) + subject.feed(
        [fix(right[50])], NOW
    )
    factors = [m for m in sent if isinstance(m, FactorClose)]
    assert {m.time: m.close for m in factors} == {p.time: p.close for p in right}
    assert [m.time for m in factors if m.correction] == [price.time for price in right[50:]]
    assert len({m.id for m in factors}) == len(factors)


@pytest.mark.parametrize("factor", [0.1, 0.5, 0.97, 4])
@pytest.mark.parametrize("rows", [300, 30, 3, 2])
def test_a_file_that_was_rescaled_is_rebased(factor, rows):
    if rows == 2 and factor == 0.97:
        factor = 0.8  # one old close that is 3% off may as well have been corrected
    right, notices = closes(walk(300)), []
    subject = engine(notify=notices.append)
    subject.feed(scaled(right[:-1], 1 / factor), NOW)
    out = forecasts(reread(subject, right[-rows:]))
    assert [f.revision for f in out] == [1, 0]
    assert figures(out[-1]) == pytest.approx(figures(last(right)), rel=1e-4)
    assert ["has changed" in notice for notice in notices] == [True]
    assert reread(subject, right[-rows:]) == []


def test_a_file_may_change_add_and_drop_rows():
    right, subject = closes(walk(200)), engine()
    old = scaled(right, 1.2, slice(150, 151))
    subject.feed(old[:100] + old[101:], NOW)
    del right[180]
    (revised,) = forecasts(reread(subject, right))
    assert figures(revised) == figures(last(right))


def test_a_file_may_drop_a_row_after_many_that_are_unchanged():
    right, subject = closes(walk(200)), engine()
    subject.feed(right, NOW)
    del right[198]
    (revised,) = forecasts(reread(subject, right[140:]))
    assert figures(revised) == figures(last(right))


def test_a_few_repeated_rows_drop_nothing_and_noise_changes_nothing():
    prices, subject = closes(walk(100)), engine()
    subject.feed(prices, NOW)
    assert reread(subject, prices[10::20]) == []
    assert reread(subject, scaled(prices, 1 + 2e-7)) == []


def test_a_file_that_holds_its_own_corrections_and_notices_repeats_nothing():
    prices = scaled(closes(walk(100)), 0.5, slice(60, None))
    notice = Price("X", prices[60].time, split=2)
    stream = [notice, *scaled(prices, 1.1, slice(90, 91)), fix(prices[90])]
    subject = engine()
    subject.feed(stream, NOW)
    assert reread(subject, stream) == []
    assert reread(subject, prices) == []  # the notice is kept, although this file lacks it


def test_a_file_that_now_is_adjusted_for_a_split_drops_the_notice():
    right, subject = closes(walk(100)), engine()
    subject.feed([Price("X", right[60].time, split=2), *scaled(right, 2, slice(60))], NOW)
    assert figures(forecasts(reread(subject, right))[-1]) == figures(last(right))


@pytest.mark.parametrize(
    ("right", "sizes"),
    [
        (closes(walk(303)), ["1w"]),
        (bars_of(30, 500), ["30m", "1d"]),
        ([replace(bar, bar=None) for bar in bars_of(30, 500)], ["30m"]),
    ],
)
def test_a_rescaled_file_restates_bars_that_are_still_open(right, sizes):
    subject, plain = engine(bars=sizes), engine(bars=sizes)
    subject.feed(scaled(right[:-6], 2), NOW)
    out, expected = reread(subject, right) + subject.finish(NOW), plain.feed(right, NOW)
    got, wanted = forecasts(out)[-1], forecasts(expected + plain.finish(NOW))[-1]
    assert figures(got) == pytest.approx(figures(wanted), rel=1e-4)


def test_a_restart_between_a_price_and_its_correction_changes_no_byte():
    right = closes(walk(100))
    wrong, undisturbed, first, second = (
        scaled(right, 1.2, slice(-3, -2)),
        engine(),
        engine(),
        engine(),
    )
    undisturbed.feed(wrong, NOW)
    first.feed(wrong, NOW)
    second.restore(saved(first))
    assert as_bytes(second.feed([fix(right[-3])], NOW)) == as_bytes(
        undisturbed.feed([fix(right[-3])], NOW)
    )
