import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from tests.support.garch import simulate
from volmodels.errors import DataError
from volstream.cli.main import build_app
from volstream.errors import UserError

RETURNS, VARIANCES = simulate(1200)


@pytest.fixture
def prices(tmp_path):
    closes = 100 * np.exp(np.r_[0, 0.01 * RETURNS].cumsum())
    half_range = np.exp(0.008 * np.sqrt(np.r_[1, VARIANCES]))
    columns = {"high": closes * half_range, "low": closes / half_range, "close": closes}
    days = pd.bdate_range("2015-01-01", periods=len(closes), name="date")
    pd.DataFrame(columns, days).to_csv(tmp_path / "acme.csv")
    return tmp_path / "acme.csv"


def run(*words):
    return CliRunner().invoke(build_app("fit"), ["fit", *map(str, words)], catch_exceptions=False)


def report(*words):
    return json.loads(run(*words, "--json").stdout)


def test_the_command_prints_the_benchmark_estimates(volstream, test_data):
    text = volstream("fit", "garch", test_data / "data/bench_dem2gbp.csv").stdout
    rows = [line.split() for line in text.splitlines()]
    assert ["alpha", "0.153134", "0.02652", "0.05353", "0.0042"] in rows


def test_prices_and_their_returns_give_the_same_fit(prices, tmp_path):
    pd.DataFrame({"return": RETURNS}).to_csv(tmp_path / "returns.csv", index=False)
    of_prices = report("gjr", prices, "--percent", "--distribution", "t")
    of_returns = report("gjr", tmp_path / "returns.csv", "--distribution", "t")
    for name, figures in of_prices["parameters"].items():
        assert of_returns["parameters"][name]["estimate"] == pytest.approx(
            figures["estimate"], rel=1e-4
        )
    gamma = of_prices["parameters"]["gamma"]
    assert abs(gamma["estimate"] - 0.08) < 2 * gamma["robust_standard_error"]


def test_the_fit_removes_the_clustering_that_the_description_finds(prices):
    found = report("egarch", prices)
    before, after = found["returns"]["tests"], found["residuals"]["tests"]
    assert before["arch_lm"]["p_value"] < 0.001 < 0.05 < after["arch_lm"]["p_value"]
    assert before["jarque_bera"]["statistic"] == pytest.approx(stats.jarque_bera(RETURNS)[0])


def test_selection_searches_only_the_options_that_are_not_given(prices):
    found = report("gjr", prices, "--select", "bic", "--ar", 0, "--p", 1, "--q", 1)
    assert len(found["candidates"]) == 15
    assert found["model"]["name"] == "GJR(1,1) with a constant, t"
    assert "The best of 15 by BIC" in run("ewma", prices, "--select", "bic", "--ar", 0).stdout


def test_a_fixed_decay_and_a_period(prices):
    found = report("ewma", prices, "--decay", 0.97, "--no-constant", "--from", "2016-01-04")
    assert found["sample"]["from"] == "2016-01-04"
    assert found["aic"] == -2 * found["log_likelihood"]
    expected = pd.Series((0.01 * RETURNS) ** 2).ewm(alpha=0.03).mean().iloc[-1]
    assert found["volatility"]["5"] == pytest.approx(np.sqrt(5 * expected))
    assert found["notes"] == []


def test_har_uses_the_range_in_any_units(prices):
    found, in_percent = report("har", prices), report("har", prices, "--percent")
    assert found["measures"] == {"realized": 0, "range": 1200, "squared": 0}
    assert in_percent["volatility"]["22"] == pytest.approx(100 * found["volatility"]["22"])
    assert "HAR on the high-low range, horizon 10" in run("har", prices, "--horizon", 10).stdout


@pytest.mark.parametrize(
    ("values", "words", "complaint"),
    [
        ([1, 2, 3], ["garch"], "at least 20 returns, and there are 2"),
        ([5] * 50, ["garch"], "never vary"),
        ([1, -2, 3], ["gjr"], "--values levels"),
        ([1, 2, 5], ["ewma", "--decay", 1.5], "--decay must be from 0.5"),
        ([1, 2, 5], ["egarch", "--to", "yesterday"], "--to takes a date"),
        ([1, 2, 5], ["egarch", "--from", "2030-01-01"], "no returns in that period"),
        ([1, 2, 5], ["har"], "more returns than 2"),
    ],
)
def test_what_cannot_be_fitted_is_explained(tmp_path, values, words, complaint):
    days = pd.bdate_range("2020-01-01", periods=len(values), name="date")
    pd.DataFrame({"close": values}, days).to_csv(tmp_path / "acme.csv")
    with pytest.raises((UserError, DataError), match=complaint):
        run(*words, tmp_path / "acme.csv")
