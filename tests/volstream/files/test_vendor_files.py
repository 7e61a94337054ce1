"""Real exports, compared with results that were obtained independently."""

import json

import pytest

from tests.support.markets import ECB_FILE, euro_rates
from volstream.errors import UserError
from volstream.files import ReadOptions, read_series

SEVERAL_SERIES = {"ecb_eurofxref_hist.csv", "frb_h10_monthly.csv", "banxico_tipocambio.xls"}
REFUSED = {
    "factor_returns_daily.csv": "--values",
    "factor_returns_blank_heading.csv": "--values",
    "crsp_returns_one_stock.csv": "--values",
    "seconds_after_midnight.csv": "times of day",
    "fixed_width_b3.txt": "fixed-width",
    "bdh_side_by_side.csv": "side by side",
}


def test_every_vendor_file_reads_as_expected(test_data, read):
    expected = json.loads((test_data / "files" / "expected.json").read_text())
    assert len(expected) > 20
    for name, facts in expected.items():
        columns = [facts["price_column"]] if name in SEVERAL_SERIES else []
        prices = read.paths(test_data / "files" / name, columns=columns)
        rows = [(it.time.removesuffix("Z"), it.close or it.price or it.bid) for it in prices]
        assert len(rows) == facts["rows"], name
        assert rows[0] == (facts["first_date"], facts["first_price"]), name
        assert rows[-1] == (facts["last_date"], facts["last_price"]), name
        assert len(rows) - len(dict(rows)) == facts["repeated_timestamps"], name


def test_a_wide_panel_agrees_with_pandas_in_every_cell(read):
    cells = euro_rates().stack().dropna()
    assert [((it.time, it.symbol), it.close) for it in read.paths(ECB_FILE)] == list(cells.items())


@pytest.mark.parametrize(
    ("name", "heading", "is_returns", "count"),
    [
        ("bench_dem2gbp.csv", "ret", True, 1974),
        ("bench_gbpusd_sv.csv", "ret", True, 945),
        ("fou_simulated_path.csv", "log_price", False, 255),
        ("spx_realized.csv", "close", False, 5017),
    ],
)
def test_benchmark_series(test_data, read, name, heading, is_returns, count):
    series = read_series(test_data / "data" / name, ReadOptions(), read.notify)
    assert (series.heading, series.is_returns, len(series.values)) == (heading, is_returns, count)


def test_files_in_the_shape_of_misread_ones(test_data, read):
    folder = test_data / "files" / "made-up"
    for name, facts in json.loads((folder / "expected.json").read_text()).items():
        if name in REFUSED:
            with pytest.raises(UserError, match=REFUSED[name]):
                read.paths(folder / name)
            continue
        series = {}
        for price in read.paths(folder / name):
            series.setdefault(price.symbol, []).append((price.time, price.close))
        assert {symbol: (len(it), *it[0], *it[-1]) for symbol, it in series.items()} == {
            symbol: tuple(it.values()) for symbol, it in facts["right"]["series"].items()
        }, name
    assert "close = XX.D.ABC.EUR" in read.notices
