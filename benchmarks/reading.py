"""Price messages from CSV, against pandas told everything that our reader must work out.

python -m benchmarks.reading DATA_FOLDER
"""

import sys
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import compare
from volstream.files import ReadOptions, read_prices
from volstream.messages.price import Price

NAME = "usdjpy_5min_2018_2019"


def ours(path):
    return list(read_prices([path], ReadOptions(), lambda notice: None))


def with_pandas(path):
    """Checks and sorts the times, as we do; but holds the whole file in memory."""
    frame = pd.read_csv(path)
    frame = frame.iloc[pd.to_datetime(frame["time"], format="ISO8601").argsort(kind="stable")]
    columns = (frame[field].tolist() for field in ("time", "open", "high", "low", "close"))
    return [Price(NAME, *row, bar="5m") for row in zip(*columns, strict=True)]


def count(reader, path):
    return len(reader(path))


def main():
    path = Path(sys.argv[1]) / f"{NAME}.csv.gz"
    if ours(path) != with_pandas(path):
        sys.exit("The two readers disagree.")
    compare("A row of CSV", partial(count, ours, path), "pandas", partial(count, with_pandas, path))


if __name__ == "__main__":
    main()
