"""Whatever arrives, in whatever order: no exception, no NaN, and a restart changes nothing."""

import random

import pytest

from tests.support.books import FedBookStage, close_of
from volstream.codecs.json import encode
from volstream.messages.book import BookRisk
from volstream.messages.factor import FactorPreview
from volstream.times import DAY, format_day

BOOK = """
currency = "EUR"
universe = ["*"]
limits = { var = 10, es = 20, horizon = 3 }
fx.USD = { symbol = "FX", inverted = true }
rates.Y = "bp"
positions = [{ symbol = "A", quantity = 10 }]
shocks = [{ name = "all", moves = { B = "-50%", "Y*" = "+10bp" } }]
"""
FIRST_DAY = 19_000


def messages(seed):
    draw, levels = random.Random(seed), dict.fromkeys(["A", "B", "C", "FX", "Y"], 50.0)
    for day in range(FIRST_DAY, FIRST_DAY + 110):
        for symbol in draw.sample(list(levels), draw.choice([0, 3, 5, 5, 5])):
            levels[symbol] *= draw.choice([1, 1.01, 0.99, 1.02, 0.98] * 9 + [1e3, 1e-3])
            back = draw.choice([0] * 12 + [1, 5])
            yield close_of(
                symbol,
                format_day(day - back),
                levels[symbol],
                draw.choice([0.01] * 6 + [None, 1e-9, 3]),
                difference=(symbol == "Y") != (draw.random() < 0.003),
                correction=back > 0,
                suspect=draw.random() < 0.03,
                split=draw.choice([1] * 40 + [2]),
            )
        symbol = draw.choice([*levels, "NONE"])
        if draw.random() < 0.3:
            size = {
                "dv01" if symbol == "Y" else draw.choice(["value", "quantity"]): draw.choice(
                    [0, 5, -1e18, 1e-12]
                )
            }
            line = {"symbol": symbol, "currency": draw.choice(["EUR", "USD"]), **size}
            time = format_day(day + draw.choice([-3, 0, 0, 2]))
            yield {"time": time, "snapshot": draw.random() < 0.2, "positions": [line]}
        if draw.random() < 0.3:
            time = format_day(day + 1)
            yield FactorPreview(
                schema=1,
                id="",
                portfolio="book",
                symbol=symbol,
                time=time,
                as_of=f"{time}T10:{draw.randrange(60):02}:00Z",
                change=draw.gauss(0, 0.1),
                volatility=draw.choice([None, {1: 0.02}]),
            )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_random_input(seed):
    steady, restarting, output = FedBookStage(BOOK), FedBookStage(BOOK), []
    now = (FIRST_DAY + 110) * DAY
    for number, message in enumerate(messages(seed)):
        message = steady.relayed(message) if isinstance(message, dict) else message
        output += (caused := steady.feed([message], now))
        assert restarting.feed([message], now) == caused  # NaN equals nothing
        restarting = restarting.restarted() if number % 29 == 0 else restarting
    output += steady.finish(now)

    risks = [each for each in output if isinstance(each, BookRisk)]
    assert any(risk.var for risk in risks)
    assert all(b"null" not in encode(risk) for risk in risks if risk.var is not None)
    assert len({each.id for each in output}) == len(output)
