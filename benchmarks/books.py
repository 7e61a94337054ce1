"""A day of 20 stocks against cvxcovariance, and the time and memory of large books.

python -m benchmarks.books DATA [SYMBOLS...]

The large books are made up, since speed does not depend on the prices. Their symbols trade in three
markets with their own holidays and closing hours, a tenth of them are new listings, and two thirds
are in foreign currencies. Times are the processor's. Needs: pip install cvxcovariance
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import median
from time import process_time

import numpy as np
import pandas as pd

from benchmarks.harness import report
from volstream import Market
from volstream.codecs.json import encode
from volstream.engine.book.definition import MAX_SYMBOLS
from volstream.engine.book.stage import BookStage
from volstream.messages.envelope import Envelope
from volstream.messages.factor import FactorClose
from volstream.messages.positions import PositionLine, Positions, RelayedPositions
from volstream.portfolios.books import load_book
from volstream.settings.schema import Settings
from volstream.times import MINUTE, wall_clock

# The five experts of CM-IEWMA, by their half-lives for volatility and for correlation.
EXPERTS = [(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]
WARM, ROUNDS, DAYS = 1500, 5, 110
HISTORY, TIMED_DAYS, SPARE = 1300, 11, 7
CURRENCIES = ["EUR", "USD", "JPY"]


def against_cvxcovariance(data: Path) -> None:
    from cvx.covariance.combination import from_ewmas

    closes = pd.read_csv(data / "us_stocks.csv", index_col=0).iloc[-WARM - ROUNDS * DAYS :]
    market, updates, ours, theirs = Market(), [], [], []
    market.extend(closes.iloc[:WARM])
    market.covariance()
    for end in range(WARM + DAYS, len(closes) + 1, DAYS):
        updating = reading = 0.0
        for day, row in closes.iloc[end - DAYS : end].to_dict("index").items():
            started = process_time()
            market.update(day, row)
            updated = process_time()
            own = market.covariance()
            updating, reading = updating + updated - started, reading + process_time() - updated
        updates.append(updating / DAYS)
        ours.append((updating + reading) / DAYS)

        # It works on a whole history, so a day costs its share of the experts, and one solution.
        returns, started = np.log(closes.iloc[end - 500 : end]).diff().dropna(), process_time()
        combination = from_ewmas(returns, EXPERTS, min_periods_cov=60, clip_at=4.2)
        experts, started = (process_time() - started) / len(returns), process_time()
        *_, last = combination.solve(window=10, times=returns.index[-DAYS:])
        theirs.append(experts + (process_time() - started) / DAYS)
    report("A day's update of 20 stocks, all models included", updates, "cvxcovariance", theirs)
    report("The same, and the matrix as a DataFrame", ours, "cvxcovariance", theirs)
    volatilities = [np.sqrt(matrix.to_numpy().mean()) for matrix in (own, last.covariance)]
    print("  last volatility of equal weights: {:.4f}, cvxcovariance {:.4f}".format(*volatilities))
    if abs(volatilities[0] / volatilities[1] - 1) > 0.3:
        sys.exit("The two covariances differ by more than their methods explain.")


def made_up_days(symbols: list[str]):
    """Each day's closes."""
    random, count = np.random.default_rng(0), len(symbols)
    days = pd.bdate_range(end="2024-06-28", periods=HISTORY + TIMED_DAYS).strftime("%Y-%m-%d")
    markets, levels, news = np.arange(count) % 3, np.full(count, 100.0), random.normal(size=2)
    listed = np.where(random.random(count) < 0.1, random.integers(HISTORY - 100, size=count), 0)
    for number, day in enumerate(days):
        news = np.array([news[1], random.normal()])
        common = np.array([news[1], news[1], news.sum() / np.sqrt(2)])[markets]
        levels *= np.exp(0.007 * (common + random.normal(size=count)))
        is_open = (random.random(3) > 0.04 * (number < HISTORY - 1))[markets] & (listed <= number)
        volatilities = 0.01 * np.exp(random.normal(0, 0.1, count))
        yield [
            FactorClose(
                schema=1,
                id="",
                portfolio="book",
                symbol=symbol,
                bar="1d",
                time=day,
                close=level,
                annualized=None,
                volatility={1: daily, 5: daily * 5**0.5, 22: daily * 22**0.5},
            )
            for symbol, level, daily, trades in zip(
                symbols, levels.tolist(), volatilities.tolist(), is_open, strict=True
            )
            if trades
        ]


def large_book(count: int) -> None:
    shares = [f"S{number}" for number in range(count - 2)]
    held, spare = shares[:-SPARE], shares[-SPARE:]
    text = 'currency = "EUR"\nuniverse = ["*"]\nfx = { USD = "USD", JPY = "JPY" }\n'
    text += 'stream = { start = 2024-06-13, backfill = "every-day" }\n'
    text += 'shocks = [{ name = "fall", moves = { S0 = "-20%" } }]\n'
    for number, symbol in enumerate(held):
        text += f'[[positions]]\nsymbol = "{symbol}"\nquantity = {100 - number % 7 * 20 + 5}\n'
        text += f'currency = "{CURRENCIES[number % 3]}"\ngroup = "G{number % 11}"\n'
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "book.toml").write_text(text)
        stage = BookStage([load_book(Path(folder, "book.toml"), Settings())], "", 15 * MINUTE)
    sizes: dict[str, int] = {}

    def timed(messages: list) -> float:
        """Up to what a commit needs: the encoded output, and the records."""
        envelopes, started = [Envelope(m, "", 0) for m in messages], process_time()
        output = [encode(message) for message in stage.process(envelopes, wall_clock())]
        records = stage.changes()
        seconds = process_time() - started
        sizes.update({key: len(record or b"") for key, record in records.items()})
        if not any(b'"status":"ok"' in line for line in output):
            sys.exit("The book was not valued.")
        return 1000 * seconds

    def trade(symbol: str) -> float:
        change = Positions("book", "2024-07-01", [PositionLine(symbol=symbol, quantity=1234.0)])
        return timed([RelayedPositions(schema=1, id=symbol, source="", offset=0, change=change)])

    daily = []
    for number, closes in enumerate(made_up_days([*shares, "USD", "JPY"])):
        if number < HISTORY:
            stage.process([Envelope(close, "", 0) for close in closes], wall_clock())
        else:
            daily.append(timed(closes))
    changed, new = median(map(trade, held[:SPARE])), median(map(trade, spare))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(
        f"{count:,} symbols: a day {median(daily):.0f} ms, a changed position {changed:.0f} ms, "
        f"one in a new symbol {new:.0f} ms; {sum(sizes.values()) / 1e6:.0f} MB stored, "
        f"{peak:.0f} MB peak memory",
        flush=True,
    )


if __name__ == "__main__":
    if counts := sys.argv[2:]:
        for written in counts:
            large_book(int(written))
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            against_cvxcovariance(Path(sys.argv[1]))
        for size in (20, 500, MAX_SYMBOLS):  # each in a process of its own, for its memory
            subprocess.run(
                [sys.executable, "-m", __spec__.name, sys.argv[1], str(size)], check=True
            )
