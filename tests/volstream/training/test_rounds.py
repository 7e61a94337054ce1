import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.networks import bars_of, need_torch, steady, stormy, weekdays
from volmodels.neural.description import PRESETS
from volmodels.neural.weights import Weights, decode, encode
from volstream.errors import UserError
from volstream.settings.schema import Settings
from volstream.training.lineage import FOREVER, Lineage, Slot, VersionResolver
from volstream.training.rounds import run_round, training_tasks

SLOT = Slot("hybrid", "1d")
QUICK = {"trainer": {"steps": 40}}
OWN = QUICK | {"models": {"hybrid": {"members": 1}}}
CALM = steady(6, 500)


def round_on(markets, after=None, table=QUICK, start="2020-01-01"):
    need_torch()
    settings = Settings(table)
    histories = {(f"S{n}", "1d"): bars_of(changes, start) for n, changes in enumerate(markets)}
    (task,) = training_tasks(settings, histories)
    return run_round(task, offers_of(after) if after else VersionResolver({}, {}), settings)


def offers_of(outcome):
    return VersionResolver({SLOT: outcome.lineage}, {outcome.version.name: outcome.payload})


@pytest.fixture(scope="module")
def first():
    return round_on(CALM)


@pytest.fixture(scope="module")
def whole():
    """The first version of a network that has no shipped weights."""
    return round_on(CALM, table=OWN)


def test_a_better_challenger_is_promoted_and_serves_only_later_bars(first):
    version, end = first.version, bars_of(CALM[0])[-1].time
    assert (version.status, version.rival, version.adapted) == ("promoted", "shipped-2011", (1,))
    assert offers_of(first).serving(*SLOT, end).version == "shipped-2011"
    assert offers_of(first).serving(*SLOT, end + 1).version == version.name


def test_the_record_outlives_the_bars_in_the_log(first):
    longer = np.hstack([CALM, steady(6, 200, seed=2)])
    second = round_on(longer[:, 300:], first, start=weekdays(301)[-1])
    assert second.version.score.bars == pytest.approx(first.version.score.bars + 200, abs=3)
    assert second.version.status == "promoted" and not (second.is_notable or second.rolled_back)


def test_an_adaptation_that_stops_paying_is_rolled_back(first):
    second = round_on(np.hstack([CALM, stormy(6, 120)]), first)
    assert [version.status for version in second.lineage.versions] == ["withdrawn", "rejected"]
    assert second.rolled_back and "rolled back at h = 1" in second.message
    assert offers_of(second).current(SLOT).version == "shipped-2011"


def test_damaged_sums_are_learned_again(first):
    damaged = replace(first.lineage.adaptation, sums=b"damaged")
    second = round_on(CALM, first._replace(lineage=replace(first.lineage, adaptation=damaged)))
    assert "is damaged" in second.message and second.lineage.adaptation == first.lineage.adaptation


def test_the_holdout_and_the_gap_before_it_do_not_touch_a_whole_networks_weights(whole):
    changed = CALM.copy()
    changed[:, -166 - 22 :] *= 3
    assert round_on(changed, table=OWN).payload == whole.payload
    changed[:, -166 - 23] *= 3
    assert round_on(changed, table=OWN).payload != whole.payload


@pytest.mark.parametrize(("bias", "status"), [(0, "promoted"), (2, "withdrawn")])
def test_a_whole_network_is_rolled_back_if_it_loses_after_its_promotion(whole, bias, status):
    shipped = decode(Lineage().vintages()[0].payload)
    parameters = {name: members[:1] for name, members in shipped.parameters.items()}
    parameters["skip.bias"] = parameters["skip.bias"] + bias
    payload = encode(Weights(whole.lineage.description, shipped.center, shipped.spread, parameters))
    lineage = replace(whole.lineage, versions=(replace(whole.version, status="promoted"),))
    after = round_on(stormy(6, 700), whole._replace(lineage=lineage, payload=payload), OWN)
    assert (after.lineage.versions[0].status, after.rolled_back) == (status, bias > 0)
    assert (after.version.rival == whole.version.name) == (status == "promoted")


def test_there_is_no_round_without_new_bars_even_after_a_rollback_or_under_a_pin(first):
    longer = np.hstack([CALM, steady(6, 59)])
    withdrawn = first._replace(lineage=first.lineage.rolled_back(first.version.name))
    assert "59 of the 60" in round_on(longer, first).message
    assert "59 of the 60" in round_on(longer, withdrawn).message
    pinned = first._replace(lineage=first.lineage.pinned_to("v1"))
    assert "pinned" in round_on(steady(6, 900), pinned).message


@pytest.mark.parametrize("markets", [steady(1, 1), steady(1, 130), np.zeros((3, 600))])
def test_too_little_history_is_no_error(markets):
    assert round_on(markets).version is None


def test_a_changed_description_retires_old_versions_and_must_beat_the_baselines(first):
    table = QUICK | {"models": {"hybrid": {"preset": "alcantar-g-gru"}}}
    second = round_on(CALM, first, table)
    assert [version.status for version in second.lineage.versions][:1] == ["retired"]
    assert second.version.rival in ("ewma", "garch")
    assert (second.version.status == "promoted") == (second.version.score.gain > 0)
    assert second.lineage.description == PRESETS["alcantar-g-gru"] and not second.lineage.vintages()


def test_the_gap_is_the_longest_horizon_and_each_bar_size_has_its_own_network():
    table = {
        "trainer": {"max_symbols": 2},
        "symbols": {"A": {"horizons": [60]}, "Z": {"models": ["ewma"]}},
    }
    keys = [("A", "1h"), ("B", "1d"), ("C", "1d"), ("D", "1d"), ("Z", "5m")]
    found = training_tasks(Settings(table), dict.fromkeys(keys, bars_of(CALM[0])))
    assert [(e.slot.bar, len(e.series), e.gap_bars) for e in found] == [
        ("1d", 2, 22),
        ("1h", 1, 60),
    ]


def test_a_damaged_version_falls_back_to_the_one_before(first):
    version = replace(first.version, trained_through=FOREVER // 2)
    lineage = first.lineage.with_version(replace(version, name="v2-x"))
    resolver = VersionResolver(
        {SLOT: lineage}, {version.name: first.payload, "v2-x": first.payload[1:]}
    )
    assert resolver.serving(*SLOT, first.version.trained_through + 1).version == version.name
    assert resolver.refused == [(SLOT, "v2-x")]


def test_a_run_of_rejections_does_not_push_out_the_champion(first):
    lineage = first.lineage
    for number in range(30):
        lineage = lineage.with_version(replace(first.version, name=str(number), status="rejected"))
    assert lineage.versions[0] == first.version and len(lineage.versions) == 11


def test_an_unknown_version_cannot_be_pinned():
    with pytest.raises(UserError, match="did you mean 'shipped-2011'"):
        Lineage().pinned_to("shiped-2011")
