"""The commands from start to end: start-up, and one core against all."""

import hashlib
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.harness import report
from volstream.replay.parallel import usable_cores


def timed(*arguments: object) -> tuple[float, bytes]:
    with tempfile.TemporaryFile() as out:
        started = perf_counter()
        command = [sys.executable, "-m", "volstream", *map(str, arguments)]
        subprocess.run(command, stdout=out, stderr=subprocess.DEVNULL, check=True)
        seconds = perf_counter() - started
        out.seek(0)
        return seconds, out.read()


def side_by_side(*arguments: object) -> float:
    """Seconds for each, with a copy on every core: the most that sharing the work could give."""
    cores = usable_cores()
    with ThreadPoolExecutor(cores) as threads:
        return max(threads.map(lambda _: timed(*arguments)[0], range(cores))) / cores


def main(data: Path) -> None:
    panel = data / "daily_panel.csv"
    with tempfile.TemporaryDirectory() as folder:
        small, lines = Path(folder, "small.csv"), panel.read_text().splitlines()
        small.write_text("\n".join([lines[0], *lines[-250:]]))
        for name, arguments in {
            "volstream --help": ["--help"],
            "volstream run, a year of one symbol": ["run", small, "--column", "SP500"],
        }.items():
            seconds = [timed(*arguments)[0] for _ in range(6)][1:]
            print(f"{name}: {median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f})")

    stocks = data / "us_stocks.csv"
    timed("run", stocks, "--column", "AAPL")  # compiles what a long history needs
    shared, alone, digests = [], [], set()
    for _ in range(3):
        for times, options in ((shared, []), (alone, ["--processes", "1"])):
            seconds, output = timed("run", stocks, *options)
            times.append(seconds)
            digests.add(hashlib.sha256(output).digest())
    if len(digests) > 1:
        sys.exit("The output differs between numbers of cores.")
    report(f"volstream run {stocks.name}, {usable_cores()} cores", shared, "one core", alone)
    copies = side_by_side("run", stocks, "--processes", "1")
    print(f"  The limit, a whole copy on each core: {median(alone) / copies:.3g}×")
    bars = output.count(b'{"type":"volatility"')
    print(f"  {bars / median(alone):,.0f} bars a second on one core, start-up included")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
