"""Time for a bar, memory and stored size: with more symbols, and with a longer stream."""

import resource
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

from volstream.codecs.json import encode, wrap_prices
from volstream.messages.price import Price
from volstream.settings.schema import Settings
from volstream.times import wall_clock
from volstream.topology import Topology, price_stage

FULL, DAYS = 2800, 22  # bars that fill every window; days that hold one refit of each symbol


def memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def measure(data: Path, symbols: int, length: int) -> None:
    """Every symbol starts from a copy of one state, made from `length` real OHLC bars, repeated."""
    real = pd.read_csv(data / "nasdaq100_ohlc.csv")[["open", "high", "low", "close"]].to_numpy()
    moves = np.log(real[1:] / real[:-1, 3:])
    moves = np.resize(moves - moves[:, 3].mean(), (length + DAYS, 4))
    bars = (100 * np.exp(moves + (np.cumsum(moves[:, 3]) - moves[:, 3])[:, None])).tolist()
    days = np.busday_offset("2025-12-31", np.arange(-len(bars), 0)).astype(str).tolist()

    engine, now = price_stage(Topology(Settings()), "benchmark"), wall_clock()
    for day, bar in zip(days[:length], bars, strict=False):
        engine.process(wrap_prices([Price("S", day, *bar)], "benchmark", 0), now)
    stored = {key: record for key, record in engine.changes().items() if record}
    before = memory()
    names = [f"S{number}" for number in range(symbols)]
    for name in names:
        engine.restore({key[:-1] + name: bytes(bytearray(r)) for key, r in stored.items()})

    started = perf_counter()
    for day, bar in zip(days[length:], bars[length:], strict=True):
        for name in names:
            for message in engine.process(
                wrap_prices([Price(name, day, *bar)], "benchmark", 0), now
            ):
                encode(message)
    each = (perf_counter() - started) / (symbols * DAYS)
    grown, started = memory() - before, perf_counter()
    correction = Price(names[0], days[-2500], close=1.01 * bars[-2500][3], correction=True)
    assert engine.process(wrap_prices([correction], "benchmark", 0), now)[0].revision == 1
    correcting = perf_counter() - started
    sizes = {key[:-1] + name: len(record) for key, record in stored.items() for name in names}
    current = sum((sizes | {key: len(r or b"") for key, r in engine.changes().items()}).values())
    print(
        f"{symbols:,} symbols after {length:,} bars: {each * 1e6:.0f} µs a bar; a symbol takes "
        f"{grown / symbols / 1000:.0f} KB of memory, and "
        f"{current / symbols / 1000:.0f} KB stored; "
        f"correcting a close of 2,500 bars ago takes {correcting:.2f} s",
        flush=True,
    )


if __name__ == "__main__":
    if len(sys.argv) > 2:
        measure(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
    else:
        # A process for each, since peak memory never falls.
        for case in ((1000, FULL), (10_000, FULL), (1000, 10 * FULL)):
            command = [sys.executable, "-m", "benchmarks.scale", sys.argv[1], *map(str, case)]
            subprocess.run(command, check=True)
