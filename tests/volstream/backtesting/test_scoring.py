import math

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.backtest import DAYS, backtest, messages
from volstream.errors import UserError
from volstream.messages.rejected import Rejected
from volstream.reports.backtest_tables import scoreboard_tables
from volstream.reports.backtest_words import notes
from volstream.times import parse_time

NOISE = np.random.default_rng(1).normal(size=400)
STEADY = np.tile([1.0, -1.0], 50)


def first_series(*streams, **options):
    return backtest(*streams, **options).scoreboard.series[0]


def test_a_forecast_is_scored_on_the_returns_after_it():
    foresight = np.abs(np.roll(NOISE, -1))
    score = first_series(messages(NOISE, {"seer": foresight, "late": np.abs(NOISE)})).horizons[0]
    assert (score.outcomes, score.first, score.last) == (399, DAYS[0], DAYS[398])
    assert score.models["seer"].qlike == pytest.approx(0, abs=1e-12)
    assert score.models["late"].qlike > 10
    assert [name for name, model in score.models.items() if model.may_be_best] == [
        "combined",
        "seer",
    ]


def test_the_summary_is_the_geometric_mean_of_each_symbols_ratio():
    def loss(volatility):
        return volatility**-2 + 2 * math.log(volatility) - 1

    first = messages(STEADY, {"a": 2.0, "b": 3.0}, "X")
    second = messages(100 * STEADY, {"a": 50.0, "b": 80.0}, "Y")
    other_bars = messages(STEADY, {"a": 9.0, "b": 2.0}, "X", bar="1h")
    scoreboard = backtest(first, second, other_bars, benchmark="b").scoreboard
    assert [(s.bar, s.horizon, s.symbols) for s in scoreboard.summary] == [
        *(("1d", 1, 2), ("1d", 5, 2), ("1h", 1, 1), ("1h", 5, 1))
    ]
    summary = scoreboard.summary[0].models["a"]
    assert summary.ratio == pytest.approx(math.sqrt(loss(2) / loss(3) * loss(0.5) / loss(0.8)))
    assert (summary.wins, summary.symbols) == (1, 2)
    assert summary.in_confidence_set.tested == 0  # losses that never vary cannot be resampled


def test_breaches_are_counted_by_side_on_outcomes_that_do_not_overlap():
    returns = np.full(101, 0.01)
    returns[[10, 30, 50, 70]] = -2.5, 2.5, 3.5, -9.0
    risks = first_series(messages(returns, {"a": 1.0})).risk
    assert [(r.horizon, r.side, r.outcomes, r.breaches) for r in risks] == [
        (1, "long", 100, 2),
        (1, "short", 100, 1),
        (5, "long", 20, 1),
        (5, "short", 20, 0),
    ]


def test_the_traffic_light_uses_only_the_last_250_outcomes():
    returns = np.r_[np.full(50, -3.0), np.full(250, 0.1)]
    assert first_series(messages(returns, {"a": 1.0})).risk[0].traffic_light == "green"
    assert first_series(messages(returns[::-1], {"a": 1.0})).risk[0].traffic_light == "red"


def test_without_a_start_the_comparison_begins_when_the_last_model_is_ready():
    late = np.r_[np.full(100, np.nan), np.ones(300)]
    series = first_series(messages(NOISE, {"a": 1.0, "b": late}), expected=["a", "b", "c"])
    assert series.horizons[0].first == DAYS[100]
    assert series.horizons[0].models["a"].qlike == series.horizons[0].models["b"].qlike
    assert series.risk[0].outcomes == 399
    assert series.notes == [
        "Bars not compared because b had no forecast: 100.",
        "No forecast, so no score: c.",
    ]


def test_a_chosen_start_is_kept_and_the_late_model_is_named():
    late = np.r_[np.full(100, np.nan), np.ones(300)]
    series = first_series(messages(NOISE, {"a": 1.0, "b": late}), start=parse_time(DAYS[20]))
    assert series.horizons[0].first == DAYS[20]
    assert list(series.horizons[0].models) == ["combined", "a", "naive"]
    assert series.notes == [f"b is not scored: it misses too many bars, and starts on {DAYS[100]}."]


@pytest.mark.parametrize(("bar", "periods"), [("5m", 2), ("1d", 6)])
def test_a_return_across_a_gap_is_replaced_by_the_next(bar, periods):
    returns = np.array([1.0, 1.0, 50.0, 3.0, 1.0])
    volatility = np.array([1.0, 1.0, 3.0, 1.0, 1.0])
    series = first_series(messages(returns, {"a": volatility}, bar=bar, periods={2: periods}))
    assert (series.horizons[0].outcomes, series.horizons[0].models["a"].qlike) == (3, 0)
    assert series.risk[1].breaches == 0
    assert "Returns left out of QLIKE for spanning a break or missing bars: 1." in series.notes


def test_a_daily_return_across_a_holiday_is_scored():
    series = first_series(messages([1.0, 1.0, 50.0, 1.0], {"a": 1.0}, periods={2: 3}))
    assert series.risk[1].breaches == 1


def test_provisional_forecasts_are_not_scored():
    closed = list(messages(NOISE, {"a": 1.0}))
    open_bars = [msgspec.structs.replace(m, provisional=True, change=9.0) for m in closed]
    assert first_series(closed, open_bars) == first_series(closed)


def test_known_returns_beat_the_last_value_which_beats_the_true_volatility():
    score = first_series(messages(NOISE, {"true": 1.0}), trailing_window=10).trailing
    deviations = np.array([NOISE[t - 10 : t].std(ddof=1) for t in range(10, 401)])
    assert score.last_value.mae == pytest.approx(np.abs(np.diff(deviations)).mean())
    assert score.forecast["true"].mae == pytest.approx(np.abs(deviations[1:] - 1).mean())
    assert score.known_returns_plus["true"].mae < score.last_value.mae < score.forecast["true"].mae


def test_a_series_too_short_to_score_is_named_beside_the_others():
    scoreboard = backtest(
        messages(NOISE, {"a": 1.0}), messages([1.0], {"a": np.nan}, "Y")
    ).scoreboard
    assert scoreboard.summary[0].symbols == 1
    assert next(notes(scoreboard)).startswith("Y: Too few 1d bars (2)")


@pytest.mark.parametrize(
    ("stream", "options", "cause"),
    [
        ([], {}, "No symbol has two bars"),
        (messages(np.zeros(50), {"a": np.nan}), {}, "never moves"),
        (messages(NOISE, {"a": 1.0}), {"start": parse_time("2030-01-01")}, "after --from"),
        (messages(NOISE, {"a": 1.0}), {"benchmark": "b"}, "benchmark, b, made no forecast"),
        (messages([1.0], {"a": 1.0}, bar="5m", periods={0: 9}), {}, "longer --bar"),
        (
            [Rejected(schema=1, id="", reason="r", detail="It is bad.", source="", offset=1)],
            {},
            "rejected: 1; the first: It is bad",
        ),
    ],
)
def test_nothing_to_score_is_an_error_that_says_why(stream, options, cause):
    with pytest.raises(UserError, match=cause):
        backtest(stream, **options)


@given(st.lists(st.sampled_from([0.0, 0.0, 1.0, -1.0, 1e-9, 50.0]), max_size=70))
def test_any_returns_give_finite_figures(returns):
    stream = messages([1.0, 2.0, *returns], {"a": 1.0, "b": 2.0})
    scoreboard = backtest(stream, trailing_window=3).scoreboard
    # NaN is not equal to itself, and an infinity would come back as None.
    assert msgspec.json.decode(msgspec.json.encode(scoreboard), type=type(scoreboard)) == scoreboard
    assert "nan" not in str(list(scoreboard_tables(scoreboard)))
