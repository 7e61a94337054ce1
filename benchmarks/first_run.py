"""The first `volstream run` after an install, which compiles the models, against a later one."""

import os
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.commands import timed


def main(data: Path) -> None:
    lines = (data / "daily_panel.csv").read_text().splitlines()
    for name, options in {"all cores": [], "one core": ["--processes", "1"]}.items():
        with tempfile.TemporaryDirectory() as folder:
            os.environ["NUMBA_CACHE_DIR"] = folder
            year = Path(folder, "year.csv")
            year.write_text("\n".join([lines[0], *lines[-250:]]))
            runs = [timed("run", year, "--column", "SP500", *options) for _ in range(4)]
        (first, *later), outputs = zip(*runs, strict=True)
        if len(set(outputs)) > 1:
            sys.exit("Freshly compiled and cached models printed different output.")
        usual = median(later)
        print(f"The first run, {name}: {first - usual:.1f} s more than a later one's {usual:.2f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
