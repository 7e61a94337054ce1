"""Tables that are easy to misread: codes, two keys, times of day, notes, second tables."""

import numpy as np
import pandas as pd
import pytest

from tests.support.archives import workbook
from volstream.errors import UserError

DAYS = list(pd.bdate_range("2023-03-06", periods=12).strftime("%Y-%m-%d"))
PRICES = (40 + np.random.default_rng(1).normal(0, 0.4, 12).cumsum()).round(2).tolist()
CLOSES = list(zip(DAYS, PRICES, strict=True))


def table(header, *rows):
    """Each of `rows` is a format, repeated for every day: d, its compact form c, p, and i."""
    lines = [
        row.format(d=day, c=day.replace("-", ""), p=price, i=i, bid=price - 0.01, ask=price + 0.02)
        for row in rows
        for i, (day, price) in enumerate(CLOSES)
    ]
    return "\n".join([header, *lines] if header else lines) + "\n"


def symbols(prices):
    return sorted({price.symbol for price in prices})


@pytest.mark.parametrize(
    "content",
    [
        table("account,date,ACME", "5512,{d},{p}"),
        table("sequence,date,ACME", "50{i:02},{d},{p}"),
        table("reference,date,ACME", "16000{i:02}7,{d},{p}"),
        table("trade date,qty,settle date,price", "{d},7,2024-01-1{i},{p}").replace("-110", "-20")
        .replace("-111", "-21"),
        table("date,region,sector,ACME", "{d},3,45,{p}"),
        table("date,Fund ID,ACME", "{d},70{i}1,{p}"),
        table("gvkey,date,ACME", "1690.0,{d},{p}"),
        table("date,ACME,declared", "{d},{p},{c}"),
        table("date,ACME,holiday", "{d},{p},0").replace(",0\n", ",1\n", 2),
        table("date,ACME,lots", "{d},{p},{i}").replace("1\n", "90\n").replace("3\n", "70\n")
        .replace("5\n", "500\n").replace("7\n", "30\n"),
        table("date,market,ACME,ret", "{d},1,{p},0.01").replace(",1,", ",3,", 4),
        table("KYPERMNO,CALDT,SHRCD,PRC,SHROUT", "70011,{c},11,{p},5100"),
        table("date,ACME,implied_volatility", "{d},{p},0.31"),
        table("date,ACME,Implied Vol 30d", "{d},{p},0.31"),
        table("date,IV,ACME", "{d},0.31,{p}"),
        table("date,bid,ask,TRDPRC_1", "{d},{bid:.2f},{ask:.2f},{p}"),
        table("date,Bid,Ask,Last Trade", "{d},{bid:.2f},{ask:.2f},{p}"),
        table("date,ACME - Return Index", "{d},{p}"),
        table("date,Cumulative return", "{d},{p}"),
    ],
    ids=lambda content: content.split("\n")[0],
)  # fmt: skip
def test_only_the_price_column_is_read(read, content):
    assert read.closes(content) == CLOSES


def test_pegs_and_whole_prices_are_not_codes(read):
    content = table("date,AED,KRW,policy,ACME", "{d},3.6725,71{i:02}0,5.00,{p}")
    assert symbols(read(content)) == ["ACME", "AED", "KRW", "policy"]
    assert len(read(table("date,IRR", "{d},42000"))) == 12
    days = pd.date_range("2020-01-01", periods=500).strftime("%Y-%m-%d")
    rows = [f"{day},{int(day > '2021-05')},1.5" for day in days]
    assert symbols(read("\n".join(["date,rate_bp,ACME", *rows]))) == ["ACME", "rate_bp"]


@pytest.mark.parametrize("header", ["permno,date,shrcd", "id,date,implied_volatility"])
def test_a_table_without_prices_is_refused(read, header):
    with pytest.raises(UserError, match="give --column"):
        read(table(header, "70011,{d},11"))


@pytest.mark.parametrize(
    "content", [table("date,shrcd", "{d},11"), table("ticker,date,shrcd", "A,{d},11", "B,{d},10")]
)
def test_a_code_that_never_changes_is_no_price_even_alone(read, content):
    with pytest.raises(UserError, match="give --column"):
        read(content)
    assert read(content, columns=["shrcd"])[0].close == 11


def test_whole_prices_with_few_values_are_read_when_alone(read):
    content = table("ticker,date,yen", "A,{d},11").replace(",11\n", ",12\n", 5)
    assert len(read(content)) == 12


def test_returns_are_recognized_with_one_date_for_each_symbol(read):
    def one_day(values):
        rows = (f"S{n},2023-03-06,{value:.4f}" for n, value in enumerate(values))
        return "\n".join(["ticker,date,abnormal", *rows])

    returns = np.random.default_rng(2).normal(0, 0.02, 30)
    with pytest.raises(UserError, match="--values returns"):
        read(one_day(returns))
    assert len(read(one_day(returns), values="levels")) == 30
    assert len(read(one_day(returns), is_level=lambda _: True)) == 30
    assert len(read(one_day(np.linspace(-0.6, 0.9, 30)))) == 30  # a yield curve
    assert len(read(one_day(np.sign(returns) * 40 + 500 * returns))) == 30  # the sign is a flag


def one_after_another(header, first, second, scale):
    rows = [
        f"{second},{day},{scale * price:.2f}" if i >= 6 else f"{first},{day},{price}"
        for i, (day, price) in enumerate(CLOSES)
    ]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "names"), [("permno,date,prc", ["1001", "2002"]), ("fund,date,nav", ["Oak", "Yew"])]
)
def test_identifiers_whose_dates_never_overlap_are_not_joined(read, header, names):
    content = one_after_another(header, *names, scale=3)
    with pytest.raises(UserError, match="--symbol-column 1"):
        read(content)
    assert symbols(read(content, symbol_column="1")) == names
    assert symbols(read(content, symbol="ONE")) == ["ONE"]


def test_a_renamed_series_stays_one_with_a_notice(read):
    assert read.closes(one_after_another("name,date,close", "Old", "New", scale=1)) == CLOSES
    assert "name changes from 'Old' to 'New'" in read.notices


@pytest.mark.parametrize(
    ("header", "keys", "names"),
    [
        ("symbol,series", ["A,EQ", "A,N2", "B,EQ"], ["A EQ", "A N2", "B EQ"]),
        ("exchange,ticker", ["NYSE,A", "LSE,A"], ["A LSE", "A NYSE"]),
        ("symbol,tenor", ["A,3", "A,6"], ["A 3", "A 6"]),
        ("base,quote", ["EUR,USD", "EUR,JPY", "GBP,USD"], ["EUR JPY", "EUR USD", "GBP USD"]),
        ("symbol,series", ["A,", "A,PR"], ["A", "A PR"]),
        ("symbol,sector", ["A,Oil", "B,Tea"], ["A", "B"]),
    ],
)
def test_two_columns_may_name_a_series(read, header, keys, names):
    rows = [f"{{d}},{key},{n}{{p}}" for n, key in enumerate(keys, 1)]
    assert symbols(read(table(f"date,{header},close", *rows))) == names


def test_one_row_far_from_its_twin_is_another_series(read):
    rows = [f"S{n},main,2023-03-14,10.5" for n in range(40)] + ["S1,bonds,2023-03-14,1000.5"]
    assert "S1 bonds" in symbols(read("\n".join(["symbol,board,date,close", *rows])))


def test_compact_dates_may_start_again_for_each_symbol(read):
    content = table("tic,datadate,prccd", "A,{c},{p}", "B,{c},1{p}")
    assert read.closes(content, symbol="A") == CLOSES


def test_the_option_names_two_columns(read):
    content = table("date,a,b,close", "{d},X,Y,{p}")
    assert symbols(read(content, symbol_column="b,a")) == ["Y X"]


@pytest.mark.parametrize(
    "content",
    [
        table("date,close", "{d},{p}", "{d},1{p}"),
        table("date,symbol,close", "{d},A,{p}", "{d},A,1{p}"),
        table("date,country,gold,oil", "{d},MX,{p},1.5", "{d},CO,1{p},2.5"),
    ],
)
def test_dates_that_repeat_with_other_prices_are_refused(read, content):
    with pytest.raises(UserError, match="--symbol-column"):
        read(content)


def test_a_repeated_row_or_one_revised_price_is_left_to_the_engine(read):
    assert len(read(table("date,close", "{d},{p}", "{d},{p}"))) == 24
    revised = table("date,symbol,status,close", "{d},A,first,{p}") + f"{DAYS[3]},A,revised,39.5"
    assert symbols(read(revised)) == ["A"]


@pytest.mark.parametrize(
    "content",
    [
        table("", "342{i:02}.017459617,4,{p}"),
        table("time,price", "342{i:02}.25,{p}"),
        table("Time,Price", "342{i:02},{p}"),
        table("timestamp,price", "450{i:02}.731,{p}"),
        table("time,price", "40{i:02}0,{p}"),
        table("time,price", "1430{i:02}250,{p}"),
        table("time,price", "1001{i:02},{p}"),
        table("time,price", "19{i:02},{p}"),
        table("hora,precio", "21{i:02},{p}"),
        table("time,price", "1899-12-30 09:30:{i:02},{p}"),
        table("time,price", "09:30:{i:02},{p}"),
        table("time,price", "0.3958{i:02},{p}"),
        table("time,price", "342{i:02}000,{p}"),
    ],
    ids=lambda content: content.split("\n")[1],
)
def test_times_of_day_are_not_dates(read, content):
    with pytest.raises(UserError, match=r"dates"):
        read(content)


def test_years_are_not_times_of_day(read):
    assert read(table("TIME,close", "20{i:02},{p}"))[0].time == "2000-01-01"
    assert read(table("year,close", "19{i:02},{p}"))[0].time == "1900-01-01"
    assert read("time,close\n1959,1.5\n1960,1.6")[0].time == "1959-01-01"
    assert read(table("time,close", "19{i:02},{p}"), time_column="1")[0].time == "1900-01-01"


def test_hours_and_minutes_beside_a_date_are_not_symbols(read):
    assert read(table("date,HHMM,price", "2024-03-15,19{i:02},{p}"))[1].time[11:] == "19:01:00"


def test_spreadsheet_dates_are_still_read(read):
    assert read(table("time,close", "453{i:02},{p}"))[0].time == "2024-01-09"
    assert read(table("date,close", "342{i:02},{p}"))[0].time == "1993-08-19"
    assert read(table("time,close", "342{i:02},{p}"), time_column="1")[0].time == "1993-08-19"


@pytest.mark.parametrize(
    "clocks", [(34200, 34275), (93000000, 93115000), (34200000, 34275000), (0.395833, 0.396701)]
)
def test_a_time_of_day_may_count_from_midnight(read, clocks):
    content = "date,time,price\n2024-03-15,{},1.5\n2024-03-15,{},1.6".format(*clocks)
    assert [price.time[11:] for price in read(content)] == ["09:30:00", "09:31:15"]


def test_a_time_of_nine_digits_beside_a_date_is_not_an_epoch(read):
    content = "date,time,price\n20240315,143005250,1.5\n20240315,143006000,1.6"
    assert read(content)[1].time == "2024-03-15T14:30:06"


@pytest.mark.parametrize("heading", ["", "Date", "when"])
@pytest.mark.parametrize("day", ["{c}", "{d}"])
@pytest.mark.parametrize(
    "notes",
    [
        "Old data come from one source, new data from another.\n\n",
        "Monthly data, daily data\n\n",
        "Data, in pesos\n",
        "Date range,last two weeks\n",
        "Prices of gold, oil, tea, and rice, by day\n",
        "Source,A bank\nUpdated,2023-04-01\nRows,12\n\n",
        "Created with the 202303 database, on 2023-04-01.\nMissing data: -99.99, or -999.\n\n",
    ],
)
def test_notes_above_a_table(read, notes, heading, day):
    prices = read(notes + table(f"{heading},North,South", day + ",{p},1{p}"))
    assert symbols(prices) == ["North", "South"]
    assert [(it.time, it.close) for it in prices[::2]] == CLOSES


MONTHLY = ",A,B\n" + "".join(f"2022{n:02},{p},1{p}\n" for n, p in enumerate(PRICES, 1))


@pytest.mark.parametrize(
    "below",
    [
        "",
        "\n Annual averages: January-December\n,A,B\n2021,38.5,138.5\n2022,40.5,140.5\n",
        "\nAnnual averages\n2021,38.5,138.5\n2022,40.5,140.5\n",
        "\nYear,Mean,High\n2022,40.5,42.5\n",
        "\nStatistic,A,B\nMean,40.5,140.5\n",
        "\nCopyright 2023, all rights reserved\n",
    ],
)
def test_months_as_numbers_and_a_summary_below_them(read, below):
    closes = read.closes(MONTHLY + below, columns=["A"])
    assert closes == [(f"2022-{n:02}-01", price) for n, price in enumerate(PRICES, 1)]


@pytest.mark.parametrize(
    "second",
    [
        table("\nEqual weights\n,A,B", "{c},2{p},3{p}"),
        table("\n,C,D", "{c},2{p},3{p}"),
        table("Volumes\nwhen,C,D", "{c},2{p},3{p}"),
        table("\n,C,D,E", "{c},2{p},3{p},4{p}"),
        table("\nDate,C", "{c},2{p}"),
    ],
    ids=lambda content: repr(content[:16]),
)
def test_a_second_table_of_prices_is_refused_or_left_out(read, second):
    content = table(",A,B", "{c},{p},1{p}") + second
    with pytest.raises(UserError, match=r"second table.*--sheet 1"):
        read(content)
    assert read.closes(content, sheet="1", columns=["A"]) == CLOSES


def test_a_second_table_in_a_workbook_is_refused(read):
    rows = [["Day", "A"], *map(list, CLOSES), [], ["Name", "B"], *map(list, CLOSES)]
    with pytest.raises(UserError, match="second table"):
        read(workbook(Data=rows))


@pytest.mark.parametrize("filled", [[4], [0], [0, 6], range(12)])
def test_the_dates_of_events_are_not_a_second_table(read, filled):
    rows = [
        f"{day},5100,{'2023-06-29' if i in filled else ''},{price}"
        for i, (day, price) in enumerate(CLOSES)
    ]
    assert read.closes("\n".join(["DlyCalDt,shares,Date,close", *rows])) == CLOSES


@pytest.mark.parametrize("day", ["H31.4.22", "平成31年4月22日", "h31/04/22"])
def test_japanese_era_dates(read, day):
    assert read.closes(f"date,close\n{day},1.5\n令和元年5月7日,1.6") == [
        ("2019-04-22", 1.5),
        ("2019-05-07", 1.6),
    ]


def test_fixed_width_records_are_refused(read):
    with pytest.raises(UserError, match="fixed-width"):
        read(table("", "01{c}02ACME3     010ACME SA   R$  0000000002282000000000230700{i:02}"))


@pytest.mark.parametrize(
    ("header", "options", "dividend"),
    [
        ("date,close,dividend,a,b", {}, 0.24),
        ("date,ACME,Dividendo,volume,id", {}, 0.24),
        ("Date,Close,Dividends,Stock Splits,Adj Close", {}, 0.24),
        ("date,close,divCash,a,adjClose", {}, 0.24),
        ("Date,Close,Dividends,Stock Splits,Volume", {}, None),
        ("Date,Adj Close,Dividends,split,Volume", {}, None),
        ("Date,Adjusted close,Dividends,split,Volume", {}, None),
        ("Date,Adj Close,Dividends,split,Close", {"columns": ["Adj Close"]}, None),
        ("date,close,Dividend Yield,a,b", {}, None),
    ],
)
def test_a_dividend_is_passed_on_unless_the_close_includes_it(read, header, options, dividend):
    prices = read(f"{header}\n2024-03-14,17.5,0.0,0,16\n2024-03-15,17.25,0.24,2,16", **options)
    assert [(it.close, it.dividend) for it in prices] == [(17.5, None), (17.25, dividend)]


def test_a_dividend_in_every_row_is_a_rate_and_not_cash(read):
    assert not any(it.dividend for it in read(table("date,close,dividend", "{d},{p},1.2")))


def test_an_index_may_have_dividend_in_its_name(read):
    content = table("date,Dividend Aristocrats,Gold", "{d},{p},1{p}")
    assert symbols(read(content)) == ["Dividend Aristocrats", "Gold"]


@pytest.mark.parametrize(("no", "yes"), [("", "true"), ("False", "True"), ("0", "1"), ("no", "sí")])
def test_rows_may_be_marked_as_corrections(read, no, yes):
    content = table("date,ACME,Correction", f"{{d}},{{p}},{no}", f"{{d}},1{{p}},{yes}")
    assert [(it.symbol, it.correction) for it in read(content)] == [
        ("acme", False),
        ("acme", True),
    ] * 12


def test_a_split_may_be_a_correction_and_an_amount_is_no_flag(read):
    split, close = read("date,close,split,correction\n2024-03-15,17.5,2,true")
    assert (split.split, split.correction, close.correction) == (2, True, True)
    assert not read("date,close,correction\n2024-03-15,17.5,0.25")[0].correction
