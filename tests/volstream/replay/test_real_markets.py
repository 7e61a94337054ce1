"""The engine on real prices: accuracy against arch's GARCH, bars against pandas, alerts."""

import json
from collections import Counter

import msgspec
import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500, wti

from studies.against_arch import geometric_means, kupiec_passes, score_symbols
from tests.support.markets import euro_rates, peso_rates
from volstream.messages.forecast import Forecast

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(volstream, test_data):
    def run(name, *options):
        return volstream("run", test_data / "data" / name, *options).stdout

    return run


@pytest.fixture(scope="module")
def panel(run):
    return run("daily_panel.csv")


@pytest.fixture(scope="module")
def panel_scores(panel, test_data):
    closes = pd.read_csv(test_data / "data/daily_panel.csv", index_col=0)
    return score(closes, panel, "2012-01-01")


@pytest.fixture(scope="module")
def public_closes():
    """Two currencies, a stock index and oil, for eleven years."""
    closes = {
        "EURGBP": euro_rates()["GBP"],
        "USDMXN": peso_rates()["USDMXN"],
        "SPX": sp500.load()["Close"].rename(lambda day: f"{day:%Y-%m-%d}"),
        "WTI": wti.load()["DCOILWTICO"].rename(lambda day: f"{day:%Y-%m-%d}"),
    }
    return pd.DataFrame(closes).sort_index().loc["2008":"2018-12-31"].rename_axis("date")


@pytest.fixture(scope="module")
def public_panel(volstream, public_closes):
    return volstream("run", "-", stdin=public_closes.to_csv()).stdout


def score(closes, output, start):
    """Scores against the file's own returns, each of which must have a forecast."""
    messages = {(m["symbol"], m["time"]): m for m in closed_bars(output)}
    forecasts = (
        msgspec.convert(messages[symbol, day] | {"return": change}, Forecast, str_keys=True)
        for symbol in closes
        for day, change in np.log(closes[symbol].dropna()).diff()[1:].items()
    )
    return score_symbols(forecasts, start)


def closed_bars(output):
    messages = map(json.loads, output.splitlines())
    return [m for m in messages if m["type"] == "volatility" and "provisional" not in m]


def one_bar_qlike(bars):
    pairs = zip(bars[len(bars) // 5 : -1], bars[len(bars) // 5 + 1 :], strict=True)
    ratios = np.array([(now["return"] / then["volatility"]["1"]) ** 2 for then, now in pairs])
    ratios = ratios[ratios > 0]
    return np.mean(ratios - np.log(ratios) - 1)


def test_on_public_data_the_forecasts_beat_garch_and_the_var_holds(public_closes, public_panel):
    table, breaches = score(public_closes, public_panel, "2012-01-01")
    ratios = geometric_means(table).loc[["combined", "sv", "hybrid"]]
    assert (ratios < 1).all(axis=None), ratios
    assert kupiec_passes(breaches) >= 7  # of 8: a right VaR fails one in twenty


def test_the_combined_forecast_beats_garch_and_its_var_holds(panel_scores):
    table, breaches = panel_scores
    ratios = geometric_means(table).loc["combined"]
    assert (ratios <= [0.982, 0.928, 0.86]).all(), ratios
    assert (table.loc["combined"] < 1).sum(axis=1).min() >= 11
    assert kupiec_passes(breaches) >= 22


@pytest.mark.parametrize(
    ("model", "limits"), [("sv", [0.99, 0.955, 0.895]), ("hybrid", [0.99, 0.945, 0.92])]
)
def test_single_models_beat_garch(panel_scores, model, limits):
    ratios = geometric_means(panel_scores[0]).loc[model]
    assert (ratios <= limits).all(), ratios


def test_realized_variance_helps(run, test_data):
    closes = pd.read_csv(test_data / "data/spx_realized.csv", index_col=0)[["close"]]
    table, _ = score(closes.set_axis(["spx_realized"], axis=1), run("spx_realized.csv"), "2008")
    ratios = geometric_means(table).loc["combined"]
    assert (ratios <= [0.955, 0.88, 0.94]).all(), ratios


def test_highs_and_lows_beat_closes_alone(volstream):
    def loss(*columns):
        text = nasdaq.load().loc["2008":, list(columns)].to_csv()
        return one_bar_qlike(closed_bars(volstream("run", "-", "--symbol", "X", stdin=text).stdout))

    assert loss("Open", "High", "Low", "Close") < loss("Close")


@pytest.mark.parametrize(
    ("output", "pound", "years"), [("public_panel", "EURGBP", 11), ("panel", "GBPUSD", 22)]
)
def test_alerts_fire_on_famous_days_and_seldom(request, output, pound, years):
    lines = request.getfixturevalue(output).splitlines()
    messages = (json.loads(line) for line in lines if line.startswith('{"type":"alert'))
    fired = [(m["symbol"], m["time"], m["kind"]) for m in messages if m["state"] == "firing"]
    assert {("USDMXN", "2016-11-09", "shock"), (pound, "2016-06-24", "shock")} <= set(fired)
    assert max(Counter(symbol for symbol, _, _ in fired).values()) / years < 6


def test_days_from_minute_bars_match_pandas_and_beat_their_closes(
    run, volstream, test_data, tmp_path
):
    name, config = "spxusd_1min_2018_2019.csv.gz", tmp_path / "settings.toml"
    config.write_text('[defaults]\nprovisional_every = "never"')
    days = closed_bars(run(name, "--config", config))
    minutes = pd.read_csv(test_data / "data" / name, index_col=0, parse_dates=True)
    groups = [day for _, day in minutes.groupby(minutes.index.date)][1:]

    def subsampled(day):
        grid = np.log(day["close"].resample("1min").last().ffill()).to_numpy()
        first = np.log(day["open"].iloc[0]) if "open" in day else grid[0]
        paths = (np.r_[first, grid[shift::5], grid[-1]] for shift in range(5))
        return np.mean([np.sum(np.diff(path) ** 2) for path in paths])

    assert [bar["close"] for bar in days] == [day["close"].iloc[-1] for day in groups]
    assert [bar["high"] for bar in days] == [day.max().max() for day in groups]
    assert [bar["low"] for bar in days] == [day.min().min() for day in groups]
    assert [bar["realized_variance"] for bar in days] == pytest.approx(
        list(map(subsampled, groups))
    )

    closes = minutes["close"].groupby(minutes.index.date).last().rename_axis("date").to_csv()
    alone = closed_bars(volstream("run", "-", "--symbol", "SPX", stdin=closes).stdout)
    assert one_bar_qlike(days) < one_bar_qlike(alone)


# Bitcoin's day has little shape, and the models follow much of it unaided: see docs/accuracy.md.
@pytest.mark.parametrize(
    ("name", "gain"), [("usdjpy_5min_2018_2019.csv.gz", 0.03), ("btcusdt_5min.csv.gz", 0.01)]
)
def test_the_time_of_day_lowers_the_loss(run, tmp_path, name, gain):
    losses = {}
    for choice in ("true", "false"):
        config = tmp_path / "settings.toml"
        config.write_text(f"[defaults]\ntime_of_day = {choice}")
        losses[choice] = one_bar_qlike(closed_bars(run(name, "--bar", "5m", "--config", config)))
    assert losses["true"] <= (1 - gain) * losses["false"], losses


@pytest.mark.parametrize(
    "name", ["ticks_crypto_trades.csv", "ticks_eurusd_quotes.csv", "ticks_stock_trades_raw.csv.gz"]
)
def test_raw_ticks_run_cleanly(run, name):
    output = run(name, "--bar", "1m")
    assert '"rejected"' not in output
    assert closed_bars(output)[-1]["status"] == "ok"
