"""The Python API takes tables as pandas, yfinance, polars and Arrow give them."""

import warnings

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest

from volstream import Forecaster, UserError, forecast
from volstream.api.frames import table_prices
from volstream.files import ReadOptions, read_prices
from volstream.settings.schema import Settings

DAYS = pd.bdate_range("2024-02-01", periods=60, name="Date")  # across a change of clocks
STEPS = np.random.default_rng(0).normal(0, 0.01, (60, 2))
WIDE = pd.DataFrame(100 * np.exp(STEPS.cumsum(axis=0)), DAYS, ["A", "B"])
CLOSES = WIDE["A"]
RETURNS = np.log(CLOSES).diff().dropna()
LONG = WIDE.reset_index().melt("Date", var_name="ticker", value_name="close")


def ewma(table, **options):
    return forecast(table, models="ewma", **options)


def yfinance(symbols, adjusted):
    fields = {"Close": WIDE, "High": WIDE + 1, "Low": WIDE - 1, "Volume": WIDE * 0 + 900}
    fields |= {"Dividends": WIDE * 0, "Stock Splits": WIDE * 0, "Capital Gains": WIDE * 0}
    fields["Dividends"].iloc[10], fields["Stock Splits"].iloc[20] = 0.5, 2
    fields |= {} if adjusted else {"Adj Close": WIDE * 0.9}
    return pd.concat(
        {k: it[symbols] for k, it in fields.items()}, axis=1, names=["Price", "Ticker"]
    )


def flattened(frame):
    return frame.set_axis([f"{symbol}.{field}" for field, symbol in frame.columns], axis=1)


TABLES = {
    "wide": WIDE.mask(STEPS > 0.015),
    "long": LONG.set_index("Date"),
    "two index levels": LONG.set_index(["ticker", "Date"]),
    "adjusted": yfinance(["A", "B"], adjusted=True),
    "unadjusted": yfinance(["A", "B"], adjusted=False),
    "by ticker": yfinance(["A", "B"], adjusted=False).swaplevel(axis=1).sort_index(axis=1),
    "flattened": flattened(yfinance(["A", "B"], adjusted=True)[["Close", "High", "Low"]]),
    "zoned": WIDE.tz_localize("Asia/Tokyo"),
    "Spanish": LONG.set_axis(["Fecha", "Emisora", "Cierre"], axis=1).set_index("Fecha"),
    "quotes": LONG.assign(bid=1.5, ask=1.75).drop(columns="close").set_index("Date"),
    "adjusted alone": LONG.rename(columns={"close": "Adj Close"})
    .assign(dividend=np.arange(120) == 5, split=2).set_index("Date").astype({"dividend": float}),
    "corrected": pd.concat([LONG, LONG[5:6].assign(close=99.5, correction=True)]).set_index("Date"),
}  # fmt: skip


@pytest.mark.parametrize("shape", TABLES)
def test_a_table_gives_the_prices_of_its_csv(shape, tmp_path):
    TABLES[shape].to_csv(tmp_path / "prices.csv")
    from_file = list(read_prices([tmp_path / "prices.csv"], ReadOptions(), lambda _: None))
    from_file.sort(key=lambda price: (price.time, price.symbol))
    assert list(table_prices(TABLES[shape], Settings({}))) == from_file
    assert {price.symbol for price in from_file} == {"A", "B"}


@pytest.mark.parametrize(("adjusted", "dividend"), [(True, 0), (False, 0.5)])
def test_yfinance_dividends_count_once_and_its_splits_never(adjusted, dividend):
    prices = list(table_prices(yfinance(["A"], adjusted), Settings({})))
    assert sum(price.dividend or 0 for price in prices) == dividend
    assert not any(price.split for price in prices)
    expected = RETURNS.copy()
    expected.iloc[9] = np.log(CLOSES.iloc[10] / (CLOSES.iloc[9] - dividend))
    assert list(ewma(yfinance(["A"], adjusted))["return"]) == pytest.approx(list(expected))


def test_update_takes_a_dividend_and_a_correction():
    forecaster = Forecaster(models="ewma")
    forecaster.update(DAYS[0], 100)
    assert forecaster.update(DAYS[1], 94, dividend=6).change == pytest.approx(0)
    revised = forecaster.update(DAYS[1], 94 * np.exp(0.01), dividend=6, correction=True)
    assert (revised.change, revised.revision) == (pytest.approx(0.01), 1)


def test_two_levels_of_columns_name_or_select_the_symbol():
    both = pd.concat({"Close": WIDE, "Volume": WIDE.round()}, axis=1)
    expected = forecast(CLOSES, models="sv")  # the symbol seeds it
    pd.testing.assert_frame_equal(forecast(both.iloc[:, ::2], models="sv"), expected)
    pd.testing.assert_frame_equal(forecast(both, symbol="A", models="sv"), expected)
    assert len(Forecaster("renamed", models="ewma").extend(both.iloc[:, ::2])) == 59
    with pytest.raises(UserError, match=r"several series \(A, B\)"):
        forecast(both)


def test_tickers_that_are_also_headings_are_symbols():
    tickers = ["A", "B", "C", "D", "E", "KO", "LOW", "MAX", "OPEN", "PX", "RET", "SYM"]
    table = pd.DataFrame(dict.fromkeys(tickers, CLOSES))
    assert sorted({price.symbol for price in table_prices(table, Settings({}))}) == tickers


@pytest.mark.parametrize(
    "times",
    [
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%Y%m%d").astype(int),
        DAYS.as_unit("ms").asi8,
        DAYS.tz_localize("Europe/Berlin").astype(str),
        DAYS.tz_localize("Asia/Tokyo"),
    ],
)
def test_arrow_and_pandas_tables_may_have_a_column_of_times(times):
    frame = pd.DataFrame({"volume": 5, "date": times, "close": CLOSES.to_numpy()})
    for table in (frame, pa.table(frame)):
        result = ewma(table)
        assert list(result.index.date) == list(DAYS.date[1:])
        assert list(result["return"]) == pytest.approx(list(RETURNS))


def test_polars_tables():
    table = polars.from_pandas(LONG).with_columns(
        polars.col("Date").cast(polars.Date), polars.col("ticker").cast(polars.Categorical)
    )
    pd.testing.assert_frame_equal(ewma(table, symbol="A"), ewma(CLOSES))
    with pytest.raises(UserError, match="collect"):
        ewma(table.lazy())
    with pytest.raises(UserError, match="indexed by time"):
        ewma(table["close"])


def test_a_date_and_a_time_of_day_may_be_two_columns():
    times = pd.date_range("2024-03-04 09:30", periods=60, freq="5min")
    table = pd.DataFrame({"date": times.date, "time": times.time, "close": CLOSES.to_numpy()})
    assert list(ewma(table, bar="5m").index) == list(times[1:])


@pytest.mark.parametrize(
    ("zone", "settings"),
    [
        ("Europe/Berlin", {"timezone": "Europe/Berlin"}),
        ("Europe/London", {"timezone": "Europe/London"}),
        ("Pacific/Auckland", {"timezone": "Pacific/Auckland"}),
        ("America/Bogota", {"timezone": "America/Bogota"}),
        ("UTC", {"timezone": "America/Bogota"}),  # how dates are often stored
    ],
)
def test_local_midnights_held_in_utc_keep_their_dates(zone, settings):
    held = CLOSES.tz_localize(zone).tz_convert("UTC")
    result = ewma(held, **settings)
    assert list(result.index.date) == list(DAYS.date[1:])
    assert list(result.index) == list(held.index[1:])
    forecaster = Forecaster(models="ewma", **settings)
    forecaster.update(held.index[-2], 100)
    assert forecaster.update(held.index[-1], 101).time == f"{DAYS[-1]:%Y-%m-%d}"


def test_eastern_midnights_without_a_zone_give_a_warning():
    with pytest.warns(UserWarning, match="a day early: set `timezone`"):
        ewma(CLOSES.tz_localize("Europe/Berlin").tz_convert("UTC"))


@pytest.mark.parametrize(("freq", "bar"), [("W-FRI", "1w"), ("ME", "1mo"), ("QE", "1mo")])
def test_slow_rows_on_daily_bars_give_a_warning(freq, bar):
    slow = CLOSES.set_axis(pd.date_range("2005-01-01", periods=60, freq=freq))
    with pytest.warns(UserWarning, match=f'bar="{bar}"') as caught:
        ewma(slow)
    assert caught[0].filename == __file__
    forecaster = Forecaster(models="ewma")
    with pytest.warns(UserWarning, match=f'bar="{bar}"'):
        for time, close in slow.items():
            forecaster.update(time, close)
    with warnings.catch_warnings(action="error"):
        ewma(slow, bar=bar)
        ewma(CLOSES.set_axis(DAYS.tz_localize("UTC") + pd.Timedelta(hours=21)))


@pytest.mark.parametrize(
    ("values", "returns"),
    [
        ("returns", RETURNS),
        ("percent-returns", 100 * RETURNS),
        ("simple-returns", CLOSES.pct_change()),
        ("returns", pd.DataFrame({"close": CLOSES, "return": RETURNS})),
    ],
)
def test_returns_give_the_forecasts_of_their_prices(values, returns):
    result, expected = (
        it.drop(columns="close") for it in (ewma(returns, values=values), ewma(CLOSES))
    )
    pd.testing.assert_frame_equal(result, expected)


def test_returns_continue_across_calls_and_a_restore():
    forecaster = Forecaster(models="ewma", values="returns")
    with pytest.warns(UserWarning, match="read as percent"):
        parts = [forecaster.extend(100 * RETURNS[:20])]
    with warnings.catch_warnings(action="error"):
        parts += [forecaster.extend(100 * RETURNS[rows]) for rows in (slice(30), slice(10, 40))]
        forecaster = Forecaster.restore(forecaster.save())
        parts.append(forecaster.extend(100 * RETURNS[40:-1]))
    assert list(pd.concat(parts)["return"]) == pytest.approx(list(RETURNS[:-1]))
    with pytest.raises(UserError):
        forecaster.update("2199-01-01", 5)
    assert forecaster.update(DAYS[-1], 0.5).change == pytest.approx(0.005)
    assert forecaster.update(DAYS[-1], 0.5) is None
    assert forecaster.update(DAYS[-1], 0.7, correction=True).change == pytest.approx(0.007)


@pytest.mark.parametrize(("changed", "first"), [(0, 0), (30, 0), (30, 30), (57, 56), (57, 57)])
def test_a_changed_return_replaces_the_old_one(changed, first):
    wrong = RETURNS[:-1].copy()
    wrong.iloc[changed] += 0.05
    forecaster = Forecaster(models="ewma", values="returns")
    forecaster.extend(wrong)
    with pytest.warns(UserWarning, match="has changed"):
        forecaster.extend(RETURNS[first:])
    assert forecaster.forecast().volatility[1] == pytest.approx(
        ewma(CLOSES)["volatility_1"].iloc[-1]
    )


def test_returns_inside_longer_bars_continue_or_are_refused():
    forecaster = Forecaster(bar="1w", models="ewma", values="returns")
    forecaster.extend(RETURNS[:33])
    with pytest.raises(UserError, match="only the new ones"):
        forecaster.extend(RETURNS[32:])
    with pytest.warns(UserWarning, match="has changed"):
        forecaster.extend(RETURNS[12:43])
    forecaster.extend(RETURNS[43:])
    expected = ewma(CLOSES, bar="1w").loc[forecaster.forecast().time, "volatility_1"]
    assert forecaster.forecast().volatility[1] == pytest.approx(expected)


@pytest.mark.parametrize("bar", ["5m", "1d", "1w", "1mo"])
def test_the_first_return_of_update_has_a_forecast(bar):
    made = Forecaster(bar=bar, models="ewma", values="returns").update("2024-03-15T10:00", 0.02)
    assert made.change == pytest.approx(0.02)


def test_levels_around_zero_are_taken_when_declared():
    for options in ({"values": "levels"}, {"returns": "difference"}):
        assert ewma(RETURNS, **options)["return"].iloc[0] == pytest.approx(RETURNS.diff().iloc[1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ewma(RETURNS), 'holds returns.*values="returns"'),
        (lambda: ewma(RETURNS.to_frame("return")), 'holds returns.*values="returns"'),
        (lambda: ewma(CLOSES, values="returns"), "not returns"),
        (lambda: ewma(CLOSES, values="return"), "did you mean 'returns'"),
        (lambda: ewma(CLOSES.to_frame("volume")), "no `close` column"),
        (lambda: ewma(WIDE.set_axis(["close", "Close"], axis=1)), "several columns"),
        (lambda: ewma(CLOSES.astype(object).mask(CLOSES > 100, "abc")), "numbers"),
        (lambda: ewma(CLOSES.to_frame("close").assign(correction=0.25)), "true or false"),
        (lambda: ewma(pa.table({"date": ["03/01/2024"], "close": [1.5]})), "ISO"),
        (lambda: ewma(pa.table({"time": [34200], "close": [1.5]})), "dates or times"),
        (lambda: Forecaster(values="returns").update(DAYS[0], 0.1, correction=True), "extend"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(UserError, match=words):
        call()
