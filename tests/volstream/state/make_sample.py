"""Writes a sample of today's stored format, when a release has a new one.

    python -m tests.volstream.state.make_sample tests/volstream/state/format-N

The folder must already hold a `settings.toml`, its portfolio and its book. The state has ECB
reference rates through all models, made-up ticks in open bars, a made-up stock with notices, events
and implied volatility, a held price, a portfolio, and a book whose positions have changed.
"""

import json
import math
import shutil
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np

from volstream import Forecaster, Market
from volstream.messages.price import Price
from volstream.replay.bundled import bundled_prices

MODELS = ["ewma", "garch"]


def figures_of(output):
    return {
        message["id"]: message.get("car") or message["volatility"]["22"]
        for message in map(json.loads, output.splitlines())
        if message["type"] == "car" or message.get("volatility")
    }


def go_on(volstream, sample, folder):
    """The figures that a state folder gives for the sample's next prices."""
    options = ["--config", sample / "settings.toml", "--state", folder]
    return figures_of(volstream("run", sample / "next-prices.jsonl", *options).stdout)


def next_figures_in_python(forecaster, market):
    market.update("2024-02-28", {"EURUSD": 1.08, "EURGBP": 0.856})
    return {
        "forecaster": forecaster.update("2024-02-28", 0.002).volatility[22],
        "market": market.risk({"EURUSD": 1e6, "EURGBP": -5e5}).risk[0].var,
    }


def volstream(*arguments):
    command = [sys.executable, "-m", "volstream", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout


def closes(first, last):
    """Of two currencies, and of a stock that splits and pays a dividend."""
    rates = [p for p in bundled_prices() if p.symbol in ("EURUSD", "EURGBP") and p.time > "2022-12"]
    days = sorted({price.time for price in rates})
    walk = 100 * np.exp(np.random.default_rng(2).normal(0, 0.02, len(days)).cumsum())
    notices = {"2024-02-05": {"split": 2}, "2024-02-12": {"dividend": 0.5}}
    for day, close in zip(days, walk.round(2).tolist(), strict=True):
        close /= 1 + (day >= "2024-02-05")
        own = {"high": 1.01 * close, "low": 0.99 * close} | notices.get(day, {})
        rates.append(Price("ACME", day, close=close, implied_volatility=0.35, **own))
    return sorted((p for p in rates if first <= p.time <= last), key=lambda price: price.time)


def write_state(sample, scratch):
    walk = 100 * np.exp(np.random.default_rng(1).normal(0, 0.001, 420).cumsum())
    ticks = [
        Price("TICKS", 1709510400 + 600 * n, price=round(x, 3)) for n, x in enumerate(walk.tolist())
    ]
    events = [Price("ACME", day, event="earnings") for day in ("2023-08-03", "2024-03-07")]
    events += [Price("EUR*", day, event="ecb") for day in ("2023-09-14", "2024-03-07")]
    waiting = [
        Price("TICKS", "2024-06-10", split=2),
        Price("ACME", "2024-02-29", dividend=0.25),
        Price("HELD", "2024-02-27", close=34),
        Price("HELD", "2024-02-28", close=3400),
    ]
    later = [
        Price("HELD", "2024-02-29", close=3410),
        Price("EURUSD", "2024-02-26", close=1.09, correction=True),
        Price("EURNEW", "2024-02-29", close=1),
    ]
    positions = scratch / "positions.jsonl"
    bought = [{"symbol": "ACME", "quantity": 100_000}]
    positions.write_text(json.dumps({"book": "fund", "time": "2024-02-20", "positions": bought}))

    def run(prices, file, *more):
        file.write_bytes(msgspec.json.Encoder().encode_lines(prices))
        return volstream(
            "run", file, "--config", sample / "settings.toml", "--state", scratch, *more
        )

    # In two runs, so that some entries of the rings are in the models' records.
    run(events + closes("2023-01-01", "2024-02-15") + ticks[:370], scratch / "first.jsonl")
    second = closes("2024-02-16", "2024-02-27") + ticks[370:400] + waiting
    run(second, scratch / "second.jsonl", "--positions", positions)
    shutil.copy(scratch / "state.sqlite", sample)
    (sample / "export.jsonl").write_bytes(volstream("state", "export", "ACME", "--state", scratch))
    following = closes("2024-02-28", "2024-03-01") + ticks[400:] + later
    return figures_of(run(following, sample / "next-prices.jsonl"))


def write_python_objects(sample):
    forecaster = Forecaster("EURUSD", models=MODELS, values="returns")
    market = Market(models=MODELS)
    rates = [price for price in closes("2023-01-01", "2024-02-27") if price.symbol != "ACME"]
    for price in rates:
        market.update(price.time, {price.symbol: price.close})
    dollars = [price for price in rates if price.symbol == "EURUSD"]
    for before, price in pairwise(dollars):
        forecaster.update(price.time, math.log(price.close / before.close))
    (sample / "forecaster.bin").write_bytes(forecaster.save())
    (sample / "market.bin").write_bytes(market.save())
    return next_figures_in_python(forecaster, market)


if __name__ == "__main__":
    sample = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        figures = {"run": write_state(sample, Path(folder)), "python": write_python_objects(sample)}
    (sample / "next-figures.json").write_text(json.dumps(figures, indent=1) + "\n")
