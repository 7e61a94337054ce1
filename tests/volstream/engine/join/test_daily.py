import random

from volstream.engine.join.closes import Closes
from volstream.engine.join.daily import DailyJoin
from volstream.messages.factor import FactorClose
from volstream.times import DAY, HOUR, format_day, parse_time

MONDAY = parse_time("2024-03-04") // DAY
NOW = (MONDAY + 5) * DAY


def close(symbol, day, value=10.0, annualized=None, **flags):
    return FactorClose(
        schema=1,
        id="",
        portfolio="p",
        symbol=symbol,
        bar="1d",
        time=format_day(MONDAY + day),
        close=value,
        annualized=annualized,
        **flags,
    )


def joined(*closes, symbols="AB"):
    join = DailyJoin({symbol: Closes(False) for symbol in symbols}, HOUR, True, lambda _: 0)
    days = []
    for each in closes:
        join.add(each, NOW)
        days += [day - MONDAY for day, _ in join.poll(NOW)]
    return join, days


def test_a_correction_replaces_a_close_and_a_repeat_of_the_old_one_does_not():
    wrong = close("A", 0, 99.0, {22: 0.2})
    join, days = joined(
        wrong, close("B", 0), close("A", 1), close("A", 0, 11.0, correction=True), wrong
    )

    assert list(join.closes["A"].values) == [11.0, 10.0]
    assert join.closes["A"].volatilities[0] == 0.2
    assert days == [0]


def test_a_correction_fills_in_a_missing_day():
    join, _ = joined(close("A", 0), close("A", 2), close("A", 1, 12.0, correction=True))

    assert list(join.closes["A"].values) == [10.0, 12.0, 10.0]
    assert join.closes["A"].count_on(MONDAY + 1) == 2


def suspect(join, day):
    return [symbol for symbol, closes in join.closes.items() if closes.is_suspect(day)]


def test_a_symbol_is_suspect_while_its_latest_close_is_and_also_after_a_restart():
    join, _ = joined(close("A", 0), close("A", 1, 1000.0, suspect=True), close("A", 3))
    restored = Closes(False)
    restored.restore(list(join.closes["A"].changes().values()))

    assert [suspect(join, MONDAY + day) for day in range(4)] == [[], ["A"], ["A"], []]
    assert restored.is_suspect(MONDAY + 1)

    join.add(close("A", 1, correction=True), NOW)
    assert suspect(join, MONDAY + 1) == []


def test_each_day_is_emitted_once_in_any_order_of_arrival():
    for seed in range(20):
        symbols = list("ABCDE" * 5)
        random.Random(seed).shuffle(symbols)
        closes = [close(s, symbols[:index].count(s)) for index, s in enumerate(symbols)]

        assert joined(*closes, symbols="ABCDE")[1] == [0, 1, 2, 3, 4]
