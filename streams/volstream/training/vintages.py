"""Trains the weights that ship: `python -m volstream.training.vintages 2011`."""

import argparse
from pathlib import Path

from volmodels.neural import weights
from volmodels.neural.description import PRESETS
from volmodels.neural.fitting import fit
from volmodels.neural.inputs import Inputs
from volmodels.neural.samples import pool
from volmodels.neural.simulation import simulate
from volstream.training.public_data import exchange_rates, other_markets
from volstream.training.shipped import FOLDER

SEED = 2011
STEPS = 900
_SIMULATED_SERIES, _SIMULATED_BARS = 400, 2500


def train_vintage(year: int) -> weights.Weights:
    """On nothing dated after `year`. Each source has a fixed share of every batch."""
    description = PRESETS["pooled"]
    sources = (
        (0.47, exchange_rates(year).values()),
        (0.08, other_markets(year).values()),
        (0.45, simulate(_SIMULATED_SERIES, _SIMULATED_BARS, SEED)),
    )
    tables, shares = [], []
    for share, series in sources:
        tables += [Inputs(description, "1d").update_many(bars) for bars in series]
        shares += [share / sum(map(len, series))] * len(series)
    return fit(description, pool(tables, shares), STEPS, SEED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("years", type=int, nargs="+", metavar="YEAR")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    arguments = parser.parse_args()
    for year in arguments.years:
        path = arguments.folder / f"shipped-{year}.weights"
        path.write_bytes(weights.encode(train_vintage(year)))
        print(path, flush=True)


if __name__ == "__main__":
    main()
