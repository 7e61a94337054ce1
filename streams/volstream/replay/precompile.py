"""Compiles the models on two cores, the first time that they run."""

import sys
from contextlib import suppress
from subprocess import DEVNULL, Popen

from volmodels.compiled import is_missing_from_cache
from volmodels.ensemble import Ensemble
from volmodels.garch.search import maximize
from volmodels.model import Environment
from volmodels.warm_up import made_up_bars
from volmodels.window import FIRST_FORECAST
from volstream.engine.config import make_config
from volstream.settings.schema import Settings
from volstream.times import wall_clock
from volstream.training.shipped import shipped_artifacts

_GARCH_FAMILY = {"garch", "gjr", "egarch"}


def precompile(settings: Settings) -> None:
    """Another process compiles the models that are refitted into the disk cache: half of the work.

    This one meanwhile compiles the rest, on too few bars for a fit. If the other one fails, or
    there is no cache, each model is compiled when it is first used.
    """
    kinds = {model.kind for model in settings.models_of(settings.defaults)}
    if not kinds & _GARCH_FAMILY or not is_missing_from_cache(maximize):
        return
    refitted = sorted(kinds & {*_GARCH_FAMILY, "har"})
    command = [sys.executable, "-P", "-m", "volmodels.warm_up", *refitted]
    with suppress(OSError), Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL) as other:
        try:
            environment = Environment(name="", seed=0, artifacts=shipped_artifacts())
            config = make_config(settings, settings.defaults).ensemble
            ensemble = Ensemble(config, environment, on_error=lambda name, error: None)
            for bar in made_up_bars(FIRST_FORECAST - 1, wall_clock()):
                ensemble.update(bar)
            other.wait()
        finally:
            other.kill()
