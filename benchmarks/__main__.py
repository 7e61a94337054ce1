"""Runs the benchmarks, each in its own process: `make bench DATA=FOLDER [ARGS="bar scale"]`."""

import subprocess
import sys
from pathlib import Path

# The soak takes ten minutes, and runs only by name.
USUAL = (
    *("garch_fit", "particle_step", "bar", "commands", "scale", "reading", "car", "networks"),
    *("worker_throughput", "worker_latency", "worker_scaling"),
)


def main() -> None:
    if len(sys.argv) < 2 or not Path(sys.argv[1], "daily_panel.csv").is_file():
        sys.exit("Name the folder of market data: make bench DATA=FOLDER.")
    failed = []
    for name in sys.argv[2:] or USUAL:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", sys.argv[1]]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
