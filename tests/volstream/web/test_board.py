import math

import msgspec
import pytest

from tests.support.monitoring import rates
from volstream.engine.core import Engine
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.replay.pipeline import wall_clock
from volstream.settings.schema import Settings
from volstream.web.board import ROWS, Board
from volstream.web.track import POINTS


def run(prices, **defaults):
    engine = Engine(Settings({"defaults": {"models": ["ewma"], **defaults}}), "test")
    messages, board = engine.feed(prices, wall_clock()), Board("test")
    board.add(messages)
    return board, engine, messages


def test_breaches_and_losses_told_from_messages_are_those_of_the_engine():
    prices = rates(["EURMXN"], "2020-01-02", "2020-04-09")  # no holiday
    board, engine, _ = run(prices)
    (status,), track = engine.statuses(), board.tracks["EURMXN"]["1d"]
    assert sum(status.breaches.values()) > 0
    assert (track.breaches, track.judged) == (status.breaches, status.judged)
    assert track.detail()["losses"] == pytest.approx(status.losses, rel=1e-5)


def test_a_return_is_drawn_against_the_var_of_the_day_before():
    board, _, messages = run(rates(["EURMXN"], "2018-01-01", "2020-03-09"))
    *_, before, last = (message for message in messages if isinstance(message, Forecast))
    points = board.detail("EURMXN", None)["points"]
    assert len(points["time"]) == POINTS
    assert points["return"][-1] == last.change
    assert points["var_short"][-1] == before.risk[2].var_short < last.change


def test_the_most_unusual_come_first_and_a_search_finds_the_rest():
    forecast = run(rates(["EURUSD"], "2019-01-01", "2019-03-29"))[0].latest("EURUSD", None)
    board = Board("test")
    board.add(msgspec.structs.replace(forecast, symbol=f"S{n}", relative=n) for n in range(1, 200))
    overview = board.overview()
    assert [row["symbol"] for row in overview["rows"]] == [f"S{199 - n}" for n in range(ROWS)]
    assert overview["found"] == 199
    assert [row["symbol"] for row in board.overview("s99")["rows"]] == ["S99"]


def test_an_alert_stays_listed_once_it_is_resolved():
    board, engine, _ = run(rates(["EURCHF"], "2014-12-01", "2015-01-30"))
    listed = {entry["alert"].kind: entry["open"] for entry in board.overview()["alerts"]}
    assert listed["shock"] is False
    assert board.overview()["rows"][0]["firing"] == list(engine.statuses()[0].firing)


def test_old_alerts_of_a_partition_that_is_read_late_push_out_no_new_one():
    board, _, _ = run(rates(["EURCHF"], "2014-12-01", "2015-01-30"))
    newest = board.overview()["alerts"][0]["alert"]
    board.add(msgspec.structs.replace(newest, symbol=f"S{n}", time="2010-01-04") for n in range(99))
    assert board.overview()["alerts"][0]["alert"] is newest
    assert len(board.overview()["alerts"]) < 99


def test_a_repeat_adds_nothing_and_a_history_sent_again_starts_afresh():
    board, _, messages = run(rates(["EURUSD"], "2019-01-01", "2019-01-31"))
    board.add(messages[-1:])
    assert len(board.detail("EURUSD", "1d")["points"]["time"]) == len(messages)
    board.add(messages[:3])
    assert len(board.detail("EURUSD", "1d")["points"]["time"]) == 3


def test_a_provisional_forecast_is_the_latest_and_no_point():
    board, _, messages = run(rates(["EURUSD"], "2019-01-01", "2019-01-31"))
    early = msgspec.structs.replace(messages[-1], time="2019-02-01", provisional=True)
    board.add([early])
    assert board.latest("EURUSD", None) is early
    assert len(board.detail("EURUSD", "1d")["points"]["time"]) == len(messages)


@pytest.mark.parametrize(("returns", "expected"), [("log", False), ("difference", True)])
def test_yields_are_told_from_prices_even_near_one(returns, expected):
    prices = [Price("X", f"2024-03-0{day}", close=1 + math.sin(day) / 1e4) for day in range(4, 9)]
    assert run(prices, returns=returns)[0].detail("X", None)["in_quote_units"] is expected
