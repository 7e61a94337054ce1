"""A bootstrap filter's step: our twelve factors, against the `particles` library's one.

python -m benchmarks.particle_step DATA_FOLDER

The peer pins an old NumPy but runs on ours: `pip install --no-deps particles==0.4 joblib`.
"""

import math
import sys
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import compare
from volmodels.stochastic.bootstrap import log_likelihood
from volmodels.stochastic.dynamics import NORMAL_RETURN
from volmodels.stochastic.models import Prior, log_variance
from volmodels.stochastic.run import Job

PARTICLES = 1000
LEVEL, PERSISTENCE, DEVIATION = -0.9, 0.975, 0.16


def main(folder):
    try:
        import particles
        from particles import state_space_models
    except ImportError:
        sys.exit("This benchmark needs its peer: pip install --no-deps particles==0.4 joblib")

    returns = pd.read_csv(folder / "bench_gbpusd_sv.csv")["ret"].to_numpy(copy=True)
    seeds = count()

    def theirs():
        model = state_space_models.StochVol(mu=LEVEL, rho=PERSISTENCE, sigma=DEVIATION)
        bootstrap = state_space_models.Bootstrap(ssm=model, data=returns)
        run = particles.SMC(fk=bootstrap, N=PARTICLES, resampling="systematic", collect="off")
        run.run()
        return run.logLt

    def ours(model):
        job = Job(model, returns, PARTICLES, np.random.default_rng(0))
        return lambda: log_likelihood(job, next(seeds))

    def steps(likelihood, repeats):
        return lambda: len([likelihood() for _ in range(repeats)]) * len(returns)

    # With H = ½ and normal returns ours is the peer's model, though it still moves every factor.
    shared = {"level": LEVEL, "reversion": 1 - PERSISTENCE, "leverage": 0.0}
    same = replace(
        log_variance(returns).fixed_at(hurst=0.5, vol_of_vol=DEVIATION, **shared),
        observation=NORMAL_RETURN,
        start=Prior(LEVEL, DEVIATION / math.sqrt(1 - PERSISTENCE**2), -20.0, 20.0),
    )
    full = log_variance(returns).fixed_at(
        **shared | {"hurst": 0.3, "vol_of_vol": 0.3, "leverage": -0.2}
    )

    np.random.seed(0)
    answers = [np.mean([each() for _ in range(10)]) for each in (ours(same), theirs)]
    print(f"Log-likelihood: {answers[0]:.2f}, particles {answers[1]:.2f}")
    if abs(answers[0] - answers[1]) > 1:
        sys.exit("The two filters disagree.")
    for name, model in (("normal returns", same), ("Student's t and leverage", full)):
        compare(f"Particle step, {name}", steps(ours(model), 30), "particles", steps(theirs, 1))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
