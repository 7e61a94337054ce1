"""Runs the benchmarks, each in its own process: `make bench DATA=FOLDER [ARGS="bar scale"]`."""

import subprocess
import sys
from pathlib import Path

# The soak takes twenty minutes, and runs only by name.
USUAL = (
    *(
        "garch_fit",
        "python_fit",
        "particle_step",
        "bar",
        "commands",
        "first_run",
        "hand_written",
        "scale",
        "reading",
        "car",
        "networks",
        "books",
    ),
    *("worker_throughput", "worker_latency", "worker_scaling", "formats"),
)


def processor_ticks() -> tuple[int, int]:
    """All so far, and those that the host of a virtual machine gave to others. Linux tells."""
    stat = Path("/proc/stat")
    ticks = [int(word) for word in stat.read_text().split()[1:9]] if stat.is_file() else [0]
    return sum(ticks), ticks[-1]


def main() -> None:
    if len(sys.argv) < 2 or not Path(sys.argv[1], "daily_panel.csv").is_file():
        sys.exit("Name the folder of market data: make bench DATA=FOLDER.")
    failed = []
    for name in sys.argv[2:] or USUAL:
        print(f"\n== {name}", flush=True)
        before = processor_ticks()
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", sys.argv[1]]).returncode:
            failed.append(name)
        total, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
        if stolen > 0.02 * total:
            print(f"The host took {stolen / total:.0%} of the processors' time: run this again.")
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
