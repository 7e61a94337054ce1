"""How often do PMMH's 90% intervals contain the true H and β, on exactly simulated series?

python -m studies.sv_recovery [--seeds N] [--iterations N] [--known-reversion]
"""

import argparse
import sys

import numpy as np

from studies.sv_simulation import simulate_log_variance
from studies.tables import print_heading, print_row
from volmodels.stochastic.estimate import SamplerConfig, estimate
from volmodels.stochastic.models import log_variance

BARS, FREEDOM = 2000, 10.0
CASES = {
    "Rough": {"level": -9.0, "reversion": 0.01, "vol_of_vol": 0.5, "hurst": 0.25},
    "Long memory": {"level": -9.0, "reversion": 0.03, "vol_of_vol": 0.2, "hurst": 0.7},
}


def fit(truth, seed, options):
    random = np.random.default_rng([seed, round(100 * truth["hurst"])])
    returns = simulate_log_variance(BARS, random, degrees_of_freedom=FREEDOM, **truth).returns
    model = (
        log_variance(returns).with_prior("leverage", 0).with_prior("degrees_of_freedom", FREEDOM)
    )
    if options.known_reversion:
        model = model.with_prior("reversion", truth["reversion"])
    config = SamplerConfig("pmmh", particles=256, iterations=options.iterations, runs=1, seed=seed)
    parameters = estimate(model, returns, config).parameters
    found = [parameters[name].posterior for name in ("hurst", "vol_of_vol")]
    intervals = ", ".join(f"{each.low:.3f} to {each.high:.3f}" for each in found)
    draws = f"{parameters['hurst'].effective_draws:.0f} effective draws"
    print(f"H = {truth['hurst']}, seed {seed}: {intervals}; {draws}", file=sys.stderr)
    return parameters


def main(options):
    seeds = options.seeds
    by_seed = [[fit(truth, seed, options) for truth in CASES.values()] for seed in range(seeds)]
    print_heading(
        "Series", "Parameter", "True", "Prior", "Posterior, averaged", "Intervals that cover"
    )
    for (case, truth), fits in zip(CASES.items(), zip(*by_seed, strict=True), strict=True):
        for name, symbol in (("hurst", "H"), ("vol_of_vol", "β")):
            prior = fits[0][name].prior
            mean, deviation, low, high = np.array([each[name].posterior for each in fits]).T
            covered = np.sum((low <= truth[name]) & (truth[name] <= high))
            print_row(
                case,
                symbol,
                truth[name],
                f"{prior.mean:.2f} ± {prior.deviation:.2f}",
                f"{mean.mean():.3f} ± {deviation.mean():.3f}",
                f"{covered} of {seeds}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--iterations", type=int, default=2400)
    parser.add_argument("--known-reversion", action="store_true")
    main(parser.parse_args())
