import math

import msgspec
import pytest

from tests.support.engine import Driver
from tests.support.monitoring import rates
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.settings.schema import Settings
from volstream.times import wall_clock
from volstream.web.dashboard_state import ROWS, DashboardState
from volstream.web.series_view import POINTS


def run(prices, **defaults):
    engine = Driver(Settings({"defaults": {"models": ["ewma"], **defaults}}))
    messages, state = engine.feed(prices, wall_clock()), DashboardState("test")
    state.add(messages)
    return state, engine, messages


def test_breaches_and_losses_derived_from_messages_match_the_engine():
    prices = rates(["EURMXN"], "2020-01-02", "2020-04-09")  # no holiday
    state, engine, _ = run(prices)
    (status,), view = engine.statuses(), state.views["EURMXN"]["1d"]
    assert sum(status.breaches.values()) > 0
    assert (view.breaches, view.tested) == (status.breaches, status.judged)
    assert view.detail()["losses"] == pytest.approx(status.losses, rel=1e-5)


def test_a_return_is_drawn_against_the_var_of_the_day_before():
    state, _, messages = run(rates(["EURMXN"], "2018-01-01", "2020-03-09"))
    *_, before, last = (message for message in messages if isinstance(message, Forecast))
    points = state.detail("EURMXN", None)["points"]
    assert len(points["time"]) == POINTS
    assert points["return"][-1] == last.change
    assert points["var_short"][-1] == before.risk[2].var_short < last.change


def test_the_most_unusual_come_first_and_a_search_finds_the_rest():
    forecast = run(rates(["EURUSD"], "2019-01-01", "2019-03-29"))[0].latest("EURUSD", None)
    state = DashboardState("test")
    state.add(msgspec.structs.replace(forecast, symbol=f"S{n}", relative=n) for n in range(1, 200))
    overview = state.overview()
    assert [row["symbol"] for row in overview["rows"]] == [f"S{199 - n}" for n in range(ROWS)]
    assert overview["found"] == 199
    assert [row["symbol"] for row in state.overview("s99")["rows"]] == ["S99"]


def test_an_alert_stays_listed_once_it_is_resolved():
    state, engine, _ = run(rates(["EURCHF"], "2014-12-01", "2015-01-30"))
    listed = {entry["alert"].kind: entry["open"] for entry in state.overview()["alerts"]}
    assert listed["shock"] is False
    assert state.overview()["rows"][0]["firing"] == list(engine.statuses()[0].firing)


def test_old_alerts_that_arrive_late_do_not_evict_newer_ones():
    state, _, _ = run(rates(["EURCHF"], "2014-12-01", "2015-01-30"))
    newest = state.overview()["alerts"][0]["alert"]
    state.add(msgspec.structs.replace(newest, symbol=f"S{n}", time="2010-01-04") for n in range(99))
    assert state.overview()["alerts"][0]["alert"] is newest
    assert len(state.overview()["alerts"]) < 99


def test_a_duplicate_is_ignored_and_a_resent_history_resets_the_series():
    state, _, messages = run(rates(["EURUSD"], "2019-01-01", "2019-01-31"))
    state.add(messages[-1:])
    assert len(state.detail("EURUSD", "1d")["points"]["time"]) == len(messages)
    state.add(messages[:3])
    assert len(state.detail("EURUSD", "1d")["points"]["time"]) == 3


def test_a_provisional_forecast_is_the_latest_but_is_not_charted():
    state, _, messages = run(rates(["EURUSD"], "2019-01-01", "2019-01-31"))
    early = msgspec.structs.replace(messages[-1], time="2019-02-01", provisional=True)
    state.add([early])
    assert state.latest("EURUSD", None) is early
    assert len(state.detail("EURUSD", "1d")["points"]["time"]) == len(messages)


@pytest.mark.parametrize(("returns", "expected"), [("log", False), ("difference", True)])
def test_yields_are_distinguished_from_prices_even_near_one(returns, expected):
    prices = [Price("X", f"2024-03-0{day}", close=1 + math.sin(day) / 1e4) for day in range(4, 9)]
    assert run(prices, returns=returns)[0].detail("X", None)["in_quote_units"] is expected


@pytest.mark.parametrize(("returns", "expected"), [("log", False), ("difference", True)])
def test_units_are_read_from_the_first_forecast_and_inferred_for_older_messages(returns, expected):
    prices = [Price("X", f"2024-03-0{day}", close=1 + math.sin(day) / 1e4) for day in range(4, 9)]
    forecasts = run(prices, returns=returns)[2]
    older = [msgspec.structs.replace(forecast, units=None) for forecast in forecasts]
    for messages in (forecasts[:1], older):
        state = DashboardState("")
        state.add(messages)
        assert state.detail("X", None)["in_quote_units"] is expected


def test_a_revision_replaces_its_point_and_the_breach_of_a_wrong_close():
    prices = rates(["EURMXN"], "2019-01-02", "2019-04-09")
    wrong = [*prices[:-3], msgspec.structs.replace(prices[-3], close=1.2 * prices[-3].close)]
    correction = msgspec.structs.replace(prices[-3], correction=True)

    views = [
        run(each)[0].views["EURMXN"]["1d"] for each in ([*wrong, *prices[-2:], correction], prices)
    ]

    assert views[0].latest.revision == 1
    assert (views[0].breaches, views[0].tested) == (views[1].breaches, views[1].tested)
    for column in ("time", "return"):
        assert views[0].detail()["points"][column] == views[1].detail()["points"][column]
