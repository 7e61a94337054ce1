import random

import pytest

from volstream.errors import UserError
from volstream.messages.price import Price

BAR = Price("acme", "2024-03-15", open=10.5, high=12.5, low=9.5, close=11.5)


@pytest.mark.parametrize(
    "headings",
    [
        "Date;Open;High;Low;Close;Volume",
        "Fecha;Apertura;Máximo;Mínimo;Cierre;Volumen",
        "Data;Abertura;Máxima;Mínima;Último;Vol.",
        "Datum;Eröffnung;Hoch;Tief;Schlusskurs;Stück",
        "Date;Ouv.;Plus Haut;Plus Bas;Dernier;Vol.",
        "Data;Otwarcie;Najwyzszy;Najnizszy;Zamkniecie;Wolumen",
        "Tarih;Açılış;Yüksek;Düşük;Şimdi;Hac.",
        "Дата;Откр.;Макс.;Мин.;Цена;Объём",
        "日付;始値;高値;安値;終値;出来高",
        "날짜;시가;고가;저가;종가;거래량",
        "Dates;PX_OPEN;PX_HIGH;PX_LOW;PX_LAST;PX_VOLUME",
        "Index;ACME.Open;ACME.High;ACME.Low;ACME.Close;ACME.Adjusted",
        "timestamp;1. open;2. high;3. low;4. close;5. volume",
        "Date;Open Price;High Price;Low Price;Close Price;Prev Close",
        "Date;Open (USD);High (USD);Low (USD);Close (USD);Shares",
        "Date;Open;High;Low;Close*;Adj Close**",
        "Date;OpenPrice;HighPrice;LowPrice;ClosePrice;Last",
        "t;o;h;l;c;v",
        "Fecha;Precio de apertura;Precio máximo;Precio mínimo;Precio de cierre;Cantidad",
        "Päivä;Open;High;Low;Päätös;Volume",
    ],
)
def test_bars_under_headings_in_many_languages(read, headings):
    assert read(f"{headings}\n2024-03-15;10.5;12.5;9.5;11.5;700") == [BAR]


def test_one_series_is_named_by_the_stem_and_several_by_their_headings(read):
    assert read.named("date,DEXMXUS\n2024-03-15,17.5", "BRK.B.csv") == [("BRK.B", 17.5)]
    assert read.named("date,A,B\n2024-03-15,1.5,2.5") == [("A", 1.5), ("B", 2.5)]
    assert read.named("date,A,remarks\n2024-03-15,1.5,") == [("acme", 1.5)]
    assert read.named(",date,A\n0,2024-03-15,1.5") == [("acme", 1.5)]


def test_tickers_that_are_also_words_stay_series(read):
    content = "Date,AAPL,LOW,NAV,OPEN,KO,T,MSFT\n2024-03-15,1.5,2.5,3.5,4.5,5.5,6.5,7.5"
    assert [price.symbol for price in read(content)] == content.split()[0].split(",")[1:]


def test_headings_may_be_numbers(read):
    assert read.named("code,7203,6758\n2024-03-15,1.5,2.5") == [("7203", 1.5), ("6758", 2.5)]


def test_options_pick_and_rename(read):
    content = "date,A,B,C\n2024-03-15,1.5,2.5,3.5"
    assert read.named(content, columns=["b"]) == [("B", 2.5)]
    assert read.named(content, columns=["4", "A"]) == [("C", 3.5), ("A", 1.5)]
    assert read.named(content, symbol="B") == [("B", 2.5)]
    assert read.named(content, columns=["B"], symbol="X") == [("X", 2.5)]
    with pytest.raises(UserError, match="none is 'X'"):
        read(content, symbol="X")
    with pytest.raises(UserError, match="no column 'D' for --column"):
        read(content, columns=["D"])


def test_an_adjusted_close_comes_without_the_unadjusted_range(read):
    content = "Date,Open,High,Low,Close,Adj Close\n2024-03-15,10.5,12.5,9.5,11.5,5.75"
    assert read(content, columns=["Close"]) == [BAR]
    assert read(content, columns=["Adj Close"]) == [Price("acme", "2024-03-15", close=5.75)]


@pytest.mark.parametrize("heading", ["symbol", "Ticker", "Ticker Symbol", "Moneda", "whatever"])
def test_a_long_format_file_has_a_symbol_in_each_row(read, heading):
    rows = "2024-03-14,NA,1.5\n2024-03-15,NA,1.6\n2024-03-14,B,2.5\n2024-03-15,B,2.6"
    content = f"date,{heading},close\n{rows}"
    assert read.named(content) == [("NA", 1.5), ("B", 2.5), ("NA", 1.6), ("B", 2.6)]
    assert read.named(content, symbol="B") == [("B", 2.5), ("B", 2.6)]


def test_numbers_may_be_symbols(read):
    content = "permno,date,price\n10107,2024-03-15,1.5\n14593,2024-03-15,2.5"
    assert read.named(content) == read.named(content, symbol_column="permno")
    assert read.named(content) == [("10107", 1.5), ("14593", 2.5)]


def test_a_constant_currency_and_a_trade_side_are_not_symbols(read):
    assert read.named("date,currency,close\n2024-03-15,USD,1.5") == [("acme", 1.5)]
    trades = read("time,side,price\n2024-03-15 10:00,buy,1.5\n2024-03-15 10:00,sell,1.6")
    assert [(it.symbol, it.price) for it in trades] == [("acme", 1.5), ("acme", 1.6)]


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,High,High\nTicker,A,B,A,B\nDate,,,,",
        "Date,A.Close,B.Close,A.High,B.High",
        "Date,close_A,close_B,high_A,high_B",
    ],
)
def test_several_series_of_several_columns_each(read, header):
    prices = read(f"{header}\n2024-03-15,1.5,2.5,1.6,2.6")
    assert [(it.symbol, it.close, it.high) for it in prices] == [("A", 1.5, 1.6), ("B", 2.5, 2.6)]


def test_tickers_in_merged_cells_above_the_headings(read):
    content = ",A,,B,\nDate,Open,Close,Open,Close\n2024-03-15,1.4,1.5,2.4,2.5"
    assert read.named(content) == [("A", 1.5), ("B", 2.5)]


def test_dates_across_the_top(read):
    content = "Country,2024-01,2024-02,2024-03\nMXN,17.1,17.2,17.3\nCOP,3901.5,3902.5,3903.5"
    assert read.named(content)[:3] == [("MXN", 17.1), ("COP", 3901.5), ("MXN", 17.2)]


def test_tables_side_by_side_do_not_share_dates(read):
    content = "Date,A,Date,B\n2024-03-14,1.5,2024-03-15,2.5\n2024-03-15,1.6,2024-03-18,2.6"
    with pytest.raises(UserError, match="side by side"):
        read(content)
    assert read.closes(content, time_column="3", columns=["B"])[0] == ("2024-03-15", 2.5)


def test_the_start_date_is_preferred_to_the_end_date(read):
    assert read.closes("valid to,valid from,rate\n2024-03-18,2024-03-16,1.5")[0][0] == "2024-03-16"


def test_quotes_trades_and_extras(read):
    assert read("Fecha;Compra;Venta\n15/03/2024;1,5;1,6") == [
        Price("acme", "2024-03-15", bid=1.5, ask=1.6)
    ]
    assert read("time,bid,ask,last,bid_size\n2024-03-15 10:00,1.5,1.6,0,5") == [
        Price("acme", "2024-03-15T10:00:00", bid=1.5, ask=1.6)
    ]
    assert read("date,close,realized_variance,split\n2024-03-15,1.5,2e-5,10") == [
        Price("acme", "2024-03-15", split=10),
        Price("acme", "2024-03-15", close=1.5, realized_variance=2e-5),
    ]


def test_splits_beside_adjusted_prices_are_not_applied_again(read):
    assert read.named("Date,Close,Stock Splits\n2024-06-10,121.79,10.0") == [("acme", 121.79)]


def test_features_are_attached_and_are_not_series(read):
    prices = read("date,SPX,us10y\n2024-03-14,1.5,\n2024-03-15,1.6,4.19", features=["us10y"])
    assert [(it.symbol, it.features) for it in prices] == [
        ("acme", None),
        ("acme", {"us10y": 4.19}),
    ]


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("date,ret\n2024-03-15,0.01", "returns, not prices"),
        ("date,open,high,low\n2024-03-15,1.5,1.6,1.4", "no heading for the close"),
        ("date,close,close\n2024-03-15,1.5,2.5", "--column 2 or --column 3"),
        ("date,symbol,x,y\n2024-03-15,A,1.5,2.5", "choose the prices with --column"),
        ("2024-03-14,1.5,2.5\n2024-03-15,1.51,2.51", "--column with one of 2, 3"),
        ("date,close,volume\n2024-03-15,,700", "no prices under close"),
        ("Año,Ene,Feb,Mar\n2022,1.1,1.2,1.3", "a column for each month"),
        ("date,close\n", "no rows"),
        ("name,close\nA,1.5", "--time-column"),
        ("", "is empty"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_cause(read, content, advice):
    with pytest.raises(UserError, match=advice):
        read(content)


@pytest.mark.parametrize("order", ["ohlc", "lhoc", "ochl", "chlo"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_bars_without_headings_are_detected_from_their_values(read, order, newest_first):
    draw, close, bars = random.Random(1), 100.0, []
    for _ in range(28):
        opening, close = close, round(close + draw.gauss(0, 1), 2)
        high, low = max(opening, close) + 0.25, min(opening, close) - 0.25
        bars.append({"o": opening, "h": high, "l": low, "c": close})
    rows = [
        f"2024-02-{day:02}," + ",".join(str(bar[it]) for it in order) + f",{draw.randrange(9999)}"
        for day, bar in enumerate(bars, 1)
    ]
    prices = read("\n".join(rows[::-1] if newest_first else rows))
    assert [{"o": it.open, "h": it.high, "l": it.low, "c": it.close} for it in prices] == bars


def test_trades_without_headings(read):
    sizes = [0.5, 3.25, 0.01, 12.0, 0.7]
    rows = [f"{900 + n},{100 + n % 2}.5,{size},{1710513000123 + n}" for n, size in enumerate(sizes)]
    assert [price.price for price in read("\n".join(rows))] == [100.5, 101.5, 100.5, 101.5, 100.5]


def test_a_series_without_a_volume_is_not_lost_beside_one_with(read):
    content = "date,Gold price,Gold volume,Silver price,Gold return\n2024-03-15,1.5,700,2.5,0.01"
    assert read.named(content) == [("Gold", 1.5), ("Silver", 2.5)]


def test_symbols_that_differ_only_in_case_are_reported(read):
    read("date,symbol,close\n2024-03-14,ACME,1.5\n2024-03-15,acme,1.6")
    assert "'ACME' and 'acme' are read as two symbols" in read.notices
