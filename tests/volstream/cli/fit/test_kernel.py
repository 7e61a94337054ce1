import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import engel

from volstream.errors import UserError
from volstream.files import ReadOptions, read_series, read_table
from volstream.fitting.kernel import over_inputs, over_time
from volstream.fitting.samples import ReturnOptions


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    """Volatility triples half way; the correlation is 0.8 throughout."""
    first, noise = np.random.default_rng(1).normal(size=(2, 2000)) * np.repeat([0.01, 0.03], 1000)
    closes = np.exp(np.cumsum([first, 0.8 * first + 0.6 * noise], axis=1)).T
    table = pd.DataFrame(
        closes, pd.bdate_range("2015-01-01", periods=2000, name="date"), ["A", "B"]
    )
    table.iloc[5, 1] = np.nan
    path = tmp_path_factory.mktemp("kernel") / "prices.csv"
    table.to_csv(path)
    return path


@pytest.mark.quick
def test_two_columns_give_their_volatility_and_correlation(volstream, prices):
    done = volstream("fit", "kernel", prices, "--column", "A", "--column", "B", "--json")
    fit = json.loads(done.stdout)
    path = fit["series"]["A"]
    assert fit["sample"]["count"] == len(fit["times"]) == 1998
    assert [path["volatility"][at] for at in (500, 1500)] == pytest.approx([0.01, 0.03], rel=0.15)
    assert np.median(path["correlation with B"]) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("method", ["m2", "ar"])
def test_the_table_has_the_next_bars_volatility(volstream, prices, method):
    printed = volstream("fit", "kernel", prices, "--column", "A", "--method", method).stdout
    line = next(line for line in printed.splitlines() if line.startswith("next volatility"))
    assert float(line.split()[-1]) == pytest.approx(0.03, rel=0.3)


def test_the_motorcycle_crash_is_calm_before_the_impact_and_noisy_after(volstream, test_data):
    path = test_data / "data" / "bench_mcycle.csv"
    fit = json.loads(volstream("fit", "kernel", path, "--input", "times", "--json").stdout)
    table = pd.DataFrame(fit["series"]["accel"], index=fit["inputs"]["times"])
    assert table.volatility.loc[:12].max() < 4
    assert table.volatility.loc[28:38].mean() > 18
    assert 19 < table.trend.idxmin() < 23


def test_engels_food_budgets_rise_and_spread_with_income(volstream, tmp_path):
    engel.load().data.to_csv(path := tmp_path / "engel.csv", index=False)
    fit = json.loads(volstream("fit", "kernel", path, "--input", "income", "--json").stdout)
    table = pd.DataFrame(fit["series"]["foodexp"], index=fit["inputs"]["income"]).sort_index()
    poorer, richer = table.loc[:700].mean(), table.loc[1200:2000].mean()
    food = engel.load().data.set_index("income")["foodexp"].sort_index()
    means = [food.loc[:700].mean(), food.loc[1200:2000].mean()]
    assert [poorer.trend, richer.trend] == pytest.approx(means, rel=0.1)
    assert richer.volatility > poorer.volatility


def test_inputs_skip_incomplete_rows_and_are_standardized(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("x,z,y\n1,1000,5\n2,,6\n3,3000,7\n")
    sample = over_inputs(
        read_table(path, ReadOptions(), print), ["X", "2"], [], ReturnOptions(), print
    )
    assert (sample.columns, sample.values.tolist()) == (["y"], [[5], [7]])
    assert sample.scaled_inputs().tolist() == [[1, 1], [3, 3]]


def test_incompatible_options_are_rejected(volstream, prices):
    table = read_table(prices, ReadOptions(), print)
    with pytest.raises(UserError, match="did you mean 'date'"):
        over_inputs(table, ["dates"], [], ReturnOptions(), print)
    with pytest.raises(UserError, match="with --column"):
        over_inputs(table, ["A"], [], ReturnOptions(), print)
    done = volstream("fit", "kernel", prices, "--input", "A", "--percent", code=2)
    assert "as they are" in done.stderr
    series = [read_series(prices, ReadOptions(columns=[name]), print) for name in "AB"]
    with pytest.raises(UserError, match="cannot be used with several --column"):
        over_time(series, ReturnOptions(drop_zeros=True), print)
