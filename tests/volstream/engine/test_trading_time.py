"""VaR and volatility over time: drift, unchanged closes, the bars in a year, nights and weeks."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from tests.support.engine import NOW, closes, engine, forecasts, reasons, saved
from volstream.backtesting.scoring import BacktestOptions, run_backtest
from volstream.messages.price import Price
from volstream.replay.bundled import bundled_prices
from volstream.times import DAY


def series(index, sd, seed=0):
    return pd.Series(
        100 * np.exp(np.random.default_rng(seed).normal(0, sd, len(index)).cumsum()), index
    )


def run(prices, notices=None, **settings):
    stream = [Price("X", f"{day:%Y-%m-%d}", close=close) for day, close in prices.items()]
    subject = engine(notify=(notices if notices is not None else []).append, **settings)
    return forecasts(subject.feed(stream, NOW))


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


DAYS = pd.bdate_range("2013-01-01", periods=1500)


def breach_rates(out):
    """Of the 22-day 99% VaR, long and short."""
    pairs = [(a.risk[-1], math.log(b.close / a.close)) for a, b in zip(out, out[22:], strict=False)]
    return np.mean([(x < -risk.var_long, x > risk.var_short) for risk, x in pairs], axis=0)


@pytest.mark.parametrize(("drift", "sd"), [(0.001, 0.002), (-0.001, 0.0003), (0, 0.002)])
def test_var_over_a_month_allows_for_a_steady_drift(drift, sd):
    days = pd.bdate_range("2005-01-03", periods=3000)
    out = run(series(days, sd) * np.exp(drift * np.arange(3000)))[500:]
    assert max(breach_rates(out)) < 0.025
    adverse = np.mean([f.risk[-1].var_short if drift > 0 else f.risk[-1].var_long for f in out])
    assert adverse == pytest.approx(22 * abs(drift) + 2.326 * sd * 22**0.5, rel=0.12)


def test_var_over_a_month_follows_the_lira():
    lira = [price for price in bundled_prices() if price.symbol == "EURTRY"]
    assert max(breach_rates(forecasts(engine().feed(lira, NOW + 400 * DAY))[500:])) < 0.03


def test_a_halt_is_no_calm():
    prices = series(DAYS[:500], 0.01)
    prices.iloc[-16:-1] = prices.iloc[-17]
    before, *halt, after = run(prices)[-17:]
    assert halt[-1].volatility[1] == pytest.approx(before.volatility[1], rel=0.06)
    # The next price holds the news of the whole halt.
    assert halt[-1].risk[2].var_long == pytest.approx(before.risk[2].var_long * 15**0.5, rel=0.06)
    assert [f.reasons for f in halt] == [None] * 5 + [["flat_prices"]] * 10
    assert after.status == "ok"
    assert after.volatility[1] == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_a_thin_stock_has_its_true_volatility_and_a_var_that_holds(share):
    prices = series(DAYS, 0.02)
    out = run(prices.where(np.random.default_rng(1).random(1500) < share).ffill().dropna())[500:]
    assert rms([f.volatility[1] for f in out]) == pytest.approx(0.02, rel=0.12)
    trades = [(a.risk[0], b.change) for a, b in pairwise(out) if b.change]
    assert np.mean([not -r.var_long < x < r.var_short for r, x in trades]) == pytest.approx(
        0.1, abs=0.06
    )


def test_a_thin_stock_that_moves_as_much_after_any_wait_is_not_overstated():
    trades = DAYS[np.random.default_rng(1).random(1500) < 0.1]
    out = run(series(trades, 0.06).reindex(DAYS).ffill().dropna())[500:]
    assert rms([f.volatility[1] for f in out]) == pytest.approx(0.06 * 0.1**0.5, rel=0.2)


def test_the_part_that_events_add_stays_within_a_thin_stocks_volatility():
    trades = DAYS[np.random.default_rng(1).random(1500) < 0.1]
    prices = series(trades, 0.06).reindex(DAYS).ffill().dropna()
    stream = [Price("X", f"{day:%Y-%m-%d}", close=close) for day, close in prices.items()]
    event = Price("X", stream[-1].time, event="earnings")
    eve = forecasts(engine().feed([event, *stream], NOW))[-2]
    usual = forecasts(engine().feed(stream, NOW))[-2]
    total = math.hypot(usual.volatility[1], eve.event_volatility[1])
    assert eve.volatility[1] == pytest.approx(total)
    assert eve.events[0].volatility == pytest.approx(eve.event_volatility[5])


def test_a_coarse_tick_size_makes_unchanged_closes_that_are_returns():
    prices = (series(DAYS, 0.005) / 100).round(2)
    out = run(prices)[300:]
    assert np.mean([f.change == 0 for f in out]) > 0.4
    assert rms([f.volatility[1] for f in out]) == pytest.approx(
        rms([f.change for f in out]), rel=0.1
    )
    assert np.mean([f.status != "ok" for f in out]) < 0.01


def test_filled_weekends_change_nothing():
    prices = series(DAYS[:300], 0.01)
    filled, plain = run(prices.asfreq("D").ffill())[-1], run(prices)[-1]
    assert (filled.volatility, filled.annualized, filled.risk) == (
        plain.volatility,
        plain.annualized,
        plain.risk,
    )


@pytest.mark.parametrize(
    ("weekmask", "days"),
    [("1111111", 365), ("1111110", 302), ("1111001", 252), ("1111100", 252)],
)
def test_the_days_in_a_year_are_learned(weekmask, days):
    notices = []
    index = pd.bdate_range("2020-01-01", periods=100, freq="C", weekmask=weekmask)
    last = run(series(index, 0.01), notices)[-1]
    assert last.annualized[1] == pytest.approx(last.volatility[1] * math.sqrt(days))
    assert ["`hours`" in notice for notice in notices] == [True] * (days != 252)


def sessions(days, gap, with_open):
    """Half-hour bars of New York's hours, with a standard deviation of 0.002, and gaps."""
    random, price, bars = np.random.default_rng(3), 100.0, []
    calendar = pd.bdate_range("2023-01-03", periods=days, tz="America/New_York")
    for day in calendar:
        price *= math.exp(random.normal(0, gap * (1.5 if day.weekday() == 0 else 1)))
        for start in pd.date_range(day + pd.Timedelta("9.5h"), periods=13, freq="30min"):
            opening, price = price, price * math.exp(random.normal(0, 0.002))
            bars.append(
                Price(
                    "X", start.isoformat(), opening if with_open else None, close=price, bar="30m"
                )
            )
    return bars


@pytest.mark.parametrize("with_open", [True, False])
@pytest.mark.parametrize("hours", ["XNYS", "weekdays"])
@pytest.mark.slow
def test_var_covers_the_night_and_the_weekend(hours, with_open):
    out = forecasts(engine(bars=["30m"], hours=hours).feed(sessions(250, 0.008, with_open), NOW))[
        400:
    ]
    for horizon, point in ((1, 0), (5, 3)):
        level, pairs = out[0].risk[point].level, zip(out, out[horizon:], strict=False)
        nights = [(a, math.log(b.close / a.close)) for a, b in pairs if a.time[:10] != b.time[:10]]
        breaches = [not -a.risk[point].var_long < x < a.risk[point].var_short for a, x in nights]
        assert np.mean(breaches) / 2 == pytest.approx(1 - level, abs=0.6 * (1 - level) + 0.004)
    evenings = [a for a, b in pairwise(out) if a.time[:10] != b.time[:10]]
    gaps = pd.Series(
        [f.gap_volatility[1] for f in evenings], [pd.Timestamp(f.time).weekday() for f in evenings]
    )
    assert (gaps[1].mean(), gaps[4].mean()) == pytest.approx((0.008, 0.012), rel=0.2)
    assert np.mean([f.gap_volatility[1] > 0 for f in out]) == pytest.approx(1 / 13, rel=0.05)
    assert rms([f.volatility[1] for f in out]) == pytest.approx(0.002, rel=0.1)
    assert rms([f.annualized[22] for f in out]) == pytest.approx(0.002 * (13 * 252) ** 0.5, rel=0.1)


@pytest.mark.parametrize("with_open", [True, False])
def test_the_backtest_judges_var_by_the_whole_price_change(with_open):
    out = forecasts(engine(bars=["30m"]).feed(sessions(60, 0.008, with_open), NOW))[100:]
    scores = run_backtest(out, BacktestOptions(models_of=lambda _: ())).scoreboard.series[0].risk
    falls = [-math.log(b.close / a.close) > a.risk[0].var_long for a, b in pairwise(out)]
    assert (scores[0].outcomes, scores[0].breaches) == (len(falls), sum(falls))


def test_a_market_that_never_closes_has_no_gaps():
    starts = pd.date_range("2023-01-02", periods=24 * 30, freq="h", tz="UTC")
    stream = [
        Price("X", t.isoformat(), close=x, bar="1h") for t, x in series(starts, 0.002).items()
    ]
    last = forecasts(engine(bars=["1h"]).feed(stream, NOW))[-1]
    assert last.gap_volatility is None
    assert last.annualized[1] == pytest.approx(last.volatility[1] * math.sqrt(24 * 365))


def test_what_is_learned_of_the_hours_survives_a_restart():
    stream, first, second = sessions(10, 0.008, True), engine(bars=["30m"]), engine(bars=["30m"])
    first.feed(stream[:100], NOW)
    second.restore(saved(first))
    assert second.feed(stream[100:], NOW) == first.feed(stream[100:], NOW)


@pytest.mark.parametrize("hours", ["XTAE", "XSAU", "weekdays"])
def test_the_weeks_of_a_sunday_to_thursday_market_end_on_thursday(hours):
    days = pd.date_range("2022-01-02", periods=56)
    prices = series(days[~days.day_of_week.isin([4, 5])], 0.01)
    out = run(prices, bars=["1w"], hours=hours)
    thursdays = np.log(prices[prices.index.day_of_week == 3]).diff()
    assert len(out) >= 6
    assert [f.change for f in out[-5:]] == pytest.approx([thursdays[f.time] for f in out[-5:]])


@pytest.mark.parametrize("field", ["close", "price"])
def test_days_since_1970_are_dates(field):
    dated = closes([100, 101, 102], start="2024-02-28")
    counted = [Price("X", day, **{field: p.close}) for day, p in enumerate(dated, 19781)]
    assert engine().feed(counted, NOW) == engine().feed(dated, NOW)
    assert reasons(engine(bars=["5m"]).feed([Price("X", 19783, close=1.0)], NOW)) == [
        "bar_too_long"
    ]


def test_a_simulated_feed_may_count_seconds_from_zero():
    ticks = [Price("X", second, price=100.0 + second % 7) for second in range(0, 200_000, 500)]
    assert [f.time for f in forecasts(engine().feed(ticks, NOW))] == ["1970-01-02"]
