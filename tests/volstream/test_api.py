import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import volstream
from tests.support.engine import NOW, closes, engine, forecasts, walk, weekdays
from volstream import Forecaster, UserError, forecast

SERIES = pd.Series(walk(80), pd.to_datetime(weekdays(80)), name="X")


def test_every_public_name_exists():
    assert all(getattr(volstream, name) for name in volstream.__all__)


def test_a_frame_holds_the_figures_of_the_stream():
    stream = forecasts(engine(None).feed(closes(SERIES), NOW))
    table = forecast(SERIES.iloc[::-1])
    assert list(table.index) == list(SERIES.index[1:])
    assert list(table["volatility_5"][20:]) == [f.volatility[5] for f in stream[20:]]
    assert table["es_short_97.5_1"].iloc[-1] == stream[-1].risk[1].es_short
    forecaster = Forecaster("X")
    assert [forecaster.update(time, close) for time, close in SERIES.items()] == [None, *stream]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize(
    ("step", "bar", "rows"), [("B", "1d", 79), ("5min", "5m", 79), ("min", "5m", 15)]
)
def test_the_index_comes_back_in_the_zone_that_it_had(zone, step, bar, rows):
    index = pd.date_range("2024-03-04", periods=80, freq=step, tz=zone)
    table = forecast(SERIES.set_axis(index), bar=bar, models=["ewma"])
    assert len(table) == rows
    assert table.index.isin(index).all()


@pytest.mark.parametrize(("bar", "later"), [("1d", "2021-06-01"), ("1mo", "2020-02-01")])
def test_update_answers_for_its_own_bar(bar, later):
    forecaster = Forecaster(bar=bar, models="ewma")
    forecaster.update("2020-01-01", 100)
    assert forecaster.update(later, 101).time == later


def test_extend_passes_over_what_it_has():
    forecaster = Forecaster(models="ewma")
    forecaster.extend(SERIES[:-1])
    assert list(forecaster.extend(SERIES).index) == [SERIES.index[-1]]


def test_extend_takes_a_history_that_has_changed_and_warns():
    forecaster, earlier = Forecaster("X"), SERIES[:-5].copy()
    earlier.iloc[[-2, -40]] *= [1.0001, 1.2]
    forecaster.extend(earlier)
    with pytest.warns(UserWarning, match="has changed from"):
        added = forecaster.extend(SERIES)
    pd.testing.assert_frame_equal(added, forecast(SERIES)[-5:])
    assert forecaster.extend(SERIES).empty
    with pytest.raises(UserError, match="correction"):
        forecaster.update(SERIES.index[-1], 100.0)
    assert forecaster.update(SERIES.index[-1], 100.0, correction=True).revision == 1


def test_no_password_is_saved():
    config = {"redis": {"password": "hunter2"}, "models": {"slow": {"kind": "ewma", "decay": 0.99}}}
    forecaster = Forecaster(config=config, models="slow")
    forecaster.extend(SERIES)
    assert b"hunter2" not in forecaster.save()
    assert list(Forecaster.restore(forecaster.save()).forecast().models) == ["slow"]


def test_a_wrong_unit_warns_and_missing_values_are_passed_over():
    prices = SERIES.copy()
    prices.iloc[[30, 40]] = np.nan, 1.0
    with pytest.warns(UserWarning, match="wrong unit"):
        assert len(forecast(prices, models=["ewma"])) == 77


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: forecast(SERIES.reset_index(drop=True)), "dates or times"),
        (lambda: forecast(SERIES.to_frame("volume")), "`close` column"),
        (lambda: forecast(-SERIES), 'returns = "difference"'),
        (lambda: Forecaster(horizon=[1]), "did you mean 'horizons'"),
        (lambda: Forecaster(bar="2d"), "not a bar size"),
        (lambda: Forecaster().update("soon", 1), "is not a date"),
        (lambda: Forecaster().update("2024-03-01", "abc"), "numbers"),
        (lambda: Forecaster.restore(b"something else"), "not what `save` gave"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(UserError, match=words):
        call()


@pytest.mark.slow
def test_the_path_of_a_price_imports_no_heavy_library():
    script = (
        "import sys, volstream.cli.run, volstream.cli.worker\n"
        "from tests.support.engine import NOW, closes, engine, walk\n"
        "engine(None).feed(closes(walk(1200)), NOW)\n"
        "print({'torch', 'arch', 'statsmodels', 'pandas'} & set(sys.modules))"
    )
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert done.stdout == "set()\n", done.stderr


def test_prices_that_are_not_pandas_are_refused():
    with pytest.raises(volstream.UserError, match="Give a Series"):
        volstream.forecast([1.0, 1.1, 1.2])
