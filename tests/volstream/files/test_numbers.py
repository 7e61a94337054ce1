import pytest
from hypothesis import given
from hypothesis import strategies as st

from volstream.errors import UserError
from volstream.files.cells.numbers import parse_number, parse_numbers


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,234.5", "point", 1234.5),
        ("1.234,5", "comma", 1234.5),
        ("1\u202f234,5", "comma", 1234.5),
        ("1’234.50", "point", 1234.5),
        ("1,23,456.5", "point", 123456.5),
        (" $318.89", "point", 318.89),
        ("-$3.5", "point", -3.5),
        ("R$ 5,10", "comma", 5.1),
        ("5,10\xa0€", "comma", 5.1),
        ("4,31 zł", "comma", 4.31),
        ("17.05 MXN", "point", 17.05),
        ("(36.98)", "point", -36.98),
        ("36.98-", "point", -36.98),
        ("−0,05 %", "comma", -0.05),
        ("2,854E-05", "comma", 2.854e-5),
        ("１２．５", "point", 12.5),
        ('="12.5"', "point", 12.5),
        ("102.54K", "point", 102540),
        (",5", "comma", 0.5),
    ],
)
def test_numbers_as_people_write_them(text, mark, value):
    assert parse_number(text, mark) == value


@pytest.mark.parametrize(
    "text", ["nan", "Infinity", "1e999", "about 12", "12,5", "1,23", "1.2.3", "0,125", "DGS10", ""]
)
def test_text_that_is_not_a_number_with_a_decimal_point(text):
    assert parse_number(text, "point") is None


@given(st.lists(st.text("0123456789.,-e n", max_size=6)), st.sampled_from(["point", "comma"]))
def test_the_fast_path_agrees_with_one_cell_at_a_time(texts, mark):
    assert parse_numbers(texts, mark) == [parse_number(text, mark) for text in texts]


@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_amount_with_any_marks(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, "point" if marks[1] == "." else "comma") == cents / 100


def test_one_late_cell_decides_the_decimal_mark(read):
    rows = [f"{1700 + year}-01-02\t1.234" for year in range(450)]
    prices = read("\n".join(["date\tclose", *rows, "2200-01-02\t1.234,5"]))
    assert (prices[0].close, prices[-1].close) == (1234, 1234.5)


def test_another_column_decides_the_decimal_mark(read):
    content = 'Fecha,Último,% var.\n15.01.2024,"38.500","0,52%"\n16.01.2024,"38.700","0,51%"'
    assert read.closes(content) == [("2024-01-15", 38500), ("2024-01-16", 38700)]


@pytest.mark.parametrize(
    "content",
    [
        'date,close\n2024-01-15,"1,234"\n2024-01-16,"1,240"',
        "Datum;Kurs\n15.01.2024;1.234\n16.01.2024;1.240",
        "date\tclose\n2024-01-15\t998\n2024-01-16\t1.002",
        "date;close\n2024-01-15;17,05\n2024-01-16;17.06",
    ],
)
def test_an_ambiguous_decimal_mark_is_refused(read, content):
    with pytest.raises(UserError, match="--decimal point"):
        read(content)
    assert read(content, decimal="comma")


def test_three_decimals_are_read_with_a_notice(read):
    assert read.closes("date\tclose\n2024-01-15\t141.023") == [("2024-01-15", 141.023)]
    assert "--decimal" in read.notices


def test_zero_and_negative_prices_are_passed_on(read):
    prices = read("date,close\n2020-04-17,18.31\n2020-04-20,-36.98\n2020-04-21,0")
    assert [price.close for price in prices] == [18.31, -36.98, 0]


def test_missing_values_are_counted_and_other_text_is_reported(read):
    marks = ["", ".", "-", "N/E", "null", "#N/A N/A", "n.d.", "NaN", "17", "18", "about 12"]
    rows = [f"2024-01-{day:02},{mark}" for day, mark in enumerate(marks, 1)]
    assert len(read("\n".join(["date,close", *rows]))) == 2
    assert "9 missing prices; 1 non-numeric cell (row 12: 'about 12')" in read.notices


def test_each_column_may_have_a_mark_of_its_own(read):
    (price,) = read("date;close;realized_variance\n2024-03-15;1.454,24;0.00014")
    assert (price.close, price.realized_variance) == (1454.24, 0.00014)
