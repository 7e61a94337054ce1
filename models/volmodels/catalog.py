"""Every kind of live model. A new model is one file and one entry here."""

from importlib import import_module
from typing import NamedTuple

from volmodels.model import ModelSpec


class Kind(NamedTuple):
    spec: str  # "module:class", imported on use so that commands without models start fast
    weight: float  # prior weight in the combination; near-copies of one another share a weight


KINDS = {
    "ewma": Kind("volmodels.garch.ewma:EwmaSpec", 0.2),
    "garch": Kind("volmodels.garch.live:GarchSpec", 0.1),
    "gjr": Kind("volmodels.garch.live:GjrSpec", 0.2),
    "egarch": Kind("volmodels.garch.live:EgarchSpec", 0.2),
    "har": Kind("volmodels.har.live:HarSpec", 0.3),
    "kernel": Kind("volmodels.kernels.live:KernelSpec", 2.0),
    "sv": Kind("volmodels.stochastic.live:SvSpec", 2.0),
    "hybrid": Kind("volmodels.neural.live:HybridSpec", 5.0),
}


def spec_class(kind: str) -> type[ModelSpec]:
    module, name = KINDS[kind].spec.split(":")
    found: type[ModelSpec] = getattr(import_module(module), name)
    return found
