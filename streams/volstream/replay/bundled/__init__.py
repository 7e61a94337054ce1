"""The demo's data, and its playback: the early years at once, and the rest a day at a time.

`ecb_rates.csv` holds euro foreign exchange reference rates, as units of a currency for one euro.
Source: European Central Bank, which offers them free of charge on its website.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from time import monotonic, sleep

from volstream.files import ReadOptions, read_prices
from volstream.messages.price import Price

RATES = Path(__file__).with_name("ecb_rates.csv")
PORTFOLIO = Path(__file__).with_name("portfolio.toml")
BOOK = Path(__file__).with_name("book.toml")
CREDIT = "Euro reference rates. Source: European Central Bank. The holdings are illustrative."
PACED_FROM = "2020-01-15"  # the pandemic's shock is six weeks away


def bundled_prices() -> list[Price]:
    prices = read_prices([RATES], ReadOptions(), lambda _: None)
    return [price for price in prices if isinstance(price, Price)]


def early_and_late(prices: list[Price]) -> tuple[list[Price], list[Price]]:
    early = sum(str(price.time) < PACED_FROM for price in prices)
    return prices[:early], prices[early:]


def paced_days(prices: Iterable[Price], days_a_second: float) -> Iterator[list[Price]]:
    for _, day in groupby(prices, key=lambda price: price.time):
        due = monotonic() + 1 / days_a_second
        yield list(day)
        sleep(max(due - monotonic(), 0))
