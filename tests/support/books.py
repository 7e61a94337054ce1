"""Books from text, made-up markets, and a book's stage to feed them to."""

import json
import math
import tempfile
from contextlib import closing
from itertools import count
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from volstream.engine.book.closes import MarketCloses
from volstream.engine.book.marks import MarketDay
from volstream.engine.book.stage import BookStage
from volstream.engine.book.valuation import BookValuation
from volstream.messages.envelope import Envelope
from volstream.messages.factor import FactorClose
from volstream.messages.positions import POSITIONS_TOPIC, Positions, RelayedPositions
from volstream.portfolios.books import load_book
from volstream.settings.schema import Settings
from volstream.times import DAY, MINUTE, parse_time

LAST_DAY = "2024-06-28"  # a Friday
YEARS_LATER = parse_time("2026-01-01")
DAILY = 0.01


def book_from(text, **files):
    """Each keyword is a CSV file beside the book, which is called `book`."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, f"{name}.csv").write_text(content, encoding="utf-8")
        Path(folder, "book.toml").write_text(text, encoding="utf-8")
        return load_book(Path(folder, "book.toml"), Settings())


def correlated(symbols, days, correlation=0.5, seed=0):
    """Normal log returns of 1% a day, on the weekdays up to `LAST_DAY`."""
    draws = np.random.default_rng(seed).standard_normal((days, 1 + len(symbols)))
    shocks = math.sqrt(correlation) * draws[:, :1] + math.sqrt(1 - correlation) * draws[:, 1:]
    index = pd.bdate_range(end=LAST_DAY, periods=days).strftime("%Y-%m-%d")
    return pd.DataFrame(DAILY * shocks, index, list(symbols))


def ending_at(returns, level=100.0):
    return level * np.exp(returns.cumsum() - returns.sum())


def close_of(symbol, time, close, daily=DAILY, **fields):
    """With the forecast of a model that knows the true volatility."""
    volatility = {h: daily * math.sqrt(h) for h in (1, 5, 22)} if daily else None
    return FactorClose(
        schema=1,
        id=f"{symbol}/{time}",
        portfolio="book",
        symbol=symbol,
        bar="1d",
        time=time,
        close=close,
        annualized=None,
        volatility=volatility,
        **fields,
    )


def closes_of(prices, rates=()):
    """Day by day. The symbols in `rates` are differences, with a volatility of 0.05."""
    return [
        close_of(s, time, x, 0.05 if s in rates else DAILY, difference=s in rates)
        for time, row in zip(prices.index, prices.to_numpy().tolist(), strict=True)
        for s, x in zip(prices.columns, row, strict=True)
        if not math.isnan(x)
    ]


def market_of(closes, horizons=(1, 5, 10, 22), day=LAST_DAY):
    kept = MarketCloses(horizons)
    for close in closes:
        kept[close.symbol].add(close)
    return MarketDay(kept, parse_time(day) // DAY)


def risk_of(text, market):
    book = book_from(text)
    return BookValuation(book, book.positions, market).message()


class FedBookStage(BookStage):
    """Takes messages of `positions` as dicts, and keeps its records as Redis would."""

    _offsets = count()

    def __init__(self, text, stored=None):
        super().__init__([book_from(text)], "portfolio.factors/0", 15 * MINUTE)
        self.text, self.stored = text, dict(stored or {})
        self.notices = self.restore(self.stored)

    def feed(self, messages, now=YEARS_LATER):
        messages = [self.relayed(m) if isinstance(m, dict) else m for m in messages]
        return self.process([Envelope(message, "test", 0) for message in messages], now)

    def relayed(self, fields):
        offset, change = next(self._offsets), msgspec.convert({"book": "book"} | fields, Positions)
        return RelayedPositions(
            schema=1, id=str(offset), source="p/0", offset=offset, change=change
        )

    def restarted(self):
        self.stored = {k: v for k, v in (self.stored | self.changes()).items() if v is not None}
        return FedBookStage(self.text, self.stored)


def send_positions(pipeline, messages):
    """To the topic of a `Pipeline` whose workers have created it."""
    from kafka import KafkaProducer

    from volstream.kafka.clients import blocking_options

    with closing(KafkaProducer(**blocking_options(pipeline.kafka))) as producer:
        for message in messages:
            value, key = json.dumps(message).encode(), message["book"].encode()
            producer.send(pipeline.prefix + POSITIONS_TOPIC, value, key).get(60)
