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

    for command in ("run", "backtest"):
        times, copies, digests = ([], []), [], set()
        for _ in range(3):
            for own, options in zip(times, ([], ["--processes", "1"]), strict=True):
                seconds, output = timed(command, panel, *options)
                own.append(seconds)
                digests.add(hashlib.sha256(output).digest())
            copies.append(side_by_side(command, panel, "--processes", "1"))
        if len(digests) > 1:
            sys.exit(f"{command} printed different output on different numbers of cores.")
        report(f"volstream {command} of the panel, all cores", times[0], "one core", times[1])
        report("  The limit, a whole copy on each core", copies, "one core", times[1])
        if bars := output.count(b'{"type":"volatility"'):
            print(f"  {bars / median(times[1]):,.0f} bars a second on one core, start-up included")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
