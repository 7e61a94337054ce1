import numpy as np
import pytest
from msgspec.structs import replace

from tests.support.networks import bars_of, need_torch, steady, stormy
from volmodels.neural.description import PRESETS
from volstream.errors import UserError
from volstream.settings.schema import Settings
from volstream.training.lineage import FOREVER, Lineage, Slot, VersionResolver
from volstream.training.rounds import run_round, training_tasks

SLOT = Slot("hybrid", "1d")
QUICK = {"trainer": {"steps": 40}}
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


def test_a_better_challenger_is_promoted_and_serves_only_later_bars(first):
    version, end = first.version, bars_of(CALM[0])[-1].time
    assert (version.status, version.rival, version.score.bars) == ("promoted", "shipped-2011", 166)
    assert offers_of(first).serving(*SLOT, end).version == "shipped-2011"
    assert offers_of(first).serving(*SLOT, end + 1).version == version.name


def test_the_holdout_and_the_gap_before_it_do_not_touch_the_weights(first):
    changed = CALM.copy()
    changed[:, -166 - 22 :] *= 3
    assert round_on(changed).payload == first.payload
    changed[:, -166 - 23] *= 3
    assert round_on(changed).payload != first.payload


def test_a_worse_challenger_is_rejected_on_bars_that_the_champion_has_not_seen(first):
    second = round_on(np.hstack([CALM, stormy(6, 120)]), first)
    assert (second.version.status, second.version.score.bars) == ("rejected", 120)
    assert second.version.score.gain < 0 and second.version.rival == first.version.name


def test_there_is_no_round_without_new_bars_even_after_a_rollback_or_under_a_pin(first):
    longer = np.hstack([CALM, steady(6, 59)])
    withdrawn = first._replace(lineage=first.lineage.rolled_back(first.version.name))
    assert "59 of the 60" in round_on(longer, first).message
    assert "59 of the 60" in round_on(longer, withdrawn).message
    pinned = first._replace(lineage=first.lineage.pinned_to("v1"))
    assert "pinned" in round_on(steady(6, 900), pinned).message


@pytest.mark.parametrize("markets", [steady(1, 1), steady(1, 200), np.zeros((3, 600))])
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
