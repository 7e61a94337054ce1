"""Returns as input, and telling them from prices."""

import json

import numpy as np
import pandas as pd
import pytest
from arch.data import default, vix, wti

from tests.support.debt import EXAMPLES
from tests.support.markets import peso_rates
from volstream.errors import UserError
from volstream.files import ReadOptions, read_series
from volstream.files.movement import (
    moves_like_counts,
    moves_like_gross_returns,
    moves_like_prices,
    moves_like_returns,
)
from volstream.files.spacing import one_step_before, suggest_bar_size


def walk(index=None, sd=0.01, seed=0):
    index = pd.bdate_range("2024-01-05", periods=60) if index is None else index
    steps = np.random.default_rng(seed).normal(0, sd, len(index))
    return pd.Series(100 * np.exp(steps.cumsum() - steps[0]), index.rename("date"), name="X")


def instants(index):
    return index.as_unit("us").asi8.tolist()


@pytest.mark.parametrize(
    ("values", "convert"),
    [
        ("returns", lambda prices: np.log(prices).diff()),
        ("returns", lambda prices: 100 * np.log(prices).diff()),
        ("percent-returns", lambda prices: 100 * np.log(prices).diff()),
        ("simple-returns", lambda prices: prices.pct_change()),
        ("simple-percent-returns", lambda prices: 100 * prices.pct_change()),
    ],
)
@pytest.mark.parametrize("freq", ["B", "D", "W-FRI", "ME", "QS", "5min"])
def test_returns_give_back_the_prices_and_their_times(read, values, convert, freq):
    prices = walk(pd.date_range("2004-01-30 00:00", periods=60, freq=freq), sd=0.03)
    if freq == "5min":
        prices = walk(prices.index, sd=0.001)
    content = convert(prices).dropna().to_csv()
    with pytest.raises(UserError, match="--values returns"):
        read(content)
    index = read(content, values=values)
    assert [pd.Timestamp(it.time) for it in index] == list(prices.index)
    assert [it.close or it.price for it in index] == pytest.approx(list(prices))


def test_each_index_starts_one_row_before_its_first_return(read):
    content = "date,A,B\n2024-03-18,0.1%,\n2024-03-19,-99.99,\n2024-03-20,0.2%,-0.1%"
    prices = read(content, values="simple-returns")
    assert [(it.symbol, it.time[8:], round(it.close, 4)) for it in prices] == [
        *(("A", "15", 100), ("A", "18", 100.1)),
        *(("B", "19", 100), ("A", "20", 100.3002), ("B", "20", 99.9)),
    ]
    assert "skipped 1 missing or impossible return" in read.notices


def test_the_option_picks_the_returns_beside_prices_and_codes(read):
    content = "permno,date,ticker,prc,ret\n7,2024-03-19,A,41.5,0.01\n7,2024-03-20,A,41.1,-0.01"
    assert [it.close for it in read(content)] == [41.5, 41.1]
    assert [it.close for it in read(content, values="simple-returns")] == pytest.approx(
        [100, 101, 99.99]
    )


def test_messages_may_hold_returns(read):
    lines = [
        json.dumps({"symbol": "A", "time": f"2024-03-{day}", "close": value})
        for day, value in ((20, -0.01), (19, 0.01))
    ]
    assert read.closes("\n".join(lines), values="simple-returns") == [
        ("2024-03-18", 100),
        ("2024-03-19", pytest.approx(101)),
        ("2024-03-20", pytest.approx(99.99)),
    ]


@pytest.mark.parametrize("scale", [1, 1e-4])
def test_prices_are_refused_as_returns(read, scale):
    path = read.save((scale * walk()).to_csv())
    with pytest.raises(UserError, match="not returns"):
        read.paths(path, values="returns")
    read_series(path, ReadOptions(values="percent-returns"), read.notify)  # for `fit`
    assert "not returns" in read.notices


def test_a_risk_free_rate_beside_returns_is_a_return(read):
    frame = (100 * walk().pct_change()).to_frame().assign(RF=0.017).dropna()
    assert read(frame.to_csv(), values="simple-returns")[-1].close == pytest.approx(
        100 * 1.00017**59
    )


def test_levels_around_zero_can_be_declared(read):
    content = walk().pct_change().to_csv()
    assert len(read(content, values="levels")) == len(read(content, is_level=lambda _: True)) == 59


def test_simulated_returns_and_levels_are_told_apart():
    random = np.random.default_rng(3)
    returns = random.standard_t(4, (300, 60)) * 0.01 + 0.001
    assert all(moves_like_returns(row) and not moves_like_prices(row) for row in returns)
    yields = random.normal(0, 0.03, (300, 250)).cumsum(axis=1).round(2)  # they start at zero
    assert not any(map(moves_like_returns, yields))
    assert all(map(moves_like_prices, yields))


def assert_no_stretch_is_refused(*tables):
    tests = (moves_like_returns, moves_like_gross_returns, moves_like_counts)
    for table in tables:
        for name, series in table.items():
            values = series.dropna().to_numpy()
            for start in range(0, len(values) - 250, 125):
                assert not any(test(values[start : start + 250]) for test in tests), (name, start)


def test_no_stretch_of_a_real_series_is_refused():
    yields = pd.read_csv(EXAMPLES / "us_curve.csv", index_col=0)
    assert_no_stretch_is_refused(yields, wti.load(), vix.load(), default.load(), peso_rates())


def test_no_stretch_of_a_vendors_series_is_refused(test_data):
    """They include negative yields, and the negative price of oil in 2020."""
    names = ("euro_aaa_curve", "us_treasury_curve", "wti_spot", "mx_tiie28", "vix")
    paths = (test_data / "data" / f"{name}.csv" for name in names)
    assert_no_stretch_is_refused(*(pd.read_csv(path, index_col=0) for path in paths))


def test_a_repeated_or_corrected_return_compounds_once(read):
    rows = ["18,0.1,", "19,0.1,", "19,0.1,", "20,0.1,", "20,-0.5,true", "21,0.1,"]
    content = "date,X,correction\n" + "\n".join(f"2024-03-{row}" for row in rows)
    prices = read(content, values="simple-returns")
    assert [it.close for it in prices] == pytest.approx([100, 110, 121, 121, 133.1, 60.5, 66.55])
    assert [it.correction for it in prices].index(True) == 5


RANDOM = np.random.default_rng(4)
NOISE = RANDOM.normal(0, 0.01, 60)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (NOISE + 0.012, "holds returns"),
        (np.where(np.arange(60) < 40, -99.99, 100 * NOISE), "holds returns"),
        ((1e4 * NOISE).astype(int), "holds returns"),
        (1 + NOISE, "one plus the return"),
        (NOISE**2, "do not move like prices"),
        (RANDOM.lognormal(10, 0.8, 60).astype(int), "do not move like prices"),
    ],
    ids=["mostly positive", "missing codes", "basis points", "gross", "squared", "volumes"],
)
def test_what_does_not_move_like_a_price_is_refused_unless_declared(read, values, cause):
    content = pd.Series(values, walk().index, name="X").to_csv()
    with pytest.raises(UserError, match=f"{cause}.*--values"):
        read(content)
    assert len(read(content, values="prices")) == 60


TRUE_PRICES = {
    "policy rate": np.repeat([0.25, 0, -0.1, 0.5], 15),
    "whole policy rate": np.repeat([0, 0, 1, 1], 15),
    "peg": np.full(60, 1310),
    "stablecoin": 1 + NOISE / 5,
    "penny stock": RANDOM.choice([0.0001, 0.0002, 0.0003], 60),
    "whole penny stock": RANDOM.choice([1, 2, 3], 60),
    "spread": NOISE.cumsum() - NOISE.cumsum().mean(),
    "negative oil": np.where(np.arange(60) == 30, -36.98, walk() / 5),
    "sign as a flag": walk().to_numpy() * RANDOM.choice([-1, 1], 60),
    "bad prints": walk().to_numpy() * np.where(np.arange(60) % 20 == 7, 100, 1),
}


@pytest.mark.parametrize("kind", TRUE_PRICES)
def test_true_prices_are_not_refused_or_left_out(read, kind):
    content = walk().to_frame().assign(ABC=TRUE_PRICES[kind]).to_csv()
    assert [it.close for it in read(content) if it.symbol == "ABC"] == list(TRUE_PRICES[kind])


@pytest.mark.parametrize(
    ("freq", "size"),
    [("h", None), ("B", None), ("W", "1w"), ("2W", "1w"), ("BME", "1mo"), ("QE", "1mo")],
)
def test_the_bar_size_that_dates_suggest(freq, size):
    assert suggest_bar_size(instants(pd.date_range("2020-01-01", periods=30, freq=freq))) == size


def test_a_stock_that_seldom_trades_is_not_weekly():
    random, days = np.random.default_rng(0), pd.bdate_range("2020-01-01", periods=300)
    sizes = [suggest_bar_size(instants(days[random.random(300) < 0.1])) for _ in range(50)]
    assert sizes == [None] * 50


def test_the_step_before_a_sunday_to_thursday_week_is_a_thursday():
    days = pd.bdate_range("2024-03-17", periods=20, freq="C", weekmask="Sun Mon Tue Wed Thu")
    assert pd.Timestamp(one_step_before(instants(days)), unit="us") == pd.Timestamp("2024-03-14")


def test_returns_give_the_same_forecasts_as_their_prices(volstream, tmp_path):
    def volatilities(series, *options):
        series.to_csv(tmp_path / "X.csv")
        done = volstream("run", tmp_path / "X.csv", "--models", "ewma", *options)
        assert "--bar" not in done.stderr
        messages = map(json.loads, done.stdout.splitlines())
        return {it["time"]: (it["volatility"] or {}).get("1") for it in messages}

    prices = walk()
    np.log(prices).diff().to_csv(tmp_path / "X.csv")
    refused = volstream("run", tmp_path / "X.csv", code=2)
    assert "--values returns" in refused.stderr
    from_returns = volatilities(np.log(prices).diff().dropna(), "--values", "returns")
    assert len(from_returns) == 59
    assert from_returns == pytest.approx(volatilities(prices))


def test_several_files_may_hold_parts_of_one_series(read):
    returns = np.log(walk()).diff()
    paths = read.save(returns[:30].to_csv(), "1.csv"), read.save(returns[25:].to_csv(), "2.csv")
    closes = {it.time: it.close for it in read.paths(*paths, symbol="X", values="returns")}
    assert list(closes.values()) == pytest.approx(list(walk()))


def test_a_nightly_file_of_new_returns_continues_the_state(volstream, tmp_path):
    prices = walk().drop(walk().index[-2])  # a holiday
    returns = np.log(prices).diff()
    for part in (returns[:-1], returns[-1:]):
        part.to_csv(tmp_path / "X.csv")
        options = ("--models", "ewma", "--values", "returns", "--state", tmp_path / "state")
        done = volstream("run", tmp_path / "X.csv", *options)
    assert json.loads(done.stdout)["close"] == pytest.approx(prices.iloc[-1])


def test_monthly_rows_on_daily_bars_get_a_notice(volstream, tmp_path):
    walk(pd.date_range("2020-01-31", periods=40, freq="ME")).to_csv(tmp_path / "X.csv")
    command = ("run", tmp_path / "X.csv", "--models", "ewma")
    assert "--bar 1mo" in volstream(*command).stderr
    assert "--bar" not in volstream(*command, "--bar", "1mo").stderr


def test_levels_are_forecast_as_differences(volstream):
    content = "date,yield\n2024-03-14,0.10\n2024-03-15,-0.05\n"
    done = volstream("run", "-", "--models", "ewma", "--values", "levels", stdin=content)
    assert json.loads(done.stdout)["return"] == pytest.approx(-0.15)
