import json

import numpy as np
import pandas as pd
import pytest

from volstream.cli.fit.kernel_sample import against_inputs, over_time
from volstream.cli.fit.returns import Sampling
from volstream.cli.reading import Reading
from volstream.errors import UserError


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


def test_inputs_skip_incomplete_rows_and_lose_their_units(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("x,z,y\n1,1000,5\n2,,6\n3,3000,7\n")
    sample = against_inputs(path, Reading(), Sampling(), ["X", "2"])
    assert (sample.names, sample.values.tolist()) == (["y"], [[5], [7]])
    assert sample.places().tolist() == [[1, 1], [3, 3]]


def test_options_that_do_not_go_together_are_refused(prices):
    with pytest.raises(UserError, match="did you mean 'date'"):
        against_inputs(prices, Reading(), Sampling(), ["dates"])
    with pytest.raises(UserError, match="with --column"):
        against_inputs(prices, Reading(), Sampling(), ["A"])
    with pytest.raises(UserError, match="as they are"):
        against_inputs(prices, Reading(), Sampling(percent=True), ["A"])
    with pytest.raises(UserError, match="out of step"):
        over_time(prices, Reading(column=["A", "B"]), Sampling(drop_zeros=True))
