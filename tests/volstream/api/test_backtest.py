import json
import pickle

import numpy as np
import pandas as pd
import pytest

import volstream as vs
from volstream import UserError

QUICK = {"models": "ewma", "horizons": [1, 5]}
INDEX = ("bar", "horizon", "level", "side", "input")


@pytest.fixture(scope="module")
def closes():
    """Two symbols with holidays of their own. One has a name that is markup, and a shock."""
    rng = np.random.default_rng(1)
    returns = rng.normal(size=(900, 2)) * np.exp(rng.normal(0, 0.05, (900, 2)).cumsum(axis=0))
    returns[500, 1] = 40 * returns[480:500, 1].std()
    days = pd.bdate_range("2020-01-01", periods=900, name="date")
    table = pd.DataFrame(100 * np.exp(0.003 * returns.cumsum(axis=0)), days, ["AAA", "<b>B"])
    return table.mask(rng.random((900, 2)) < 0.02).round(6)


@pytest.fixture(scope="module")
def short(closes):
    return closes.iloc[:120]


def flat(record):
    """Nested fields joined by "_", by pandas."""
    row = pd.json_normalize(record, sep="_").iloc[0].dropna()
    return {name: value for name, value in row.items() if not name.endswith("undefined")}


def assert_has(row, record):
    expected = {name: x for name, x in flat(record).items() if name not in INDEX}
    assert row.dropna().drop(["outcomes", "first", "last"], errors="ignore").to_dict() == {
        name: x for name, x in expected.items() if name != "outcomes"
    }


@pytest.mark.slow
def test_every_table_has_the_figures_of_the_command(volstream, closes, tmp_path):
    closes.to_csv(path := tmp_path / "prices.csv")
    (calendar := tmp_path / "events.csv").write_text("date,symbol,event\n2021-03-01,AAA,earnings\n")
    flags = ("--models", "ewma,kernel", "--from", "2020-03", "--trailing", 5, "--events", calendar)
    board = json.loads(volstream("backtest", path, *flags, "--against", "ewma", "--json").stdout)
    tables = vs.backtest(
        closes,
        models=["ewma", "kernel"],
        start=pd.Timestamp("2020-03-01"),
        trailing=5,
        events=calendar,
        against="ewma",
        details=True,
    )

    assert [len(table) for table in tables.values()] == [24, 12, 20, 5, 3, 18]
    assert tables["scores"]["decisive_time"].notna().any()
    for series in board["series"]:
        symbol = series["symbol"]
        for score in series["horizons"]:
            for name, model in score["models"].items():
                row = tables["scores"].loc[symbol, score["horizon"], name]
                assert_has(row, model)
                assert (row["outcomes"], row["first"]) == (score["outcomes"], score["first"])
        for risk in series["risk"]:
            assert_has(
                tables["risk"].loc[symbol, risk["horizon"], risk["level"], risk["side"]], risk
            )
        assert_has(tables["trailing"].loc[symbol, "last value"], series["trailing"]["last_value"])
    for summary in board["summary"]:
        for name, model in summary["models"].items():
            assert_has(tables["summary"].loc[summary["horizon"], name], model)
    for risk in board["risk_summary"]:
        assert_has(tables["risk_summary"].loc[risk["horizon"], risk["level"]], risk)
    for score in board["inputs"]:
        assert_has(tables["inputs"].loc["events", score["horizon"]], score)


def test_tables_series_and_files_give_the_same_plain_frame(short, tmp_path):
    short.to_csv(path := tmp_path / "prices.csv", date_format="%d/%m/%Y")
    short[["AAA"]].to_csv(one := tmp_path / "AAA.csv")
    scores = vs.backtest(short, **QUICK)
    assert type(scores) is pd.DataFrame and scores.index.names == ["symbol", "horizon", "model"]
    assert scores["median_ratio"].dtype == scores["decisive_ratio_without"].dtype == float
    long = short.rename_axis(columns="symbol").stack().rename("close").reset_index()
    for prices in (long, [short["<b>B"], one], {"AAA": one, "<b>B": short["<b>B"].rename(None)}):
        assert vs.backtest(prices, **QUICK).equals(scores)
    from_file = vs.backtest(str(path), date_order="dmy", **QUICK)
    assert from_file.equals(scores) and "prices.csv" in from_file.attrs["notes"][0]
    assert vs.backtest(short, symbol="AAA", **QUICK).equals(scores.loc[["AAA"]])


def test_returns_score_as_their_prices_do(short):
    prices = short["AAA"].dropna()
    from_returns = vs.backtest(100 * prices.pct_change(), values="simple-percent-returns", **QUICK)
    assert from_returns["qlike"].to_numpy() == pytest.approx(vs.backtest(prices, **QUICK)["qlike"])


def test_several_bar_sizes_add_a_level(short):
    scores = vs.backtest(short["AAA"], bar="1d,1w", **QUICK)
    assert list(scores.index.unique("bar")) == ["1d", "1w"]


def test_the_display_names_the_decisive_return_and_escapes_a_symbol(closes):
    tables = vs.backtest(closes, details=True, models="kernel", horizons=[1])
    sentence = f"B: one return, {np.log(closes.iloc[500, 1] / closes.iloc[499, 1]):+.3g} on "
    html = tables._repr_html_()
    assert f"&lt;b&gt;{sentence}{closes.index[500]:%Y-%m-%d}" in html
    assert "<b>" not in html + tables["scores"]._repr_html_()
    assert sentence in repr(tables) and sentence in tables["scores"].attrs["notes"][0]
    assert repr(pickle.loads(pickle.dumps(tables))) == repr(tables)


def test_what_was_left_out_gives_a_warning_at_the_callers_line(short):
    prices = short.assign(NEW=short["AAA"].tail(3))
    prices.iloc[50, 0] = -1
    with pytest.warns(UserWarning) as caught:
        vs.backtest(prices, **QUICK)
    assert [str(it.message)[:16] for it in caught] == ["NEW has no score", "Prices rejected:"]
    assert {it.filename for it in caught} == {__file__}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "last year"}, "`start` takes a date"),
        ({"start": np.int64(2030)}, "no outcome after `start`"),
        ({"against": "ewam"}, "`against` 'ewam' is not a model of this run; did you mean 'ewma'"),
        ({"trailing": 1}, "`trailing` takes a whole number of bars"),
        ({"trailing": 5}, "add details=True"),
        ({"horizon": [1]}, "did you mean 'horizons'"),
        ({"values": "return"}, "values"),
        ({"values": "returns"}, 'give values="prices"'),
        ({"sheet": "one"}, "applies only to files"),
    ],
)
def test_a_mistake_is_named_as_a_keyword(short, options, cause):
    with pytest.raises(UserError, match=cause):
        vs.backtest(short, **QUICK | options)


def test_prices_that_cannot_be_told_apart_or_read_are_refused(short):
    with pytest.raises(UserError, match="Two tables have a series called 'Close'"):
        vs.backtest([short[name].rename("Close") for name in short])
    with pytest.raises(UserError, match="Give a Series"):
        vs.backtest([1.0, 2.0])
    with pytest.raises(UserError, match="no-such"):
        vs.backtest("no-such.csv")
    with pytest.raises(UserError, match="Nothing to score"):
        vs.backtest([])
