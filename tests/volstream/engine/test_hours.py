import math

import exchange_calendars
import numpy as np
import pytest

from tests.support.engine import NOW, closes, engine, forecasts, reasons, walk
from volstream.engine.clock.grid import Grid
from volstream.engine.clock.hours import trading_hours
from volstream.messages.price import Price
from volstream.settings.durations import parse_bar_size
from volstream.times import DAY, HOUR, parse_time, to_date


def day_of(hours, time, timezone=None):
    day = trading_hours(hours, timezone).day_of(parse_time(time))
    return day and to_date(day).isoformat()


@pytest.mark.parametrize(
    ("hours", "time", "day"),
    [
        ("fx", "2024-03-07T21:59:59Z", "2024-03-07"),
        ("fx", "2024-03-07T22:00:00Z", "2024-03-08"),
        ("fx", "2024-03-09T12:00:00Z", None),
        ("fx", "2024-03-10T21:00:00Z", "2024-03-11"),  # New York's clocks changed that morning
        ("XNYS", "2024-03-08T14:29:59Z", None),
        ("XNYS", "2024-03-11T13:30:00Z", "2024-03-11"),
        ("XNYS", "2024-07-04T15:00:00Z", None),
        ("XNYS", "2024-11-29T18:00:00Z", None),  # closes at 13:00 after Thanksgiving
        ("XNYS", "2060-03-01T15:00:00Z", "2060-03-01"),
        ("XASX", "2024-01-07T23:30:00Z", "2024-01-08"),
        ("24/7", "2024-03-09T23:59:59Z", "2024-03-09"),
        ("weekdays", "2024-03-09T12:00:00Z", "2024-03-09"),
    ],
)
def test_the_trading_day_of_a_moment(hours, time, day):
    assert day_of(hours, time) == day


def test_a_day_with_a_clock_change_has_23_hours():
    opens, closes = trading_hours("24/7", "Europe/Madrid").session(parse_time("2024-03-31") // DAY)
    assert (opens, closes - opens) == (parse_time("2024-03-30T23:00Z"), 23 * HOUR)


def test_trading_days_are_counted_as_the_libraries_count_them():
    first, last = parse_time("2019-12-31") // DAY, parse_time("2024-12-31") // DAY
    plain, exchange = trading_hours("weekdays", None), trading_hours("XNYS", None)
    assert plain.count_through(last) - plain.count_through(first) == np.busday_count(
        "2020-01-01", "2025-01-01"
    )
    sessions = exchange_calendars.get_calendar("XNYS", "2020-01-01", "2024-12-31").sessions
    assert exchange.count_through(last) - exchange.count_through(first) == len(sessions)


@pytest.mark.parametrize(
    ("hours", "bar", "count"),
    [("24/7", "1h", 8760), ("fx", "1d", 260), ("XNYS", "5m", 251 * 78), ("XHKG", "30m", 246 * 11)],
)
def test_bars_in_a_year(hours, bar, count):
    grid = Grid(parse_bar_size(bar), trading_hours(hours, None))
    assert grid.bars_a_year == pytest.approx(count, rel=0.01)


def test_hours_follow_the_symbols_pattern():
    subject = engine(table={"symbols": {"BTC*": {"hours": "24/7"}}})
    for symbol, days in (("BTCUSD", 365), ("ACME", 252)):
        last = forecasts(subject.feed(closes(walk(40), symbol), NOW))[-1]
        assert last.annualized[1] == pytest.approx(last.volatility[1] * math.sqrt(days))


@pytest.mark.parametrize(("clock", "bar"), [("T16:00:00-05:00", None), ("T00:00:00Z", "1d")])
def test_a_days_close_may_be_stamped_at_the_bell_or_at_midnight(clock, bar):
    prices = [Price("X", f"2024-01-0{day}{clock}", close=100, bar=bar) for day in (8, 9)]
    assert [f.time for f in engine(hours="XNYS").feed(prices, NOW)] == ["2024-01-09"]


def test_a_time_without_a_zone_is_the_markets_own_and_closed_hours_are_refused():
    ticks = [Price("X", f"2024-03-01 {time}", price=100) for time in ("08:00", "09:30", "09:36")]
    subject = engine(hours="XNYS", bars=["5m"])
    out = subject.feed(ticks, NOW) + subject.finish(NOW)
    assert reasons(out) == ["market_closed"]
    assert forecasts(out)[0].time == "2024-03-01T14:35:00Z"
