"""A bar through all default models, refits and JSON included, against three arch models."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

from benchmarks.harness import compare
from volstream.codecs.json import encode, wrap_prices
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.settings.schema import Settings
from volstream.times import wall_clock
from volstream.topology import Topology, price_stage

WINDOW, REFIT_EVERY, BARS = 1000, 22, 220
# arch has no closed form for EGARCH beyond one step, so it is spared the longer horizons there.
PEERS = {"garch": ("GARCH", 0, 22), "gjr": ("GARCH", 1, 22), "egarch": ("EGARCH", 1, 1)}


def main(data: Path) -> None:
    closes = pd.read_csv(data / "daily_panel.csv", index_col=0)["SP500"].dropna()
    prices = [Price("SP500", day, close=close) for day, close in closes.items()]
    percent = 100 * np.diff(np.log(closes.to_numpy()))
    warm = len(prices) - 10 * BARS
    engine = price_stage(Topology(Settings()), "benchmark")
    engine.process(wrap_prices(prices[:warm], "benchmark", 0), wall_clock())
    stored = {key: record for key, record in engine.changes().items() if record}
    last: dict[str, float] = {}
    latest: list[Forecast] = []

    def ours() -> int:
        engine.restore(stored)
        messages = engine.process(wrap_prices(prices[warm:], "benchmark", 0), wall_clock())
        for message in messages:
            encode(message)
        latest[:] = [message for message in messages if isinstance(message, Forecast)]
        return len(prices) - warm

    def peer() -> int:
        for name, (process, asymmetry, horizon) in PEERS.items():
            parameters = None
            for step, end in enumerate(range(len(percent) - BARS + 1, len(percent) + 1)):
                sample = percent[end - WINDOW : end]
                model = arch_model(sample, mean="Zero", vol=process, o=asymmetry, dist="t")
                if step % REFIT_EVERY == 0:
                    parameters = model.fit(disp="off", starting_values=parameters).params
                variance = model.fix(parameters).forecast(horizon=horizon).variance
            last[name] = float(np.sqrt(variance.iloc[-1, 0])) / 100
        return BARS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        compare("A bar through eight models", ours, "arch with three", peer)
    for name, theirs in last.items():
        own = latest[-1].models[name].volatility[1]
        print(f"  last {name} volatility: {own:.5f}, arch {theirs:.5f}")
        if abs(own / theirs - 1) > 0.1:
            sys.exit(f"The two {name} forecasts differ by more than their priors explain.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
