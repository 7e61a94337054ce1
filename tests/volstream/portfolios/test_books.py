"""Book files, brokers' lists and trades."""

import pytest

from tests.support.books import book_from
from volstream.errors import UserError
from volstream.portfolios.positions import read_trades
from volstream.settings.schema import Settings
from volstream.topology import Topology, needed_topics

HEAD = 'currency = "EUR"\nfx.USD = { symbol = "EURUSD", inverted = true }\n'
FROM_FILE = HEAD + '[[positions]]\nfile = "list.csv"\n'
ONE = HEAD + 'positions = [{ symbol = "A", quantity = 5, currency = "USD", multiplier = 2 }]\n'


def summary(positions):
    return [(p.id, p.kind, p.amount, p.currency, p.multiplier) for p in positions]


def test_a_brokers_statement():
    statement = """Open positions;;;;;;;
Ticker;Description;Asset Class;Ccy;Qty;Side;Mult;Market Value
AAPL;Apple;STK;USD;1.200,5;Long;1;215.640,00
AAPL;Apple;STK;USD;100;Short;1;17.970,00
FDAX;Dax;FUT;EUR;-3;;25;0
USD;Dollars;CASH;USD;50.000,00;;;50.000,00
Total;;;;;;;283.610,00
"""
    assert summary(book_from(FROM_FILE, list=statement).positions) == [
        ("AAPL", "share", 1200.5, "USD", 1),
        ("AAPL#2", "share", -100, "USD", 1),
        ("FDAX", "future", -3, "EUR", 25),
        ("cash USD", "cash", 50_000, "USD", 1),
    ]


def test_the_table_gives_defaults_and_names_columns():
    text = FROM_FILE + 'currency = "USD"\ncolumns = { symbol = "Code" }\nignore = ["Desk"]'

    book = book_from(text, list="Code,Desk,value\n7203,north,(250)\n")

    assert summary(book.positions) == [("7203", "share", -250, "USD", 1)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("symbol,quantity,curency\nA,1,USD\n", "did you mean 'currency'"),
        ("symbol,quantity\nA,1\nB,many\n", "line 3: quantity is 'many'"),
        ("symbol,quantity,group\nA,1,x\nB,,x\n", r"line 3 \(B\): give exactly one"),
        ("symbol,quantity,multiplier\nA,1,1\n", "a share or a future"),
        ("symbol,quantity,side\nA,-1,long\n", "amount is negative"),
        ("symbol,quantity,kind\nA,1,bond\n", "kind 'bond' is unknown"),
        ("symbol,quantity,kind,multiplier\nA,1,OPT,100\n", "needs its delta"),
        ("name,quantity,currency\nApple,1,USD\n", "none is `symbol`"),
    ],
)
def test_a_mistake_in_a_list_is_named(rows, cause):
    with pytest.raises(UserError, match=cause):
        book_from(FROM_FILE, list=rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD, "there are none"),
        (ONE + "limits = { vra = 1 }", "unknown setting 'limits.vra'; did you mean 'var'"),
        (ONE.replace('"USD", m', '"UDS", m'), r"'UDS' has no entry in \[fx\]; did you mean 'USD'"),
        (ONE.replace(", inverted = true", ""), "reads as USD for one EUR"),
        (ONE.replace("quantity = 5", "quantity = nan"), "quantity"),
        (ONE + 'rates.A = "percent"', "given by its dv01"),
        (ONE + 'rates.EURUSD = "percent"', "both a rate and a price"),
        (HEAD + 'positions = [{ symbol = "Y", dv01 = 5 }]', "say how Y is quoted"),
        (ONE + 'shocks = [{ name = "x", moves = { A = -0.2 } }]', "with its unit"),
        (ONE + 'shocks = [{ name = "x", moves = { A = "5bp" } }]', "a price moves in %"),
        (FROM_FILE, "list.csv does not exist"),
    ],
)
def test_a_mistake_in_a_book_is_named(text, cause):
    with pytest.raises(UserError, match=cause):
        book_from(text)


def test_too_large_a_book_is_refused():
    rows = "symbol,value\n" + "".join(f"S{n},1\n" for n in range(2500))
    assert len(book_from(FROM_FILE, list=rows).positions) == 2500

    with pytest.raises(UserError, match="2,501 symbols, and the limit is 2,500"):
        book_from(FROM_FILE, list=rows + "MORE,1\n")
    with pytest.raises(UserError, match="would not fit in a Kafka message"):
        book_from(FROM_FILE, list=rows.replace("S", "S" * 90))


def test_a_trade_takes_its_units_from_the_book_or_states_them():
    book = book_from(ONE)

    assert summary(read_trades(book, ["A=-2", "symbol=B,value=1e3"], print)) == [
        ("A (trade)", "future", -2, "USD", 2),
        ("B (trade)", "share", 1000, "EUR", 1),
    ]
    for trade, cause in {"B=1": "holds no B", "A=1,000": "without commas", "A": "a file"}.items():
        with pytest.raises(UserError, match=cause):
            read_trades(book, [trade], print)


def test_the_topology_routes_the_universe_and_forecasts_rates_as_differences():
    book = book_from(ONE + 'universe = ["X*"]\nrates."UST*" = "percent"')
    topology = Topology(Settings(), books=[book])

    assert [s for s in ("A", "B", "EURUSD", "XY", "UST2") if not topology.subscribers(s)] == ["B"]
    assert [topology.settings_for(s).returns for s in ("UST2", "A")] == ["difference", "log"]
    with pytest.raises(UserError, match="Two books or portfolios are called 'book'"):
        Topology(Settings(), books=[book, book])


def test_the_topics_of_books_are_needed_only_with_books():
    added = set(needed_topics(Settings({"books": ["a.toml"]}))) - set(needed_topics(Settings()))

    assert added == {"positions", "forecasts.risk"}
