import copy
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import volstream as vs
from tests.support.debt import walk
from volstream import UserError

PORTFOLIO = """
name = "portfolio"
currency = "MXN"
budget = 10
debt_as_of = 2018-12-31
scenarios.paths = 500
fx.USD = "USDMXN"
rates.bank = { symbol = "BANK", quoted_in = "percent" }
debt = [
  {name="<img src=x>", kind="fixed", currency="USD", amount=1000, rate="5%", matures=2019-06-01},
  {name="float", kind="floating", reference="bank", amount=9000, spread="1%", matures=2021-06-01},
]
plan = [
  {name="loan", kind="floating", tenor="3y", reference="bank", share=1},
  {name="bond", kind="fixed", tenor="3y", rate="2%", share=0},
]
strategies = { safe = { bond = 1 } }
"""
TABLE = tomllib.loads(PORTFOLIO)


@pytest.fixture(scope="module")
def prices():
    """A daily currency, and a monthly rate on both sides of zero."""
    span = ("2014-06-01", "2018-12-12")
    rate = pd.Series(walk(8, 0.005, 2, *span)).iloc[::-21] - 8
    table = pd.DataFrame({"USDMXN": pd.Series(walk(20, 0.007, 1, *span)), "BANK": rate})
    return table.set_axis(pd.DatetimeIndex(table.index, name="date")).round(6)


def car(portfolio, prices, **options):
    return vs.cost_at_risk(portfolio, prices, models="ewma", **options)


def assert_has(frame, records, key):
    expected = pd.json_normalize(records, sep="_").set_index(key)
    expected = expected.drop(columns=["ratios", "search_tail_mean"], errors="ignore")
    expected = expected.loc[:, ~expected.columns.str.contains("shares|by_currency|by_kind")]
    assert len(frame)
    pd.testing.assert_frame_equal(frame[expected.columns], expected, check_exact=True)


@pytest.mark.slow
def test_every_table_has_the_figures_of_the_command(volstream, prices, tmp_path):
    (portfolio := tmp_path / "debt.toml").write_text(PORTFOLIO)
    prices.to_csv(path := tmp_path / "prices.csv")
    flags = ("--as-of", "2018-11", "--paths", 600, "--measure", "total", "--models", "ewma")
    printed = volstream("car", portfolio, path, *flags, "--backtest", "--optimize", "--json")
    message = json.loads(printed.stdout)
    options = {"as_of": "2018-11", "paths": 600, "measure": "total"}
    tables = car(TABLE, prices, **options, backtest=True, optimize=True, details=True)

    row = tables["summary"].loc["portfolio", "2018-11-30"]
    for name, value in pd.json_normalize(message, sep="_").iloc[0].items():
        if not (isinstance(value, list) or name.startswith(("optimization", "backtest"))):
            assert name in ("type", "schema", "id", "portfolio", "time") or row[name] == value
    assert_has(tables["by_year"], message["by_year"], "year")
    assert_has(tables["by_month"], message["by_month"], "month")
    assert_has(tables["redemptions"], message["redemptions"], "year")
    for name in ("by_instrument", "by_factor", "shocks", "strategies"):
        assert_has(tables[name], message[name], "name")
    assert_has(tables["backtest"], message["backtest"]["by_month"], "time")
    assert row["backtest_exceeded"] == tables["backtest"]["exceeded"].sum()
    search = message["optimization"]
    assert_has(tables["frontier"], [search["best"], *search["frontier"], *search["given"]], "name")
    assert tables["shares"].loc["best"].to_dict() == search["best"]["shares"]
    assert tables["measures"].loc["total", "car"] == message["car"]

    from_files = car(portfolio, path, **options)
    assert type(from_files) is pd.DataFrame
    assert from_files.equals(tables["summary"][from_files.columns])


def test_a_fixed_loan_costs_its_coupons_and_needs_no_prices():
    loan = {"kind": "fixed", "amount": np.int64(1200), "rate": "6%", "day_count": "30/360"}
    loan["matures"] = pd.Timestamp("2031-01-01")
    portfolio = {"currency": "EUR", "window": {"from": "2029-01", "to": "2029-12"}, "debt": [loan]}
    tables = vs.cost_at_risk(portfolio, as_of=pd.Timestamp("2026-06-30 15:00"), details=True)
    assert tables["summary"].iloc[0][["expected_cost", "car"]].tolist() == pytest.approx([72, 72])
    assert tables["by_factor"].empty and "tail_share" in tables["by_factor"]


def test_loans_may_be_a_frame_and_the_input_is_not_changed(prices):
    table = copy.deepcopy(TABLE)
    expected = car(table, prices, paths=400)
    assert table == TABLE
    loans = pd.DataFrame(TABLE["debt"]).astype({"matures": "datetime64[s]"})
    named = {name: prices[name].dropna().rename("close") for name in prices}
    assert car(TABLE | {"debt": loans}, named, paths=400).equals(expected)


def test_shares_by_year_have_a_row_for_each_year(prices):
    portfolio = TABLE | {"window": {"months": 36}}
    shares = car(portfolio, prices, by_year=True, details=True)["shares"].loc["best"]
    assert list(shares.index) == [2019, 2020, 2021]
    assert shares.sum(axis=1).to_numpy() == pytest.approx(1)


def test_the_display_escapes_names(prices):
    tables = car(TABLE, prices, details=True)
    for html in (tables._repr_html_(), tables["by_instrument"]._repr_html_()):
        assert "&lt;img src=x&gt;" in html and "<img" not in html
    assert f"Its 95% CaR is {tables['summary']['car'].item():,.2f} MXN" in repr(tables)


def test_a_stale_price_gives_a_warning(prices):
    stopped = [prices["USDMXN"][:"2018-10-15"], prices["BANK"]]
    with pytest.warns(UserWarning, match="no recent close of USDMXN"):
        assert car(TABLE, stopped)["status"].item() == "degraded"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"as_of": "soon"}, "`as_of` takes a date"),
        ({"measure": "totl"}, "did you mean 'total'"),
        ({"scenarios": "arma"}, "did you mean 'arima'"),
        ({"paths": 0}, "paths"),
        ({"max_tail_mean": np.nan, "details": True}, "`max_tail_mean` takes an amount"),
        ({"optimize": True}, "add details=True"),
        ({"values": "returns"}, "needs the levels"),
    ],
)
def test_a_mistake_is_named_as_a_keyword(prices, options, cause):
    with pytest.raises(UserError, match=cause):
        car(TABLE, prices, **options)


def test_a_bad_portfolio_or_a_missing_history_is_named(prices):
    with pytest.raises(UserError, match="not DataFrame"):
        car(prices, TABLE)
    with pytest.raises(UserError, match="did you mean 'budget'"):
        car(TABLE | {"budgte": 1}, prices)
    with pytest.raises(UserError, match="needs the history of BANK"):
        car(TABLE, prices["USDMXN"])
    with pytest.raises(UserError, match="holds returns, not prices, for USDMXN"):
        car(TABLE, prices.assign(USDMXN=prices["USDMXN"].pct_change()))
