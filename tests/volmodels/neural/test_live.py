import copy
import subprocess
import sys

import numpy as np
import pytest

from tests.support.networks import bars_of, random_weights, stormy
from volmodels.model import Artifact, Environment
from volmodels.neural.description import PRESETS
from volmodels.neural.inputs import input_names
from volmodels.neural.live import HybridSpec
from volmodels.neural.weights import encode
from volstream.training.shipped import shipped_artifacts

HORIZONS = np.array([1, 5, 22, 1000])
BARS = bars_of(stormy(400), "2024-01-01")


class Desk:
    """One series, with its history, and a source whose artifact a test may change."""

    def __init__(self, offer, preset="pooled"):
        self.offer, self.seen = offer, []
        environment = Environment(name="net", seed=1, artifacts=self, history=lambda: self.seen)
        self.model = HybridSpec(preset=preset).build(environment)

    def serving(self, model, bar, time):
        return self.offer

    def feed(self, bars):
        for bar in bars:
            self.model.update(bar)
            self.seen.append(bar)
        return self.model.forecast(HORIZONS)


def untrained(preset):
    description = PRESETS[preset]
    return Artifact(
        preset, 0, encode(random_weights(description, len(input_names(description)))[1])
    )


SHIPPED = shipped_artifacts().vintages[-1]


def test_a_new_version_is_warmed_as_if_it_had_always_served():
    new, old = SHIPPED, untrained("pooled")
    desk = Desk(old)
    desk.feed(BARS[:-1])
    desk.offer = new
    assert desk.feed(BARS[-1:]) == pytest.approx(Desk(new).feed(BARS), rel=1e-6)
    assert desk.model.details() == {
        "version": "shipped-2011",
        "trained_through": "2011-12-31T23:59:59Z",
    }


def test_a_bad_artifact_is_refused_and_the_old_one_is_kept():
    for bad in (Artifact("cut", 0, SHIPPED.payload[:-1]), untrained("alcantar-lstm")):
        desk = Desk(SHIPPED)
        desk.feed(BARS[:300])
        desk.offer = bad
        assert np.array_equal(desk.feed(BARS[300:]), Desk(SHIPPED).feed(BARS))
        assert desk.model.details()["version"] == SHIPPED.version
        assert desk.model.details()["refused"] == bad.version
        assert Desk(bad).feed(BARS) is None


def test_a_version_is_never_used_at_or_before_its_training_ended():
    desk = Desk(Artifact("late", BARS[100].time, SHIPPED.payload))
    assert desk.feed(BARS[:101]) is None and desk.model.details() is None
    assert desk.feed(BARS[101:102]) is not None


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_is_served_and_continues_bit_for_bit(preset):
    offer = untrained(preset)
    first, second = Desk(offer, preset), Desk(offer, preset)
    halfway = first.feed(BARS[:60])
    second.model.restore(copy.deepcopy(first.model.save()))
    assert np.array_equal(second.model.forecast(HORIZONS), halfway)
    last = first.feed(BARS[60:90])
    assert np.array_equal(second.feed(BARS[60:90]), last) and (last > 0).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "alcantar-lsmt"}, "alcantar-lstm"),
        ({"cell": "cnn"}, "stateful"),
        ({"cell": "cnn", "window": 3}, "too short"),
        ({"units": ()}, "units"),
        ({"dropout": (1.0,)}, "dropout"),
        ({"inputs": ("retruns",)}, "choose from"),
        ({"forecasts": ("hybrid",)}, "forecasts"),
        ({"inputs": ()}, "at least one input"),
    ],
)
def test_a_network_that_cannot_be_built_is_explained(options, cause):
    with pytest.raises(ValueError, match=cause):
        HybridSpec(**options)


def test_serving_does_not_import_torch():
    code = (
        "import sys, volstream.training.registry, volstream.training.retraining;"
        "from volstream.training.shipped import shipped_artifacts as shipped;"
        "from volmodels.neural.serving import load;"
        "load(shipped().vintages[0].payload); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
