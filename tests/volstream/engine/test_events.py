"""Scheduled events and implied volatility in the price stage."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.engine import (
    NOW,
    alerts,
    as_bytes,
    closes,
    engine,
    forecasts,
    garch_returns,
    reasons,
    saved,
    weekdays,
)
from volstream.engine.forecasting.bar_log import read_histories
from volstream.messages.price import Price
from volstream.replay import parallel
from volstream.replay.pipeline import Replay
from volstream.settings.schema import Settings

DAYS = weekdays(2000)


def event(index, kind="earnings", symbol="X", **fields):
    return Price(symbol, DAYS[index], event=kind, **fields)


def listed(*indices, kind="earnings", symbol="X"):
    return {"events": [{"date": DAYS[n], "symbol": symbol, "event": kind} for n in indices]}


def prices(count, jumps=None, symbol="X", implied=False, seed=0):
    returns = garch_returns(count, seed)
    recent = np.sqrt(np.convolve(returns**2, np.ones(10) / 10)[:count] * 252) + 0.05
    for index, size in (jumps or {}).items():
        returns[index] += size
    result = closes(100 * np.exp(returns.cumsum()), symbol)
    for price, value in zip(result, recent.tolist() if implied else (), strict=False):
        price.implied_volatility = value
    return result


def run(messages, **settings):
    return engine(**settings).feed(messages, NOW)


def by_time(messages):
    return {forecast.time: forecast for forecast in forecasts(messages)}


def unrevised(forecast):
    return replace(forecast, id="", revision=0, revised_returns=None)


def test_an_event_enters_each_horizon_that_holds_it_and_the_risk():
    plain, made = by_time(run(prices(200))), by_time(run([event(150), *prices(200)]))
    assert made[DAYS[127]] == plain[DAYS[127]]
    assert plain[DAYS[149]].events == []
    for bars in (1, 2, 5, 6, 22):
        own, other = made[DAYS[150 - bars]], plain[DAYS[150 - bars]]
        assert [(e.event, e.time, e.bars) for e in own.events] == [("earnings", DAYS[150], bars)]
        usual_day = other.volatility[1] ** 2 / other.relative
        for horizon, volatility in own.volatility.items():
            added = 3 * usual_day * ((bars <= horizon) + (bars < horizon))
            assert volatility**2 == pytest.approx(other.volatility[horizon] ** 2 + added)
            assert own.event_volatility[horizon] ** 2 == pytest.approx(added)
        for risk, before in zip(own.risk, other.risk, strict=True):
            growth = own.volatility[risk.horizon] / other.volatility[risk.horizon]
            assert risk.es_long == pytest.approx(growth * before.es_long)
    assert made[DAYS[150]].events == []
    assert made[DAYS[150]].event_volatility[1] > 0  # the report may have come after the close
    assert made[DAYS[151]].event_volatility is None


def test_the_size_and_the_bar_of_a_kind_are_learned():
    dates, rng = range(40, 1900, 20), np.random.default_rng(1)
    jumps = {date + 1: 0.05 * rng.standard_normal() for date in dates}
    made = by_time(run(prices(1900, jumps), table=listed(*dates, kind="vote")))
    late = list(dates)[50:]
    assert np.mean([made[DAYS[n]].event_volatility[1] for n in late]) == pytest.approx(
        0.05, rel=0.25
    )
    assert np.mean([made[DAYS[n - 1]].event_volatility[1] for n in late]) < 0.005
    assert np.mean([made[DAYS[n + 2]].volatility[1] for n in late]) == pytest.approx(0.01, rel=0.2)


def test_an_event_is_no_shock_and_its_approach_no_spike():
    history = prices(200, {150: -0.06})
    assert [alert.time for alert in alerts(run(history), "shock")][-2] == DAYS[150]
    messages = run([event(150), *history])
    assert (
        by_time(messages)[DAYS[149]].volatility[1]
        > 1.6 * by_time(run(history))[DAYS[149]].volatility[1]
    )
    assert not [
        a for kind in ("shock", "spike") for a in alerts(messages, kind) if a.time > DAYS[140]
    ]
    assert alerts(run([event(150), *prices(200, {150: -0.2})]), "shock")[-2].time == DAYS[150]


@pytest.mark.parametrize(
    ("symbol", "kind", "is_split"), [("X", "trial", False), ("*", "fed", True)]
)
def test_a_halving_on_the_symbols_own_event_is_no_split(symbol, kind, is_split):
    made = forecasts(run([event(150, kind, symbol), *prices(170, {150: -math.log(2)})]))
    assert any(forecast.reasons == ["possible_split"] for forecast in made) == is_split
    assert any(forecast.revised_returns for forecast in made) == is_split


def test_settings_messages_and_patterns_give_the_same_bytes():
    expected = as_bytes(run(prices(200), table=listed(60, 150)))
    assert expected != as_bytes(run(prices(200)))
    assert as_bytes(run(prices(200), table=listed(60, 150, symbol="*"))) == expected
    for name in ("X", "[WX]"):
        first, second = event(60, " Earnings", name), event(150, symbol=name)
        history = prices(200)
        other = event(100, symbol="Y*")
        assert as_bytes(run([first, other, *history[:90], second, *history[90:]])) == expected


def test_events_are_moved_and_cancelled_from_the_next_forecast_on():
    history = prices(200)
    move, cancel = event(160, moved_from=DAYS[150]), event(160, cancelled=True)
    messages = [*history[:140], move, move, *history[140:155], cancel, *history[155:]]
    made = by_time(run(messages, table=listed(150, symbol="*")))
    named = {n: [e.time for e in made[DAYS[n]].events] for n in (139, 140, 154, 155)}
    assert named == {139: [DAYS[150]], 140: [DAYS[160]], 154: [DAYS[160]], 155: []}
    assert made[DAYS[199]] == by_time(run(history))[DAYS[199]]


def changing_calendar(history):
    return [
        *(event(n, "fed", "*") for n in range(30, 330, 30)),
        event(100),
        *history[:90],
        event(104, moved_from=DAYS[100]),
        *history[90:270],
        event(285),
        event(270, "fed", cancelled=True),
        *history[270:290],
        event(305, "vote", "X*"),
        *history[290:],
    ]


@pytest.mark.parametrize("back", [2, 15, 250])
def test_a_correction_replays_what_each_bar_knew(back):
    right = prices(300, {104: 0.05, 286: -0.04}, implied=True)
    wrong = list(right)
    wrong[-back] = replace(right[-back], close=1.1 * right[-back].close, implied_volatility=0.9)
    subject, fresh = engine(), engine()
    subject.feed(changing_calendar(wrong), NOW)
    (revised,) = forecasts(subject.feed([replace(right[-back], correction=True)], NOW))
    assert unrevised(revised) == unrevised(forecasts(fresh.feed(changing_calendar(right), NOW))[-1])
    assert subject.statuses()[0].breaches == fresh.statuses()[0].breaches


def test_a_restart_at_any_message_continues_bit_for_bit():
    messages = changing_calendar(prices(320, {104: 0.05}, implied=True))
    output, stored = [], {}
    for start in range(0, len(messages), 7):
        subject = engine()
        assert subject.restore(stored) == []
        output += subject.feed(messages[start : start + 7], NOW)
        stored = saved(subject, stored)
    assert as_bytes(output) == as_bytes(run(messages))
    assert "calendar/X" not in stored  # nothing is ahead


def test_a_file_that_is_read_again_may_add_implied_volatility():
    subject, full = engine(table=listed(100)), prices(300, implied=True)
    plain = forecasts(subject.feed(prices(300), NOW))[-1]
    subject.skip_seen(subject.watermarks())
    (revised,) = forecasts(subject.feed([event(50), *full], NOW) + subject.end_repeats(NOW))
    assert unrevised(revised) == unrevised(forecasts(run(full, table=listed(100)))[-1])
    assert revised.volatility != plain.volatility


def test_a_changed_calendar_file_changes_only_what_is_ahead():
    history, first = prices(220, {100: 0.05}), engine(table=listed(100, 205))
    first.feed(history[:200], NOW)
    second = engine(table=listed(210))
    second.restore(saved(first))
    second.feed(
        [replace(history[20], close=x, correction=True) for x in (90, history[20].close)], NOW
    )
    expected = forecasts(run(history, table=listed(100, 210)))[-20:]
    assert forecasts(second.feed(history[200:], NOW)) == expected


def test_a_warm_up_sees_the_returns_without_their_events():
    history, first = prices(200, {100: 0.08}), engine(["ewma"], listed(100))
    first.feed(history[:110], NOW)
    second = engine(["ewma", "har"], listed(100))
    second.restore(stored := saved(first))
    (bars,) = read_histories(stored, Settings()).values()
    assert abs(bars[99].change) < 0.6 * abs(math.log(history[100].close / history[99].close))
    warm = forecasts(second.feed(history[110:111], NOW))[-1].models["har"].volatility
    always, blind = (
        forecasts(run(history[:111], models=["ewma", "har"], table=table))[-1].models["har"]
        for table in (listed(100), None)
    )
    assert warm == pytest.approx(always.volatility, rel=0.01)
    assert warm != pytest.approx(blind.volatility, rel=0.05)


def test_an_event_that_has_passed_needs_a_correction():
    history, subject = prices(200, {195: 0.06}), engine()
    subject.feed(history, NOW)
    assert reasons(subject.feed([event(195)], NOW)) == ["late_event"]
    (revised,) = forecasts(subject.feed([event(195, correction=True)] * 2 + [event(195)], NOW))
    assert revised.revision == 1
    assert unrevised(revised) == unrevised(forecasts(run([event(195), *history]))[-1])
    (withdrawn,) = forecasts(subject.feed([event(195, cancelled=True, correction=True)], NOW))
    assert withdrawn.volatility == forecasts(run(history))[-1].volatility
    (tomorrow,) = forecasts(subject.feed([event(200, correction=True)], NOW))
    assert [(e.time, e.bars) for e in tomorrow.events] == [(DAYS[200], 1)]


def test_an_event_on_a_holiday_waits_for_the_next_bar_with_trading():
    history = prices(160, {151: 0.06})
    without_row = [*history[:150], *history[151:]]
    assert not [a for a in alerts(run([event(150), *without_row]), "shock") if a.time > DAYS[140]]
    made = by_time(run([Price("X", "2013-07-05", event="earnings"), *history[:127]], hours="XNYS"))
    assert [e.bars for e in made["2013-07-02"].events] == [2]  # July 4 is no bar


def test_weeks_hold_both_parts_of_an_event():
    made = forecasts(run([event(302), *prices(400)], bars=["1w"]))
    (before,) = [f for f in made if [e.bars for e in f.events] == [1]]
    assert before.time == DAYS[299]
    usual_day = (
        (before.volatility[1] ** 2 - before.event_volatility[1] ** 2) / before.relative * 52 / 252
    )
    assert before.event_volatility[1] ** 2 == pytest.approx(6 * usual_day)


def half_hours(count, jump_at):
    returns = np.random.default_rng(0).normal(0, 0.002, count)
    returns[jump_at] = 0.03
    times = [
        f"{DAYS[n // 13]}T{9 + (n % 13 + 1) // 2:02}:{(n % 13 + 1) % 2 * 30:02}:00-05:00"
        for n in range(count)
    ]
    values = (100 * np.exp(returns.cumsum())).tolist()
    return [Price("X", t, close=x, bar="30m") for t, x in zip(times, values, strict=True)]


@pytest.mark.parametrize(
    ("time", "index"),
    [("T14:00:00-05:00", 9), ("T16:30:00-05:00", 13), ("", 0)],
    ids=["in a session", "after the close", "without a time"],
)
def test_an_intraday_event_falls_on_the_bar_of_its_time(time, index):
    at, settings = 8 * 13 + index, {"bars": ["30m"], "hours": "XNYS"}
    history = half_hours(140, at)
    messages = run([Price("X", DAYS[8] + time, event="earnings"), *history], **settings)
    made = forecasts(messages)  # the first is that of the second bar
    assert [e.bars for f in made[at - 24 : at] for e in f.events] == list(range(22, 0, -1))
    assert made[at - 2].volatility[1] > 4 * made[at - 3].volatility[1]
    assert not alerts(messages, "shock")
    assert made[at + 1].relative < 1.6


def test_an_event_announced_inside_a_bar_explains_its_ticks():
    ticks = [
        Price("X", f"{DAYS[100]}T10:0{n}:00Z", price=prices(100)[-1].close * x)
        for n, x in enumerate([1, 1, 0.94])
    ]
    assert alerts(run([*prices(100), *ticks]), "shock")[-1].time.startswith(DAYS[100])
    messages = run([*prices(100), *ticks[:2], event(100), ticks[2]])
    assert not [alert for alert in alerts(messages, "shock") if alert.time >= DAYS[100]]


def test_bad_events_are_rejected_and_an_event_beside_a_price_is_ignored():
    bad = [
        Price("X", "soon", event="a"),
        event(1, ""),
        event(1, "a" * 65),
        event(1, moved_from="x"),
    ]
    assert reasons(run([*bad, event(1, symbol=" ")])) == ["bad_event"] * 4 + ["bad_symbol"]
    marked = [replace(price, event="kline") for price in prices(60)]
    assert as_bytes(run(marked)) == as_bytes(run(prices(60)))
    subject = engine(table={"max_symbols": 1})
    assert reasons(subject.feed([event(1), event(1, symbol="Y")], NOW)) == ["too_many_symbols"]
    assert list(saved(subject)) == ["calendar/X"]


def test_implied_volatility_in_percent_is_converted_with_a_notice():
    decimal, notices = prices(400, implied=True), []
    percent = [replace(p, implied_volatility=100 * p.implied_volatility) for p in decimal]
    own, expected = (forecasts(run(p, notify=notices.append))[-1] for p in (percent, decimal))
    assert own.volatility == pytest.approx(expected.volatility)
    assert own.implied_volatility == pytest.approx(decimal[-1].implied_volatility)
    assert own.volatility[5] != pytest.approx(forecasts(run(prices(400)))[-1].volatility[5], 1e-3)
    assert ["taken for a percentage" in notice for notice in notices] == [True]


def test_an_impossible_implied_volatility_is_left_out():
    values = [0, -0.2, math.nan, math.inf] * 15
    history = [replace(p, implied_volatility=x) for p, x in zip(prices(60), values, strict=True)]
    assert as_bytes(run(history)) == as_bytes(run(prices(60)))


def test_several_processes_give_the_bytes_of_one(monkeypatch):
    monkeypatch.setattr(parallel, "_MESSAGES_BEFORE_FORKING", 30)
    monkeypatch.setattr(parallel, "_MESSAGES_BEFORE_SPAWNING", 30)
    rows = zip(*(prices(90, symbol=name, seed=n) for n, name in enumerate("CBA")), strict=True)
    history = [price for row in rows for price in row]
    late = [event(50, "vote", "*", correction=True), Price("*", "soon", event="a")]
    messages = [
        event(70, symbol="*"),
        *history[:180],
        *late,
        *history[180:],
        *prices(80, symbol="D"),
    ]
    settings = Settings({"defaults": {"models": ["ewma"]}} | listed(65, symbol="[AB]"))

    def output(processes):
        with Replay(settings, processes=processes) as replay:
            batches = [messages[n : n + 20] for n in range(0, len(messages), 20)]
            return [message for batch in replay.run(batches) for message in batch]

    assert as_bytes(output(2)) == as_bytes(one := output(1))
    assert [f.symbol for f in forecasts(one) if f.revision] == ["A", "B", "C"]
    assert any(f.events for f in forecasts(one) if f.symbol == "D")
