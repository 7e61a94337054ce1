import math
import random
import zlib
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from tests.support.debt import car_of, factor_closes, flat, portfolio_from, walk, weekdays
from volstream.codecs.books import decode_factors
from volstream.codecs.json import encode
from volstream.engine.car.stage import CarStage
from volstream.engine.records import FORMAT
from volstream.errors import UserError
from volstream.messages.alert import Alert
from volstream.messages.car import Car
from volstream.messages.envelope import Envelope
from volstream.settings.schema import Settings
from volstream.times import DAY, HOUR, MINUTE, SECOND, parse_time
from volstream.topology import Topology

BOOK = """
currency = "MXN"
scenarios = { paths = 200, history_months = 12 }
fx = { USD = "USDMXN", EUR = "EURMXN" }
rates.bank = { symbol = "BANK", quoted_in = "percent" }
debt = [
  {kind="fixed", currency="USD", amount=1000, rate="5%", matures=2040-01-01},
  {kind="fixed", currency="EUR", amount=1000, rate="5%", matures=2040-01-01},
  {kind="floating", amount=1000, reference="bank", matures=2040-01-01},
]
"""
SPAN = ("2017-06-01", "2018-12-12")
MONTHLY = {day[:8] + "01": rate for day, rate in walk(8, 0.01, 3, *SPAN).items()}
HISTORIES = {
    "USDMXN": walk(20, 0.007, 1, *SPAN),
    "EURMXN": walk(23, 0.007, 2, *SPAN),
    "BANK": MONTHLY,
}
YEARS_LATER = parse_time("2026-01-01")
THAT_EVENING = parse_time("2018-12-12T22:00")


class FedCarStage(CarStage):
    def feed(self, closes, now):
        self.now = now
        return self.process([Envelope(close, "test", 0) for close in closes], now)

    def finish(self, now=None):
        return super().finish(now or getattr(self, "now", YEARS_LATER))


def new_stage(text=BOOK):
    return FedCarStage([portfolio_from(text)], "portfolio.factors/0")


def decoded(values):
    return decode_factors([SimpleNamespace(offset=7, value=value) for value in values], "test")


def in_order(histories=HISTORIES):
    closes = [close for name, series in histories.items() for close in factor_closes(name, series)]
    return sorted(closes, key=lambda close: close.time)


def replayed(histories=HISTORIES, text=BOOK, now=YEARS_LATER):
    stage = new_stage(text)
    return stage.feed(in_order(histories), now) + stage.finish()


def close(stage, symbol, time, level=20.0):
    return stage.feed(factor_closes(symbol, {time[:10]: level}), parse_time(time))


def caught_up(text=BOOK):
    stage = new_stage(text)
    stage.feed(in_order(), THAT_EVENING)
    return stage


def test_routes_and_rates():
    portfolios = [portfolio_from(BOOK), portfolio_from('name = "other"' + BOOK)]
    topology = Topology(Settings(), portfolios=portfolios)
    for symbol in HISTORIES:
        assert topology.subscribers(symbol) == ["book", "other"]
        assert (topology.settings_for(symbol).returns == "difference") == (symbol == "BANK")
    assert topology.subscribers("AAPL") == []


def test_a_backfill_values_month_ends_and_its_last_day():
    cars = replayed()
    assert [car.time[5:] for car in cars] == [
        *("05-31", "06-29", "07-31", "08-31", "09-28", "10-31", "11-30", "12-12")
    ]
    assert cars[-1] == car_of(BOOK, HISTORIES, "2018-12-12")


def test_every_past_day_is_valued_when_asked():
    cars = replayed(text=BOOK + 'stream.backfill = "every-day"')
    assert {car.time for car in cars} >= set(weekdays("2018-05-31", "2018-12-12"))
    assert all(car in cars for car in replayed())


def test_the_last_week_is_valued_day_by_day():
    days = [car.time for car in replayed(now=THAT_EVENING)]
    assert days[-7:] == ["2018-11-30", *weekdays("2018-12-05", "2018-12-12")]


@pytest.mark.parametrize("seed", range(8))
def test_order_batches_repeats_and_restarts_change_no_byte(seed):
    # A holiday, and a monthly close that comes long before it is due.
    histories = HISTORIES | {
        "EURMXN": {day: x for day, x in HISTORIES["EURMXN"].items() if day != "2018-10-31"},
        "BANK": dict(sorted((MONTHLY | {"2018-09-20": 12.0}).items())),
    }
    chance, now = random.Random(seed), (YEARS_LATER, THAT_EVENING)[seed % 2]
    queues = [factor_closes(name, series) for name, series in histories.items()]
    stage, stored, sent = new_stage(), {}, []
    while queues := [queue for queue in queues if queue]:
        queue, size = chance.choice(queues), chance.choice([1, 5, 40, 300])
        batch, queue[:size] = queue[:size] * chance.choice([1, 2]), []
        sent += stage.process(decoded(map(encode, batch)), now)
        stored = {key: value for key, value in (stored | stage.changes()).items() if value}
        if chance.random() < 0.3:
            stage = new_stage()
            assert stage.restore(stored) == []
    sent += stage.advance(now) + stage.advance(now + 4 * HOUR)
    assert list(map(encode, sent)) == list(map(encode, replayed(histories, now=now)))
    assert stage.latest() == sent[-1:]
    assert [car.time for car in sent if "EURMXN" in car.stale] == ["2018-10-31"]


def test_a_backfill_that_pauses_gets_its_newest_day_valued():
    stage = new_stage()
    sent = stage.feed(in_order(), YEARS_LATER)
    assert stage.advance(YEARS_LATER + 4 * SECOND) == []
    assert sent + stage.advance(YEARS_LATER + 6 * SECOND) == replayed()
    assert stage.advance(YEARS_LATER + 7 * SECOND) == []


def test_a_day_waits_for_all_its_factors_but_not_for_a_monthly_one():
    stage = caught_up()
    assert close(stage, "EURMXN", "2018-12-13T07:00") == []
    assert stage.advance(parse_time("2018-12-13T21:00")) == []
    (car,) = close(stage, "USDMXN", "2018-12-13T22:00")
    assert (car.time, car.status, car.stale) == ("2018-12-13", "ok", [])


def test_a_factor_on_holiday_is_waited_for_an_hour_past_midnight_and_named():
    stage = caught_up()
    close(stage, "EURMXN", "2018-12-13T16:00")
    assert stage.advance(parse_time("2018-12-14T00:59")) == []
    (car,) = stage.advance(parse_time("2018-12-14T01:01"))
    assert (car.time, car.status, car.stale) == ("2018-12-13", "degraded", ["USDMXN"])
    assert stage.advance(parse_time("2018-12-14T01:02")) == []
    assert close(stage, "USDMXN", "2018-12-13T23:00") == []  # too late for its day
    close(stage, "EURMXN", "2018-12-14T16:00")
    assert [car.stale for car in close(stage, "USDMXN", "2018-12-14T22:00")] == [[]]


def test_a_car_that_rests_on_a_suspect_close_says_so():
    stage = caught_up()
    close(stage, "EURMXN", "2018-12-13T16:00", 23.0)
    (wrong,) = factor_closes("USDMXN", {"2018-12-13": 2000.0})
    (car,) = stage.feed([replace(wrong, suspect=True)], parse_time("2018-12-13T22:00"))
    assert (car.status, car.suspect, car.stale) == ("degraded", ["USDMXN"], [])
    close(stage, "EURMXN", "2018-12-14T16:00", 23.0)
    (car,) = close(stage, "USDMXN", "2018-12-14T22:00")
    assert (car.status, car.suspect) == ("ok", [])


def test_a_corrected_close_is_used_from_then_on_and_after_a_restart():
    stage, right = caught_up(), {"2018-11-30": 25.0}
    (correction,) = factor_closes("USDMXN", right)
    assert stage.feed([replace(correction, correction=True)], THAT_EVENING) == []
    stored, stage = stage.changes(), new_stage()
    stage.restore({key: value for key, value in stored.items() if value})
    close(stage, "EURMXN", "2018-12-13T16:00")
    (car,) = close(stage, "USDMXN", "2018-12-13T22:00")
    sent = HISTORIES | {name: HISTORIES[name] | {"2018-12-13": 20} for name in ("USDMXN", "EURMXN")}
    assert car == car_of(BOOK, sent | {"USDMXN": sent["USDMXN"] | right}, "2018-12-13")
    assert car.car > 1.01 * car_of(BOOK, sent, "2018-12-13").car


def test_a_dead_factor_is_soon_not_waited_for_at_all_until_it_returns():
    stage = caught_up()
    for day in weekdays("2018-12-13", "2018-12-24"):
        assert close(stage, "EURMXN", f"{day}T16:00") == []
        assert [car.time for car in stage.advance(parse_time(day) + DAY + 2 * HOUR)] == [day]
    (car,) = close(stage, "EURMXN", "2018-12-25T16:00")
    assert car.stale == ["USDMXN"]
    assert close(stage, "USDMXN", "2018-12-26T10:00") == []
    assert [car.stale for car in close(stage, "EURMXN", "2018-12-26T16:00")] == [[]]


def test_a_backfill_with_a_dead_factor_ends_as_the_files_do():
    histories = HISTORIES | {"USDMXN": walk(20, 0.007, 1, SPAN[0], "2018-09-14")}
    stage = new_stage()
    sent = stage.feed(in_order(histories), YEARS_LATER) + stage.advance(YEARS_LATER + 59 * MINUTE)
    assert sent[-1].time == "2018-08-31"
    assert sent + stage.advance(YEARS_LATER + 61 * MINUTE) == replayed(histories)


def test_a_factor_that_never_came_is_reported_once():
    stage = new_stage()
    stage.feed(in_order({"USDMXN": HISTORIES["USDMXN"], "BANK": MONTHLY}), YEARS_LATER)
    (notice,) = stage.advance(YEARS_LATER + 2 * HOUR)
    assert notice.reason == "car_unavailable"
    assert "EURMXN, the symbol for EUR, has had no close" in notice.detail
    assert stage.feed(factor_closes("USDMXN", {"2018-12-13": 20}), YEARS_LATER) == []
    assert stage.finish() == []


@pytest.mark.parametrize("model", ["live", "arima"])
@pytest.mark.parametrize(
    ("symbol", "level"), [("USDMXN", 1e300), ("BANK", 1e300), ("BANK", -1e300), ("BANK", -1e7)]
)
def test_an_absurd_close_never_stops_the_stage_nor_publishes_nan(model, symbol, level):
    still = {name: flat(20.0, "2016-09-01", SPAN[1]) for name in HISTORIES}
    still[symbol] |= {"2018-10-31": level, SPAN[1]: level}
    text = BOOK.replace("history_months = 12", f'model = "{model}"')
    text += 'window = { from = "2019-12", months = 1 }'
    (message,) = replayed(still, text)
    if isinstance(message, Car):
        assert math.isfinite(message.car + message.standard_error + message.expected_cost)
    else:
        assert message.reason == "car_unavailable"


def test_a_fixed_window_is_valued_until_it_is_paid():
    cars = replayed(text=BOOK + 'window = { from = "2018-07", to = "2018-09" }')
    assert cars[-1].time == "2018-09-28"
    assert cars[-1].paid == cars[-1].car
    assert [car.paid > 0 for car in cars] == [False, False, True, True, True]


def test_the_budget_alert_fires_once_escalates_and_resolves():
    still = {name: flat(20.0, *SPAN) for name in ("USDMXN", "EURMXN")} | {"BANK": flat(0.0, *SPAN)}
    still["USDMXN"] = HISTORIES["USDMXN"]
    usual = replayed(still)[-1]
    text = f"budget = {usual.car * 1.01}" + BOOK
    stage = new_stage(text)
    stage.feed(in_order(still), THAT_EVENING)
    assert not close(stage, "BANK", "2018-12-13", 0.0)
    stored, alerts = {}, []
    days = weekdays("2018-12-13", "2018-12-20")
    for day, euro in zip(days, [15, 21, 21.1, 30, 21, 15], strict=True):
        stored = {key: value for key, value in (stored | stage.changes()).items() if value}
        stage = new_stage(text)
        stage.restore(stored)
        for symbol, level in (("BANK", 0.0), ("USDMXN", 20.0), ("EURMXN", euro)):
            sent = close(stage, symbol, day, level)
        alerts += [(m.time, m.state, m.severity) for m in sent if isinstance(m, Alert)]
    assert alerts[-3:] == [
        (days[1], "firing", "warning"),
        (days[3], "firing", "critical"),
        (days[5], "resolved", "critical"),
    ]


def test_state_stays_bounded_and_forgetting_changes_nothing():
    long = {name: walk(20, 0.007, n, "2010-01-01", SPAN[1]) for n, name in enumerate(HISTORIES)}
    stage, stored, closes = new_stage(), {}, in_order(long)
    for start in range(0, len(closes), 500):
        stage.feed(closes[start : start + 500], YEARS_LATER)
        stored = {key: value for key, value in (stored | stage.changes()).items() if value}
    assert {key.split("/")[2] for key in stored if key != "car/book"} == {"2016", "2017", "2018"}
    assert stage.finish() == [car_of(BOOK, long, SPAN[1])]
    stage.changes()
    stage.feed(factor_closes("USDMXN", {"2018-12-13": 20}), YEARS_LATER)
    assert list(stage.changes()) == ["car/book/2018/USDMXN"]


@pytest.mark.parametrize(
    "value",
    [None, b"{", b"\xff", b"[]", encode(factor_closes("BANK", {"yesterday": 1.0})[0])],
)
def test_a_bad_record_is_rejected(value):
    (rejected,) = new_stage().process(decoded([value]), YEARS_LATER)
    assert (rejected.reason, rejected.offset) == ("bad_factor", 7)


@pytest.mark.parametrize("place", [0, 4, 5, -1])
def test_one_wrong_byte_anywhere_drops_the_record_and_the_portfolio_goes_on(place):
    stored, stage = caught_up().changes(), new_stage()
    record = bytearray(stored["car/book"])
    record[place] ^= 2
    (notice,) = stage.restore(stored | {"car/book": bytes(record)})
    assert notice.reason == "corrupt_state" and "car/book is damaged" in notice.detail
    assert stage.finish()[-1].time == SPAN[1]


def test_a_record_of_a_newer_format_is_refused_and_not_dropped():
    content, stage = bytes([FORMAT + 1]) + b"whatever it holds", new_stage()
    with pytest.raises(UserError, match="upgrade volstream"):
        stage.restore({"car/book": zlib.crc32(content).to_bytes(4) + content})
    assert stage.changes() == {}
