"""The median ratio and decisive returns, on simulated returns whose true variance is known."""

import numpy as np
import pytest

from tests.support.backtest import DAYS, backtest, messages
from volmodels.evaluation.losses import qlike
from volstream.backtesting.robustness import decisive_outlier, median_ratio
from volstream.reports.backtest_tables import headline_table, scoreboard_tables
from volstream.reports.backtest_words import decisive_returns

SHOCK_ROW = 600


def simulate(count, seed, degrees=6):
    """Student returns, and the true volatility of the return after each."""
    rng = np.random.default_rng(seed)
    volatility = np.exp(0.5 * np.sin(np.arange(count + 1) / 15))
    noise = rng.standard_t(degrees, count) * np.sqrt((degrees - 2) / degrees)
    return volatility[:-1] * noise, volatility[1:]


def with_shock(symbol="X", seed=0, **options):
    """`high` is twice the truth, which is worse on every day but that of the shock."""
    returns, truth = simulate(1100, seed)
    returns[SHOCK_ROW] = -60 * truth[SHOCK_ROW - 1]
    return returns, list(messages(returns, {"true": truth, "high": 2 * truth}, symbol, **options))


@pytest.mark.parametrize(
    ("degrees", "by_median_ratio", "by_median_loss"),
    [(1000, 1.0, 1.0), (6, 0.98, 0.72), (4, 0.93, 0.55)],
)
def test_fat_tails_bias_the_median_ratio_far_less_than_the_median_loss(
    degrees, by_median_ratio, by_median_loss
):
    """The multiples of the true variance that each statistic prefers, as the manual gives them."""
    returns, truth = simulate(1_000_000, 1, degrees)
    outcomes, variances = returns[1:] ** 2, truth[:-1] ** 2
    constant = qlike(outcomes, np.full_like(outcomes, outcomes.mean()))
    scales, ratios, medians = np.arange(0.4, 1.2, 0.04), [], []
    for scale in scales:
        losses = qlike(outcomes, scale * variances)
        ratios.append(median_ratio(losses, constant))
        medians.append(np.median(losses))
    assert scales[np.argmin(ratios)] == pytest.approx(by_median_ratio, abs=0.04)
    assert scales[np.argmin(medians)] == pytest.approx(by_median_loss, abs=0.06)


def test_the_median_ratio_is_that_of_the_middle_period():
    losses = np.repeat([1.0, 900.0, 3.0], 250)
    assert median_ratio(losses, np.full(750, 4.0)) == 0.75
    assert median_ratio(losses[1:], np.full(749, 4.0)) is None


@pytest.mark.parametrize("position", [0, 1])
def test_a_shock_is_named_with_the_ratio_without_it(position):
    returns, stream = with_shock()
    score = backtest(stream, benchmark="high").scoreboard.series[0].horizons[position]
    horizon, model = score.horizon, score.models["combined"]
    own = other = 0
    for row in range(len(returns) - horizon):
        if not row < SHOCK_ROW <= row + horizon:
            outcome = np.sum(returns[row + 1 : row + 1 + horizon] ** 2)
            own += qlike(outcome, stream[row].volatility[horizon] ** 2)
            other += qlike(outcome, 4 * stream[row].volatility[horizon] ** 2)

    assert model.ratio > 1.5 and model.median_ratio < 0.9
    assert (model.decisive.time, model.decisive.change) == (DAYS[SHOCK_ROW], returns[SHOCK_ROW])
    assert model.decisive.ratio_without == pytest.approx(own / other)
    assert score.models["high"].decisive is None


def test_a_shock_before_a_gap_keeps_its_own_date():
    _, stream = with_shock(periods={100: 9, SHOCK_ROW + 1: 9})
    score = backtest(stream, benchmark="high").scoreboard.series[0].horizons[0]
    assert score.models["combined"].decisive.time == DAYS[SHOCK_ROW]


def test_a_smaller_outlier_beside_a_shock_is_not_blamed():
    returns, truth = simulate(1100, 0)
    returns[[SHOCK_ROW - 2, SHOCK_ROW]] = 8 * truth[SHOCK_ROW - 3], -200
    (comparison,) = backtest(messages(returns, {"true": truth})).comparisons
    assert {SHOCK_ROW - 2, SHOCK_ROW} <= set(comparison.outliers("naive", 1)["true"])
    assert {SHOCK_ROW - 2, SHOCK_ROW} & set(comparison.outliers("naive", 5)["true"]) == {SHOCK_ROW}


def test_a_huge_loss_does_not_round_the_others_away():
    losses, benchmark = np.array([1.0, 1e20, 2.0]), np.array([2.0, 1e19, 2.0])
    assert decisive_outlier(losses, benchmark, np.arange(3), np.array([2]), 1) == (2, 0.75)


def test_ordinary_fat_tails_seldom_decide_a_score():
    flagged = 0
    for seed in range(200):
        returns, truth = simulate(1000, seed)
        outcomes, variances = returns[1:] ** 2, truth[:-1] ** 2
        losses = qlike(outcomes, variances), qlike(outcomes, np.full(999, outcomes.mean()))
        outliers = 1 + np.flatnonzero(outcomes > 25 * variances)
        flagged += decisive_outlier(*losses, np.arange(999), outliers, 1) is not None
    assert flagged <= 4


def test_the_summary_and_the_text_say_what_decided_them():
    calm, truth = simulate(1100, 5)
    streams = with_shock("CHF")[1], messages(calm, {"true": truth, "high": 2 * truth}, "USD")
    scoreboard = backtest(*streams, benchmark="high").scoreboard
    shocked, other = (series.horizons[0].models["combined"] for series in scoreboard.series)
    summary, without = scoreboard.summary[0].models["combined"], shocked.decisive.ratio_without

    assert other.decisive is None
    assert summary.ratio == pytest.approx((shocked.ratio * other.ratio) ** 0.5)
    assert summary.ratio_without_decisive == pytest.approx((without * other.ratio) ** 0.5)
    assert summary.median_ratio == pytest.approx((shocked.median_ratio * other.median_ratio) ** 0.5)
    first, *_, last = decisive_returns(scoreboard)
    assert first.startswith("CHF: one return") and DAYS[SHOCK_ROW] in first
    assert f"combined is {without:.3f} instead of {shocked.ratio:.3f} at 1 day" in first
    assert f"{summary.ratio_without_decisive:.3f} instead of {summary.ratio:.3f}" in last
    _, median, overall, wins = headline_table(scoreboard).rows[0]
    assert (median[-5:], overall[0], overall[-6:], wins) == ("lower", "!", "higher", "1 of 2")
    assert f"!{shocked.ratio:.3f}" in str(list(scoreboard_tables(scoreboard)))
