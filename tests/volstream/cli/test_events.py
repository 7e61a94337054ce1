"""Events and implied volatility as users give them: in files, flags, settings and Python."""

import json
import math

import msgspec
import numpy as np
import pandas as pd
import pytest

import volstream as api
from tests.support.engine import NOW, Driver, closes, forecasts, garch_returns, weekdays
from volstream.errors import UserError
from volstream.files.events import read_events
from volstream.files.implied import ImpliedSeries
from volstream.messages.price import Price
from volstream.settings.loading import load_settings
from volstream.web.series_view import SeriesView

DAYS = weekdays(700)
REPORTS = range(40, 700, 30)
CHEAP = ["--models", "ewma"]


@pytest.fixture(scope="module")
def frame():
    returns, rng = garch_returns(660), np.random.default_rng(3)
    recent = np.sqrt(np.convolve(returns**2, np.ones(10) / 10)[:660] * 252) + 0.05
    returns[[day for day in REPORTS if day < 660]] += rng.choice([-0.05, 0.05], 21)
    table = {"close": 100 * np.exp(returns.cumsum()), "implied_volatility": recent}
    return pd.DataFrame(table, pd.to_datetime(DAYS[:660]).rename("date")).round(4)


@pytest.fixture
def files(tmp_path, frame):
    frame.to_csv(tmp_path / "X.csv")
    rows = "".join(f"{DAYS[day]},X,Earnings\n" for day in REPORTS)
    (tmp_path / "events.csv").write_text(f"date,symbol,event\n{rows}")
    return tmp_path / "X.csv", tmp_path / "events.csv"


def test_run_a_pipe_and_python_agree(volstream, files, frame):
    prices, calendar = files
    printed = volstream("run", prices, "--events", calendar, *CHEAP).stdout
    messages = volstream("read", prices, "--events", calendar).stdout
    assert volstream("run", "-", *CHEAP, stdin=messages).stdout == printed
    last = [m for m in map(json.loads, printed.splitlines()) if m["type"] == "volatility"][-1]
    assert (last["events"][0]["time"], last["events"][0]["bars"]) == (DAYS[670], 11)
    assert last["implied_volatility"] == frame.implied_volatility.iloc[-1]

    forecaster = api.Forecaster("X", models="ewma", events=calendar)
    forecaster.extend(frame[:-1])
    calendar.unlink()
    forecaster, row = api.Forecaster.restore(forecaster.save()), frame.iloc[-1]
    forecast = forecaster.update(DAYS[659], row.close, implied_volatility=row.implied_volatility)
    assert json.loads(msgspec.json.encode(forecast)) == last


def test_python_takes_a_table_of_events_or_single_ones(frame):
    table = pd.DataFrame({"Event": "earnings"}, pd.to_datetime([DAYS[day] for day in REPORTS]))
    one_by_one = api.Forecaster(models="ewma")
    for day in table.index:
        one_by_one.schedule(day, "earnings")
    assert api.forecast(frame, models="ewma", events=table).equals(one_by_one.extend(frame))
    with pytest.raises(UserError, match="correction"):
        one_by_one.schedule(DAYS[655], "vote")
    moved = one_by_one.schedule(DAYS[660], "earnings", moved_from=DAYS[670], correction=True)
    assert [event.bars for event in moved.events] == [1]
    with pytest.warns(UserWarning, match="None of the events"):
        api.Forecaster("Y", events=[{"date": DAYS[0], "symbol": "X", "event": "earnings"}])
    with pytest.raises(UserError, match="a date, a symbol and an event"):
        api.Forecaster(events=[{"date": DAYS[0]}])


def test_an_event_enters_a_books_risk_in_full():
    table = pd.DataFrame(
        {s: 100 * np.exp(garch_returns(300, n).cumsum()) for n, s in enumerate("XY")}
    )
    table.index = pd.to_datetime(DAYS[:300])
    plain, aware = api.Market(models="ewma"), api.Market(models="ewma")
    aware.schedule("X*", DAYS[300], "earnings")
    for market in (plain, aware):
        market.extend(table)
    growth = aware.forecast("X").volatility[1] / plain.forecast("X").volatility[1]
    before, after = (market.risk({"X": 1e6, "Y": 1.0}) for market in (plain, aware))
    assert growth > 1.6
    assert after.volatility[1] / before.volatility[1] == pytest.approx(growth, rel=1e-3)
    assert after.risk[0].var / before.risk[0].var == pytest.approx(growth, rel=0.03)


def test_backtest_shows_what_each_input_adds(volstream, files, frame):
    prices, calendar = files
    board = json.loads(volstream("backtest", prices, "--events", calendar, *CHEAP, "--json").stdout)
    ratios = {(row["input"], row["horizon"]): row["ratio"] for row in board["inputs"]}
    assert list(ratios) == [(n, h) for n in ("events", "implied_volatility") for h in (1, 5, 22)]

    first = board["series"][0]["horizons"][0]["first"]

    def loss(**options):
        made = api.forecast(frame, symbol="X", models="ewma", **options)[first:]
        ratio = (made["return"].shift(-1) / made.volatility_1) ** 2
        return (ratio - np.log(ratio) - 1).mean()

    assert ratios["events", 1] == pytest.approx(loss(events=calendar) / loss())
    assert ratios["events", 1] < 0.9


def test_a_calendar_may_have_times_other_dates_and_cancellations(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Fecha;Hora;Ticker;Evento;cancelled\n31/01/2024;14:00 ET;*;Fed;\n"
        "01/02/2024;;X;earnings;yes\n"
    )
    assert [msgspec.structs.astuple(e) for e in read_events(tmp_path / "a.csv", print)] == [
        ("2024-01-31T14:00:00-05:00", "*", "fed", False),
        ("2024-02-01", "X", "earnings", True),
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("date,close\n2024-01-02,1\n", "needs the columns date, symbol and event"),
        ("date,symbol,event\n2024-01-02,X,a\nsoon,X,a\n", "line 3"),
        ("date,symbol,event\n2024-01-02,,a\n", "line 2: an event needs a date and a symbol"),
        ("date,symbol,event\n2024-01-02,X,\n", "line 2: an event is named"),
        ("date,symbol,event\n2024-01-02 10:00 CST,X,a\n", "line 2: cannot read the time"),
    ],
)
def test_a_bad_calendar_in_the_settings_is_refused(tmp_path, text, problem):
    (tmp_path / "a.csv").write_text(text)
    (tmp_path / "settings.toml").write_text('events = ["a.csv"]')
    with pytest.raises(UserError, match=problem):
        Driver(load_settings(tmp_path / "settings.toml"))


@pytest.mark.parametrize(
    ("time", "lag", "expected"),
    [
        ("2024-01-03", 0, None),
        ("2024-01-05", 0, 0.15),
        ("2024-01-05", 1, 0.14),
        ("2024-01-05T20:55:00Z", 0, 0.14),
        ("2024-01-08", 1, 0.15),
        ("2024-01-12", 0, None),
    ],
)
def test_a_joined_series_gives_only_what_was_known(tmp_path, time, lag, expected):
    (tmp_path / "vix.csv").write_text("date,VIX\n2024-01-04,14\n2024-01-05,15\n")
    series = ImpliedSeries(tmp_path / "vix.csv", lag, print)
    (price,) = series.join([Price("X", time, close=1, implied_volatility=math.pi)])
    assert price.implied_volatility == expected


def test_the_page_marks_the_bar_of_an_event(files, frame):
    settings = load_settings(None, "ewma", events=[files[1]])
    made = forecasts(Driver(settings).feed(closes(frame.close), NOW))
    view = SeriesView(made[0])
    for forecast in made:
        view.add(forecast)
    marks = zip(DAYS[410:660], view.detail()["events"], strict=True)
    assert {day: kinds for day, kinds in marks if kinds} == {
        DAYS[day]: "earnings" for day in REPORTS if 410 <= day < 660
    }
