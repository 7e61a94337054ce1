"""Writes a sample of today's stored format, when a release has a new one.

    python -m tests.volstream.state.make_sample tests/volstream/state/format-N

The folder must already hold a `settings.toml` and its portfolio. The state has ECB reference rates
through all models, made-up ticks in open bars, a pending split, a held price and a portfolio.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec
import numpy as np

from volstream import Forecaster
from volstream.messages.price import Price
from volstream.replay.bundled import bundled_prices


def figures_of(output):
    return {
        message["id"]: message.get("car") or message["volatility"]["22"]
        for message in map(json.loads, output.splitlines())
        if message["type"] == "car" or message.get("volatility")
    }


def volstream(*arguments):
    command = [sys.executable, "-m", "volstream", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout


def write_sample(sample, scratch):
    rates = bundled_prices()
    walk = 100 * np.exp(np.random.default_rng(1).normal(0, 0.001, 420).cumsum())
    ticks = [
        Price("TICKS", 1709510400 + 600 * n, price=round(x, 3)) for n, x in enumerate(walk.tolist())
    ]
    waiting = [Price("TICKS", "2024-06-10", split=2), Price("EURTRY", "2024-02-28", close=3400)]

    def closes(first, last):
        return [price for price in rates if first <= price.time <= last]

    def run(prices, file):
        file.write_bytes(msgspec.json.Encoder().encode_lines(prices))
        return volstream("run", file, "--config", sample / "settings.toml", "--state", scratch)

    # In two runs, so that some entries of the rings are in the models' records.
    run(closes("2023-01-01", "2024-02-15") + ticks[:370], scratch / "first.jsonl")
    run(closes("2024-02-16", "2024-02-27") + ticks[370:400] + waiting, scratch / "second.jsonl")
    shutil.copy(scratch / "state.sqlite", sample)
    (sample / "export.jsonl").write_bytes(volstream("state", "export", "TICKS", "--state", scratch))
    output = run(closes("2024-02-28", "2024-03-01") + ticks[400:], sample / "next-prices.jsonl")
    (sample / "next-figures.json").write_text(json.dumps(figures_of(output), indent=0) + "\n")

    forecaster = Forecaster("EURUSD", models=["ewma", "garch"])
    for price in closes("2023-01-01", "2024-02-27"):
        if price.symbol == "EURUSD":
            forecaster.update(price.time, price.close)
    (sample / "forecaster.bin").write_bytes(forecaster.save())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_sample(Path(sys.argv[1]), Path(folder))
