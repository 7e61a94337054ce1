"""A book in the stream: closes, positions, ticks, restarts and alerts."""

import math
import random

import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.books import (
    DAILY,
    LAST_DAY,
    YEARS_LATER,
    FedBookStage,
    close_of,
    closes_of,
    correlated,
    ending_at,
    market_of,
    risk_of,
)
from volstream.codecs.json import encode
from volstream.engine.book.definition import MAX_SYMBOLS
from volstream.messages.alert import Alert
from volstream.messages.book import BookRisk
from volstream.messages.factor import FactorPreview
from volstream.times import HOUR, SECOND, parse_time

BOOK = """
currency = "EUR"
universe = ["A", "B", "C", "S*"]
fx.USD = { symbol = "EURUSD", inverted = true }
positions = [
  { symbol = "A", quantity = 1000, group = "core" },
  { symbol = "B", quantity = 500, currency = "USD" },
]
"""
QUIET = "stream.start = 2024-06-27\n" + BOOK
PRICES = ending_at(correlated(["A", "B", "C", "EURUSD"], 130))
CLOSES = closes_of(PRICES)
MONDAY = "2024-07-01"
NOW = parse_time(f"{MONDAY}T23:00")


def risks(messages):
    return [message for message in messages if isinstance(message, BookRisk)]


def alerts(messages, kind):
    return [(m.state, m.severity) for m in messages if isinstance(m, Alert) and m.kind == kind]


def held(risk):
    return {position.id: position.quantity for position in risk.positions}


def started(text=QUIET, closes=CLOSES):
    stage = FedBookStage(text)
    stage.last = risks(stage.feed(closes))[-1]
    return stage


def change(time, snapshot=False, **quantities):
    lines = [{"symbol": symbol, "quantity": quantity} for symbol, quantity in quantities.items()]
    return {"time": time, "snapshot": snapshot, "positions": lines}


def day(time=MONDAY, **closes):
    levels = {"A": 100.0, "B": 100.0, "EURUSD": 100.0} | closes
    return [x if not isinstance(x, float) else close_of(s, time, x) for s, x in levels.items()]


def preview(symbol, clock, move):
    return FactorPreview(
        schema=1,
        id="",
        portfolio="book",
        symbol=symbol,
        time=MONDAY,
        as_of=f"{MONDAY}T{clock}:00Z",
        change=move,
        volatility={1: 2 * DAILY},
    )


def test_every_day_is_published_whatever_the_order_of_symbols_and_with_restarts():
    trades = [change(PRICES.index[80], C=300), change(PRICES.index[100], True, C=-50, A=1)]
    expected = FedBookStage(BOOK).feed([*trades, *CLOSES])
    closing = [risk for risk in risks(expected) if not risk.revision]
    assert [risk.time for risk in closing] == list(PRICES.index)
    assert [closing[n].status for n in (5, 40, 70)] == ["warming_up", "warming_up", "ok"]
    assert [list(held(closing[n])) for n in (79, 80, 100)] == [["A", "B"], [*"ABC"], ["C", "A"]]

    queues = {symbol: [c for c in CLOSES if c.symbol == symbol] for symbol in PRICES}
    order = [close.symbol for close in CLOSES]
    random.Random(0).shuffle(order)
    stage, output = FedBookStage(BOOK), []
    for number, message in enumerate([*trades, *(queues[symbol].pop(0) for symbol in order)]):
        output += stage.feed([message])
        stage = stage.restarted() if number % 37 == 1 else stage

    assert list(map(encode, output)) == list(map(encode, expected))


def test_a_new_position_is_answered_at_once_with_its_history():
    stage = started()

    (risk,) = stage.feed([change(f"{MONDAY}T10:00:00Z", C=700)])

    in_file = started(QUIET.replace("\n]", '\n{ symbol = "C", quantity = 700 }]')).last
    assert (risk.id, risk.revision, risk.status) == (f"book/{LAST_DAY}/1", 1, "ok")
    assert (risk.risk, risk.positions) == (in_file.risk, in_file.positions)


def test_setting_a_position_twice_is_the_same_as_once_also_after_a_crash():
    stage = started()
    first, second = (stage.relayed(change(MONDAY, A=quantity)) for quantity in (1, 2))

    assert [held(risk)["A"] for risk in stage.feed([first, second])] == [1, 2]
    assert stage.restarted().feed([first, second, change(MONDAY, A=2)]) == []


def test_a_changed_line_keeps_its_currency_and_group():
    (risk,) = started().feed([change(MONDAY, A=1, B=200)])

    assert [(p.value, p.group) for p in risk.positions] == [(100, "core"), (200, None)]


def test_the_latest_time_wins_in_any_order():
    changes = [
        change(f"{MONDAY}T09:00", C=9),
        change(f"{MONDAY}T10:00", True, A=10, B=10),
        change(f"{MONDAY}T11:00", A=11),
        change(f"{MONDAY}T12:00", A=0),
        change("2024-07-02T09:00", B=2),
    ]
    for seed in range(6):
        stage = started()
        stage.feed(random.Random(seed).sample(changes, len(changes)))

        assert held(stage.books()[0][0]) == {"B": 2}
        at_close, latest = risks(stage.feed(day(C=100.0), NOW))
        assert (held(at_close), held(latest)) == ({"B": 10}, {"B": 2})


def test_a_flat_book_has_no_risk_and_a_symbol_outside_the_universe_is_named():
    stage = started()

    flat, unknown = stage.feed([change(MONDAY, True), change(MONDAY, A=1, ZZZ=1)])

    assert (flat.status, flat.var, flat.positions) == ("ok", 0, [])
    assert (unknown.status, unknown.reasons) == ("degraded", ["not_in_universe:ZZZ"])
    assert risks(stage.feed(day()))[0].time == MONDAY


def test_a_book_that_starts_empty_answers_its_first_snapshot():
    stage = FedBookStage('currency = "EUR"\nuniverse = ["*"]')
    assert stage.feed(CLOSES) == []

    (risk,) = stage.feed([change("2025-12-31", True, A=10, UNPRICED=1)])

    assert (risk.time, risk.reasons, held(risk)) == (LAST_DAY, ["no_price:UNPRICED"], {"A": 10})


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([{"symbol": "A"}], "exactly one of"),
        ([{"symbol": "A", "quantity": 5}, {"symbol": "C", "value": 1, "currency": "JPY"}], "[fx]"),
        ([{"symbol": "C", "dv01": 5}], "how C is quoted"),
        ([{"symbol": "A", "quantity": 5}] * 2, "the same position"),
        ([{"symbol": f"S{n}", "value": 1} for n in range(MAX_SYMBOLS)], "the limit is 2,500"),
    ],
)
def test_a_bad_message_is_rejected_whole(lines, cause):
    stage = started()

    (rejected,) = stage.feed([{"time": MONDAY, "positions": lines}])

    assert (rejected.reason, rejected.source) == ("bad_position", "p/0")
    assert cause in rejected.detail
    assert held(risks(stage.feed(day()))[0]) == {"A": 1000, "B": 500}


def test_a_missing_close_is_waited_for_and_then_named():
    stage = started()
    assert stage.feed(day()[1:], NOW) + stage.advance(NOW + HOUR // 2) == []

    (risk,) = stage.advance(NOW + 2 * HOUR + SECOND)

    assert (risk.time, risk.stale, risk.status) == (MONDAY, ["A"], "ok")


def test_a_split_and_a_dividend_are_no_loss_and_dated_shares_follow_the_split():
    split = close_of("A", MONDAY, 25.0, adjustment=0.25, split=4)
    dividend = close_of("B", MONDAY, 94.0, adjustment=0.94)
    stage = started("positions_as_of = 2024-06-01\n" + QUIET)

    (risk,) = stage.feed(day(A=split, B=dividend))

    assert (risk.status, held(risk)) == ("ok", {"A": 4000, "B": 500})
    assert risk.profit == pytest.approx(0, abs=1e-6)
    assert risk.var == pytest.approx(stage.last.var, rel=0.05)
    assert held(stage.restarted().feed([change(MONDAY, B=1)])[0])["A"] == 4000
    assert held(stage.feed([change(MONDAY, A=1000)])[0])["A"] == 1000

    (undated,) = started().feed(day(A=split))
    assert (undated.status, undated.reasons) == ("degraded", ["split:A"])


def test_a_suspect_close_degrades_the_book_until_it_is_corrected():
    stage, right = started(), started()
    right.feed(day(A=101.0))

    wrong = risks(stage.feed(day(A=close_of("A", MONDAY, 10_100.0, suspect=True))))
    stage.feed([close_of("A", MONDAY, 101.0, correction=True)])

    assert (wrong[0].status, wrong[0].reasons) == ("degraded", ["suspect_price:A"])
    (after,), (expected,) = (
        risks(each.feed(day("2024-07-02"))) for each in (stage.restarted(), right)
    )
    assert replace(after, previous_var=None) == replace(expected, previous_var=None)


def test_ticks_give_a_provisional_figure_once_every_symbol_has_reported():
    stage = started()
    moves = {"A": math.log(0.97), "B": 0.0, "EURUSD": 0.0}
    first = [preview(symbol, "10:01", move) for symbol, move in moves.items()]

    assert stage.feed(first[:2], NOW) == []
    stage = stage.restarted()
    (risk,) = stage.feed(first[2:] + first, NOW)

    assert (risk.provisional, risk.as_of) == (True, f"{MONDAY}T10:01:00Z")
    assert (risk.profit, risk.value) == pytest.approx((-3000, 97_500))
    assert risk.var == pytest.approx(2 * 0.97 * risk.previous_var, rel=0.05)

    assert stage.feed([preview("A", "10:16", 0.0)], NOW) == []
    assert stage.advance(NOW + 6 * SECOND)[0].profit == 0
    assert not risks(stage.feed(day(), NOW))[0].provisional
    assert not stage.feed([change(MONDAY, A=5)], NOW)[0].provisional


def test_a_limit_alerts_once_escalates_and_resolves():
    limit = 1.05 * started().last.var
    stage = started(f"limits.var = {limit}\n{QUIET}")

    output = stage.feed(change(MONDAY, A=size) for size in (1150, 1160, 3000, 1200, 500))

    assert alerts(output, "book_limit") == [
        *(("firing", "warning"), ("firing", "critical"), ("resolved", "critical"))
    ]


def test_a_loss_beyond_the_var_alerts_on_the_positions_of_the_close_before():
    stage = started()

    output = stage.feed([change(MONDAY, A=1), *day(A=90.0), *day("2024-07-02", A=90.0)])

    assert risks(output)[1].profit == pytest.approx(-10_000)
    assert risks(output)[1].previous_var == stage.last.var
    assert alerts(output, "book_loss") == [("firing", "critical"), ("resolved", "critical")]


def test_correlations_alert_when_they_jump_and_not_before():
    returns = correlated("ABC", 400, 0.1)
    returns.iloc[-25:] = correlated("ABC", 25, 0.95, seed=1)
    lines = ", ".join(f'{{ symbol = "{symbol}", value = 1 }}' for symbol in "ABC")

    output = FedBookStage(f'currency = "EUR"\npositions = [{lines}]').feed(
        closes_of(ending_at(returns))
    )

    (alert,) = (m for m in output if isinstance(m, Alert) and m.kind == "book_correlation")
    assert alert.time > returns.index[-25]


def test_state_is_bounded_and_pruning_changes_no_figure():
    closes = closes_of(ending_at(correlated(["A", "B", "C", "EURUSD"], 2200)))
    pruned = started(closes=closes)
    by_symbol = started(closes=sorted(closes, key=lambda close: close.symbol))

    assert pruned.last == by_symbol.last
    assert replace(pruned.last, profit=None, previous_var=None) == risk_of(QUIET, market_of(closes))
    for stage in (pruned, by_symbol):
        records = [key for key in stage.restarted().stored if key.endswith("/C")]
        assert len(records) * 64 < 2100  # calendar days


def test_a_large_backfill_gives_month_ends():
    stage = FedBookStage('stream.backfill = "month-ends"\n' + BOOK)

    output = risks(stage.feed(CLOSES) + stage.finish(YEARS_LATER))

    assert [risk.time[5:] for risk in output[-3:]] == ["04-30", "05-31", "06-28"]
    assert output[-1].profit is None


def test_damaged_positions_degrade_the_book_until_a_snapshot():
    stage = started()
    stage.feed([change(MONDAY, A=1)])
    stored = stage.restarted().stored
    stored |= {key: b"damaged" for key in stored if "/positions/" in key}

    stage = FedBookStage(QUIET, stored)

    assert [notice.reason for notice in stage.notices] == ["corrupt_state"]
    assert risks(stage.restarted().feed(day()))[0].reasons == ["positions_lost"]
    assert stage.feed([change(MONDAY, True, A=1)])[0].status == "ok"


def test_stored_closes_serve_other_horizons():
    stage = FedBookStage("horizons = [3]\n" + QUIET, started().restarted().stored)

    (risk,) = risks(stage.feed(day()))

    assert list(risk.volatility) == [1, 3, 10]
    assert risk.volatility[3] / risk.volatility[1] == pytest.approx(np.sqrt(3), rel=0.01)
