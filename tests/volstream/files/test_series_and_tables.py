from datetime import date

import pytest

from volstream.errors import UserError
from volstream.files import ReadOptions, Series, read_series, read_table


def series(read, content, **options):
    return read_series(read.save(content), ReadOptions(**options), read.notify)


def table(read, content, **options):
    return read_table(read.save(content), ReadOptions(**options), read.notify)


def test_a_series_is_oldest_first_without_its_gaps(read):
    found = series(read, "Fecha;Cierre\n15/03/2024;2,5\n14/03/2024;N/E\n13/03/2024;1,5")
    assert found == Series("acme", "Cierre", False, ["2024-03-13", "2024-03-15"], [1.5, 2.5])


@pytest.mark.parametrize(
    ("content", "heading", "is_returns"),
    [
        ("ret,monday\n0.5,0\n-0.25,1", "ret", True),
        ("ret,monday\nNaN,0\n#DIV/0!,0\n0.5,0\n-0.25,1", "ret", True),
        ("ret\nn/a\n0.5\n-0.25", "ret", True),
        ("retorno\n0,5\n-0,25", "retorno", True),
        ("0.5\n-0.25", "column 1", False),
        ("date,Log return (%)\n2024-03-14,0.5\n2024-03-15,-0.25", "Log return (%)", True),
        ("date,Total Return Index\n2024-03-14,0.5\n2024-03-15,-0.25", "Total Return Index", False),
        ("day,log_price,volatility\n1,0.5,0.35\n2,-0.25,0.36", "log_price", False),
    ],
)
def test_returns_and_series_without_dates(read, content, heading, is_returns):
    found = series(read, content)
    assert (found.heading, found.is_returns, found.values) == (heading, is_returns, [0.5, -0.25])


def test_quotes_give_their_mid_price_and_messages_are_sorted(read):
    content = '{"symbol":"A","time":2,"bid":1,"ask":2}\n{"symbol":"A","time":1,"price":3}'
    assert series(read, content).values == [3, 1.5]


def test_several_series_need_a_choice(read):
    content = "date,A,B\n2024-03-15,1.5,2.5"
    with pytest.raises(UserError, match=r"several series \(A, B\).*--symbol"):
        series(read, content)
    assert series(read, content, symbol="B").values == [2.5]


def test_a_list_of_loans_as_a_spreadsheet_saves_it(read):
    content = (
        "Cartera de deuda\n\nname;amount;rate;issued;maturity\n"
        "Bono M 2045;1.250.000;7,75%;01/02/2020;30/11/45\n\nCete;1.500;;02/03/2024;\n"
        "Total;1.251.500"
    )
    loans = table(read, content.encode("cp1252"))
    assert loans.headings == ["name", "amount", "rate", "issued", "maturity"]
    assert (loans.lines, loans.texts(0)) == ([4, 6], ["Bono M 2045", "Cete"])
    assert (loans.numbers(1), loans.numbers(2)) == ([1_250_000, 1500], [7.75, None])
    assert loans.dates(3) == [date(2020, 2, 1), date(2024, 3, 2)]
    assert loans.dates(4) == [date(2045, 11, 30), None]
    assert "skipped line 7" in read.notices


def test_errors_in_a_table_name_the_line(read):
    loans = table(read, "amount,due\n5,01/02/2030\nmany,03/04/2031")
    with pytest.raises(UserError, match="line 3: amount is 'many', which is not a number"):
        loans.numbers(0)
    with pytest.raises(UserError, match="--date-order"):
        loans.dates(1)
    with pytest.raises(UserError, match="line 2: there are more cells than headings"):
        table(read, "name,amount\nA,1,000")


def test_a_row_with_a_date_is_not_a_total(read):
    loans = table(read, "name,amount,due\nTotal,5,2030-01-15\nShell,6,2031-01-15\nTotal,11,")
    assert loans.lines == [2, 3]


def test_a_stray_byte_order_mark_is_not_a_header(read):
    with pytest.raises(UserError, match="no row of headings"):
        table(read, "2030-01-15,5\n,\ufeff\n2031-01-15,6")


def test_names_whose_code_page_is_a_guess_are_reported(read):
    content = "name,amount\nСбербанк,5".encode("cp1251")
    assert table(read, content, encoding="cp1251").texts(0) == ["Сбербанк"]
    assert not read.notices
    table(read, content)
    assert "the encoding is a guess" in read.notices
