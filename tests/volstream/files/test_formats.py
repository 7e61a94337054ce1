import bz2
import gzip
import json
import lzma
import os
from datetime import date

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.archives import workbook, zipped
from tests.support.debt import weekdays
from volstream.errors import UserError
from volstream.messages.price import Price, Unreadable

CSV = "Date,Close\n2024-03-14,17.05\n2024-03-15,17.25\n"
CLOSES = [("2024-03-14", 17.05), ("2024-03-15", 17.25)]
MESSAGE = '{"symbol": "A", "time": "2024-03-15", "close": 1.5}'
PRICE = Price("A", "2024-03-15", close=1.5)


def label(content):
    """A stable test id: an archive's later bytes hold its creation time."""
    return ascii(content[: 4 if isinstance(content, bytes) else 24])


@pytest.mark.parametrize(
    "content",
    [
        *(CSV.replace(",", separator) for separator in (";", "\t", "|", " ", ", ", "   ")),
        *(CSV.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", " \n")),
        *(CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(packer.compress(CSV.encode()) for packer in (gzip, bz2, lzma)),
        zipped({"prices.csv": CSV, "licence.txt": "Use at your own risk.", "__MACOSX/._x": "\0"}),
        zipped({"prices.csv": CSV, "terms.pdf": "%PDF-1.4"}),
        "Date,Close,Dividend\n2024-03-14,17.05,.0\n2024-03-15,17.25,.0",
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        "sep=^\n" + CSV.replace(",", "^"),
        "Prices of Acme, daily\nStart,2024-03-14\nRows,2\n\n"
        + CSV
        + "\nSource: a bank\nTotal,34.3",
        "2024-03-16\n" + CSV,
        "".join(f'"{line}"\n' for line in CSV.split()),
        workbook(Data=[[line] for line in CSV.split()]),
        "```csv\n" + CSV + "```",
        CSV.replace("Close\n", "Close\n,MXN\n"),
        CSV.replace("2024-03-15", "Date,Close\n2024-03-15"),
        "| Date | Close |\n|---|---|\n| 2024-03-14 | 17.05 |\n| 2024-03-15 | 17.25 |",
        CSV.replace("Date,", '"Open",').replace("-14,", "-14,1,").replace("-15,", "-15,1,"),
        'Date,Close,Note\n2024-03-14,17.05,"two,\nlines"\n2024-03-15,17.25,',
        "<html><table><tr><th>Date<th>Close<tr><td>2024-03-14<td><b>17.05</b>"
        "<tr><td>2024-03-15<td>17.25</table>",
        json.dumps([{"date": day, "close": close} for day, close in CLOSES], indent=1),
        json.dumps({"count": 2, "data": [{"d": day, "value": str(it)} for day, it in CLOSES]}),
        json.dumps({"date": list(dict(CLOSES)), "close": list(dict(CLOSES).values())}),
        json.dumps({"series": {day: {"4. close": close} for day, close in CLOSES}}),
        json.dumps(CLOSES),
        "\n".join(json.dumps({"Date": day, "Close": close}) for day, close in CLOSES),
    ],
    ids=label,
)
def test_the_same_prices_in_any_format(read, content):
    assert read.closes(content) == CLOSES


@pytest.mark.parametrize(
    ("headings", "encoding"),
    [
        ("Fecha;Máximo;Último", "cp1252"),
        ("Fecha;Máximo;Último", "mac_roman"),
        ("Дата;Максимум;Закрытие", "cp1251"),
        ("日期;最高价;收盘价", "gbk"),
        ("日付;高値;終値", "cp932"),
        ("날짜;고가;종가", "cp949"),
    ],
)
def test_a_code_page_is_detected_from_known_headings(read, headings, encoding):
    prices = read(f"{headings}\n2024-03-15;2.5;1.5".encode(encoding))
    assert prices == [Price("acme", "2024-03-15", high=2.5, close=1.5)]


def test_a_stated_encoding_is_used_and_an_unknown_one_refused(read):
    content = "date,symbol,close\n2024-03-15,Сбер,1.5".encode("koi8-r")
    assert read.named(content, encoding="koi8-r") == [("Сбер", 1.5)]
    with pytest.raises(UserError, match="--encoding klingon"):
        read(content, encoding="klingon")


def test_a_workbook_mixes_stored_numbers_with_text_in_its_own_convention(read):
    rows = [["Fecha", "Cierre"], [date(2024, 3, 14), 1.234], ["15/03/2024", "1,25"]]
    content = workbook(Notes=[["Made on", date(2024, 3, 16)]], Data=rows)
    assert read.closes(content, "acme.xlsx") == [("2024-03-14", 1.234), ("2024-03-15", 1.25)]


def test_several_sheets_of_prices_need_a_choice(read):
    sheets = {
        name: [["Date", "Close"], [date(2024, 3, 14), close]]
        for name, close in (("Gold", 1.5), ("Oil", 2.5))
    }
    with pytest.raises(UserError, match=r"'Gold', 'Oil'.*--sheet"):
        read(workbook(**sheets))
    assert read.named(workbook(**sheets), sheet="oil") == [("acme", 2.5)]


def test_the_files_of_an_archive_are_merged_or_picked(read):
    content = zipped({"fx/a.csv": CSV, "fx/b.csv.gz": gzip.compress(CSV.encode())})
    assert [price.symbol for price in read(content, "all.zip")] == ["a", "b", "a", "b"]
    assert [price.symbol for price in read(content, "all.zip", sheet="b")] == ["b", "b"]


def test_parquet_with_a_zoned_index(read):
    index = pd.date_range("2024-03-15 10:00", periods=2, freq="h", tz="America/New_York")
    frame = pd.DataFrame({"Close": [17.052, None]}, index=index, dtype="float32")
    assert read.closes(frame.to_parquet(), "acme.parquet") == [
        ("2024-03-15T10:00:00-04:00", 17.052)
    ]


def test_json_lines_keep_their_order_and_their_bad_lines(read):
    earlier = '{"symbol": "A", "time": 1, "price": 2}'
    content = f'{{broken\n{MESSAGE}\n\n[{earlier}]\n{{"symbol": "A", "time": 2, "price": "abc"}}\n'
    assert read(content.encode() + b"\xff", "x.jsonl") == [
        Unreadable(b"{broken", "x.jsonl", 1),
        PRICE,
        Price("A", 1, price=2),
        Unreadable(b'{"symbol": "A", "time": 2, "price": "abc"}', "x.jsonl", 5),
        Unreadable(b"\xff", "x.jsonl", 6),
    ]


@pytest.mark.parametrize(
    "content",
    [
        f"\ufeff{MESSAGE}\r{MESSAGE}",
        f"{MESSAGE}\r\n{MESSAGE}".encode("utf-16"),
        f"[{MESSAGE}, {MESSAGE}]",
        f"[\n{MESSAGE},\n{MESSAGE}\n]",
        json.dumps([json.loads(MESSAGE)] * 2, indent=2),
        gzip.compress(f"{MESSAGE}\n{MESSAGE}".encode()),
    ],
    ids=label,
)
def test_messages_in_any_format(read, content):
    assert read(content, "x.json") == [PRICE, PRICE]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(CSV.encode())[:-12], "damaged or truncated"),
        (zipped({"a.csv": CSV})[:-30], "damaged or truncated"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged or protected workbook"),
        (b"PAR1" + bytes(20), "damaged Parquet"),
        (bytes(range(256)) * 4, "is not text"),
        ("<!DOCTYPE html><p>Too many requests</p>", "failed download"),
        ('{"data": [1, 2', "not valid JSON"),
        ("Date,Close\n2024-03-14,999.5\n2024-03-15,1,001.5", "needs quotation marks"),
        ("Fecha,Cierre\n2024-03-14,17,05\n2024-03-15,17,25", "needs quotation marks"),
        ('Date,Close,Note\n2024-03-14,1.5,"oops\n2024-03-15,1.6,x\n', "line 2: a quotation mark"),
        (CSV + "\nDate,Volume\n2024-03-14,700", "second table"),
    ],
    ids=label,
)
def test_a_broken_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_a_missing_file_and_a_folder_are_refused(read):
    with pytest.raises(UserError, match="does not exist"):
        read.paths(read.folder / "absent.csv")
    with pytest.raises(UserError, match="is a folder"):
        read.paths(read.folder)


PIECES = [
    *("date", "close", "symbol", "time", "bid", "ask", "high", "low", "2024-03-15", "15/03/2024"),
    *("1.5", "1,5", "20240315", "1710513000", "10:00", "0", "N/A", "é", "²", "\0", '"', "{", "["),
    *(",", ",", ",", ";", "\t", " ", "\n", "\n", "\n", "\r"),
]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.sampled_from(["", CSV, "a,b,c\n"]), st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_is_read_or_refused_in_a_sentence(read, start, pieces):
    try:
        prices = read(start + "".join(pieces))
    except UserError as error:
        assert "acme.csv" in str(error) and "\n" not in str(error)
    else:
        assert prices


def test_symbols_in_an_undetectable_code_page_are_not_garbled(read):
    content = "date,symbol,close\n2024-03-15,{},1.5"
    with pytest.raises(UserError, match="give --encoding"):
        read(content.format("Сбербанк").encode("cp1251"))
    assert read.named(content.format("Peñoles").encode("cp1252")) == [("Peñoles", 1.5)]
    assert "--encoding" in read.notices


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_stated_encoding_needs_no_byte_order_mark(read, encoding):
    assert read.closes(CSV.encode(encoding), encoding=encoding[:6].upper()) == CLOSES


@pytest.mark.parametrize("as_lines", [False, True])
def test_a_series_that_starts_late_in_json_records_is_not_lost(read, as_lines):
    records = [{"date": day, "A": 1.5} for day in weekdays("2020-01-01", "2021-12-31")]
    records[-1]["B"] = 2.5
    content = "\n".join(map(json.dumps, records)) if as_lines else json.dumps(records)
    assert read.named(content, "x.json")[-2:] == [("A", 1.5), ("B", 2.5)]


def test_a_cell_that_spans_rows_of_an_html_table_fills_each(read):
    content = (
        "<table><tr><th>Symbol<th>Date<th>Close<th>Volume"
        "<tr><td rowspan=2>A<td>2024-03-13<td>1.5<td rowspan=3>700"
        "<tr><td rowspan=2>2024-03-14<td>1.6"
        "<tr><td>B<td>2.5"
        "<tr><td>B<td>2024-03-15<td>2.6<td>800</table>"
    )
    assert [(it.symbol, it.time[8:], it.close) for it in read(content)] == [
        *(("A", "13", 1.5), ("A", "14", 1.6), ("B", "14", 2.5), ("B", "15", 2.6))
    ]
    assert "truncated" not in read.notices


def test_a_file_name_in_a_code_page_gives_a_symbol_that_is_text(read):
    try:
        path = read.save(CSV, os.fsdecode(b"caf\xe9.csv"))
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode names")
    assert read.paths(path)[0].symbol == "café"
