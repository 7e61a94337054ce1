import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from tests.support.networks import bars_of, steady, stormy
from volmodels.catalog import spec_class
from volmodels.garch.estimate import fit
from volmodels.garch.form import GarchModel
from volmodels.garch.inference import coefficients
from volmodels.model import Bar, Environment
from volmodels.neural.description import PRESETS, NetworkDescription
from volmodels.neural.inputs import Inputs, input_names
from volmodels.neural.signals import GROUPS
from volstream.times import DAY, MINUTE

SIGNALS = NetworkDescription(units=(1,), inputs=tuple(GROUPS))
EVERYTHING = replace(SIGNALS, forecasts=("garch",), coefficients=("garch",), features=("rate",))


def frame(bars, description=SIGNALS):
    table = Inputs(description, "1d").update_many(bars)
    return pd.DataFrame(table.rows, columns=input_names(description)).assign(scale=table.scales)


def rich_bars(factor=1.0):
    changes = factor * stormy(600)
    return [
        replace(bar, range_variance=np.mean(changes[t // 2 : t + 1] ** 2), features={"rate": t % 9})
        for t, bar in enumerate(bars_of(changes))
    ]


def average(values, half_life):
    """A plain mean at first, and then an exponential one."""
    averages, level = [], 0.0
    for count, value in enumerate(values, 1):
        level += max(1 - 0.5 ** (1 / half_life), 1 / count) * (value - level)
        averages.append(level)
    return np.array(averages)


def test_signals_are_what_their_formulas_say():
    changes = stormy(500)
    squares = changes**2
    scale = 0.4 * average(squares, 6) + 0.4 * average(squares, 40) + 0.2 * average(squares, 400)
    garch = list(scale[:10])
    garch[9] = 0.015 * average(squares, 400)[9] + 0.065 * squares[9] + 0.92 * scale[9]
    for level, square in zip(average(squares, 400)[10:], squares[10:], strict=True):
        garch.append(0.015 * level + 0.065 * square + 0.92 * garch[-1])
    shocks = (changes / np.sqrt(np.append(scale[0], scale[:-1]))).clip(-4, 4)
    kept = 0.5 ** (1 / 15)
    trend = np.convolve(shocks, kept ** np.arange(500))[:500] * np.sqrt(1 - kept**2)

    def log_size(sizes):
        return np.log(sizes / np.sqrt(scale) + 0.1)

    found = frame(bars_of(changes))
    for name, expected in {
        "scale": scale,
        "return": changes / np.sqrt(scale),
        "squares_15": log_size(np.sqrt(average(squares, 15))),
        "sizes_120": log_size(average(np.abs(changes), 120)),
        "trailing_5": log_size(np.sqrt(pd.Series(squares).rolling(5).mean())),
        "trailing_22": log_size(np.sqrt(pd.Series(squares).rolling(22).mean())),
        "garch": log_size(np.sqrt(garch)),
        "trend_15": np.abs(trend),
        "measured_6": np.zeros(500),
    }.items():
        assert np.allclose(found[name][25:], expected[25:], rtol=1e-10, atol=1e-14), name


def test_training_and_serving_see_the_same_inputs():
    bars, live = rich_bars(), Inputs(EVERYTHING, "1d")
    rows, scales = zip(*map(live.update, bars), strict=True)
    table = Inputs(EVERYTHING, "1d").update_many(bars)
    assert np.array_equal(table.rows, np.vstack(rows), equal_nan=True)
    assert np.array_equal(table.scales, scales)
    assert np.isfinite(table.rows[30:]).all()


@pytest.mark.parametrize("factor", [1e-4, 100, -1])
def test_the_default_inputs_depend_on_neither_units_nor_direction(factor):
    usual, scaled = (
        frame(rich_bars(), PRESETS["pooled"]),
        frame(rich_bars(factor), PRESETS["pooled"]),
    )
    assert np.allclose(scaled.pop("scale"), factor**2 * usual.pop("scale"), atol=0)
    assert np.allclose(scaled, usual, atol=1e-9)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_direction_that_raises_volatility_is_learned(direction):
    shocks = steady(3000) * 100
    stress = pd.Series(direction * shocks).ewm(halflife=5).mean().shift().fillna(0)
    changes = shocks * np.exp(stress)
    found = frame(bars_of(changes))[-500:]
    assert np.corrcoef(found["adverse_return"], direction * found["return"])[0, 1] > 0.9
    assert found["leverage"].min() > 0.7 > 0.4 > frame(bars_of(shocks))["leverage"][-500:].max()


def test_a_volatile_weekday_and_quarterly_news_are_predicted():
    changes = steady(2000)
    changes[::5] *= 2
    changes[3::65] = 0.09
    found = frame(bars_of(changes))[-650:]
    assert found.groupby(found.index % 5)["next_weekday"].mean().idxmax() == 4
    assert found.groupby(found.index % 65)["quarterly_next"].mean().idxmax() == 2


def test_the_year_end_is_marked_for_daily_bars_only():
    bars = bars_of(steady(800))
    quiet = [bar.time for bar, share in zip(bars, frame(bars)["lull_next"], strict=True) if share]
    assert {str(np.datetime64(time - DAY, "us"))[5:9] for time in quiet} == {"12-2", "12-3"}
    minutes = [Bar(DAY + t * 5 * MINUTE, change) for t, change in enumerate(steady(800))]
    assert not frame(minutes)[list(GROUPS["calendar"])][1:].any(axis=None)


def test_a_realized_variance_shows_volatility_that_the_close_hides():
    bars = [replace(bar, realized_variance=3e-5) for bar in bars_of(steady(400))]
    calm = frame(bars).iloc[-1]
    storm = frame([*bars[:-1], replace(bars[-1], realized_variance=25 * 3e-5)]).iloc[-1]
    assert storm["last_measured"] - calm["last_measured"] == pytest.approx(np.log(5), abs=0.15)


def test_other_models_and_external_series_become_inputs():
    bars = rich_bars()
    last = frame(bars, EVERYTHING).iloc[-1]
    garch = spec_class("garch")().build(Environment(name="garch", seed=0))
    for bar in bars:
        garch.update(bar)
    assert last["scale"] * np.exp(last["garch forecast"]) == pytest.approx(
        garch.forecast(np.array([1]))[0]
    )
    window = np.array([bar.change for bar in bars[594 - 521 : 594]])
    expected = coefficients(fit(GarchModel(), window, prior=True))
    assert last["garch beta"] == pytest.approx(expected["beta"], abs=0.01)
    assert last["rate level"] == pytest.approx((599 % 9 - 4) / np.std(range(9)), abs=0.02)
