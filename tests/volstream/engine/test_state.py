"""Stored state: its codec, damage, and settings that change between restarts."""

import json
import zlib

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tests.support.debt import portfolio_from
from tests.support.engine import NOW, Driver, as_bytes, closes, engine, forecasts, saved, walk
from volmodels.garch.ewma import EstimatedEwma, Ewma, EwmaSpec
from volmodels.window import RollingWindow
from volstream.engine.forecasting.bar_log import read_histories
from volstream.engine.records import FORMAT, DamagedRecord, deserialize, serialize, symbol_of
from volstream.errors import UserError
from volstream.messages.factor import FactorClose
from volstream.messages.price import Price
from volstream.settings.schema import Settings

PRICES = closes(walk(400))
FLOATING_LOAN = portfolio_from("""
currency = "USD"
rates.policy = { symbol = "X", quoted_in = "percent" }
debt = [{ kind = "floating", amount = 1000, reference = "policy", matures = 2040-01-01 }]
""")


def after_restart(before, after, split=300):
    before.feed(PRICES[:split], NOW)
    assert after.restore(saved(before)) == []
    return forecasts(after.feed(PRICES[split:], NOW))


@given(arrays.arrays(st.sampled_from("?bHq" + "fd"), arrays.array_shapes(min_dims=0, min_side=0)))
def test_any_array_comes_back_the_same_and_writable(array):
    back = deserialize(serialize({"nested": [array.T]}), dict)["nested"][0]
    assert (back.dtype, back.shape, back.tobytes()) == (
        array.dtype,
        array.T.shape,
        array.T.tobytes(),
    )
    assert back.flags.writeable


@given(st.data())
def test_any_damage_to_a_record_is_noticed(data):
    record = bytearray(serialize({"values": np.arange(10.0)}))
    place = data.draw(st.integers(0, len(record) - 1))
    with pytest.raises(DamagedRecord):
        deserialize(bytes(record[:place]), dict)
    record[place] ^= data.draw(st.integers(1, 255))
    with pytest.raises(DamagedRecord):
        deserialize(bytes(record), dict)


def test_a_newer_format_is_refused():
    body = bytes([FORMAT + 1]) + b"whatever comes next"
    with pytest.raises(UserError, match=f"format {FORMAT + 1}.*upgrade"):
        engine().restore({"intake/X": zlib.crc32(body).to_bytes(4, "big") + body})


@pytest.mark.parametrize("key", ["intake/X", "models/1d/X", "rings/1d/X", "history/1d/1/X"])
def test_a_damaged_record_costs_one_symbol_its_state_visibly(key):
    others, before, after = closes(walk(301, seed=1), "Y"), engine(), engine()
    before.feed(PRICES[:300] + others[:300], NOW)
    stored = saved(before)
    (notice,) = after.restore(stored | {key: stored[key][:-1]})
    assert (notice.reason, notice.symbol) == ("corrupt_state", "X")
    assert {symbol_of(key) for key in saved(after, stored)} == {"Y"}
    assert after.feed(others[300:], NOW) == before.feed(others[300:], NOW)
    assert after.feed(PRICES[300:302], NOW)[0].status == "warming_up"


def test_a_tick_rewrites_only_a_small_record():
    subject = engine(None)
    subject.feed(PRICES[:100], NOW)
    subject.changes()
    subject.feed([Price("X", f"{PRICES[100].time}T12:00", price=PRICES[99].close)], NOW)
    ((key, record),) = subject.changes().items()
    assert (key, len(record) < 1000) == ("intake/X", True)


def test_most_closes_leave_the_long_windows_alone_and_any_of_them_can_be_restored():
    subject, prices = engine(None), closes(walk(1400), start="2012-01-09")
    subject.feed(prices[:1200], NOW)  # the windows of 1,250 bars come round in what follows
    stored, rewrites = saved(subject), 0
    for price in prices[1200:]:
        restored = engine(None)
        restored.restore(stored)
        assert restored.feed([price], NOW) == subject.feed([price], NOW)
        before, stored = stored, saved(subject, stored)
        assert saved(restored, before) == stored
        rewrites += stored["rings/1d/X"] != before["rings/1d/X"]
    assert 3 <= rewrites <= 6
    assert len(stored["models/1d/X"]) < 30_000


@pytest.mark.parametrize("kept", ["none", "older"])
def test_windows_that_do_not_belong_to_the_models_are_damage(kept):
    subject = engine()
    subject.feed(PRICES[:100], NOW)
    older = saved(subject)
    subject.feed(PRICES[100:300], NOW)
    stored = saved(subject, older)
    del stored["rings/1d/X"]
    if kept == "older":
        stored["rings/1d/X"] = older["rings/1d/X"]
    (notice,) = engine().restore(stored)
    assert notice.reason == "corrupt_state"


def test_state_stays_bounded():
    subject, prices, sizes, stored = engine(None), closes(walk(6000), start="2002-01-07"), [], {}
    for part in (prices[:3072], prices[3072:5632]):
        subject.feed(part, NOW)
        stored = saved(subject, stored)
        sizes.append(sum(map(len, stored.values())))
    assert sizes[1] < sizes[0] + 300 < 200_000
    bars = read_histories(stored, Settings())["X", "1d"]
    assert 2500 < len(bars) < 2700
    assert bars[-1].close == pytest.approx(prices[5631].close)


def test_a_new_model_warms_up_a_removed_one_goes_and_the_rest_carry_on():
    changed = after_restart(engine(["ewma", "sv"]), engine(["sv", "gjr", "hybrid"]))
    steady = after_restart(engine(None), engine(None))
    assert list(changed[0].models) == ["gjr", "sv", "hybrid"]
    for new, old in zip(changed, steady, strict=True):
        assert new.models["sv"].volatility == old.models["sv"].volatility
        for name in ("gjr", "hybrid"):
            assert new.models[name].volatility == pytest.approx(
                old.models[name].volatility, rel=1e-3
            )


def test_a_model_whose_settings_change_is_learned_again():
    slow = {"models": {"ewma": {"decay": 0.99}}}
    changed = after_restart(engine(["ewma"]), engine(["ewma"], slow))
    steady = after_restart(engine(["ewma"], slow), engine(["ewma"], slow))
    assert changed[0].volatility == pytest.approx(steady[0].volatility)


def test_new_horizons_and_levels_keep_what_was_learned_for_the_old():
    changed = after_restart(engine(), engine(horizons=[10], levels=[0.9, 0.99]))[0]
    steady = after_restart(engine(), engine())[0]
    assert list(changed.volatility) == [1, 10]
    assert changed.risk[1].var_long == pytest.approx(steady.risk[2].var_long, rel=0.02)


@pytest.mark.parametrize(("old", "new"), [("log", "difference"), ("difference", "log")])
def test_a_change_of_returns_is_learned_again_from_the_history(old, new):
    changed = after_restart(engine(returns=old), engine(returns=new))
    steady = after_restart(engine(returns=new), engine(returns=new))
    assert changed[0].volatility == pytest.approx(steady[0].volatility, rel=1e-3)


def test_other_hours_do_not_count_the_last_close_again():
    before, after = engine(), engine(timezone="America/New_York")
    before.feed(PRICES[:40], NOW)
    after.restore(saved(before))
    assert forecasts(after.feed(PRICES[39:41], NOW)) == before.feed(PRICES[40:41], NOW)


def test_a_new_portfolio_gets_every_past_close_exactly_and_only_once():
    # A policy rate: most closes are unchanged, and the models skip them.
    rates = closes(np.repeat([0.25, 0.5 + 1e-12, 1.75], 262))
    before = engine(["ewma"])
    before.feed(rates[:-3], NOW)
    stored, sent = saved(before), []
    for rate in rates[-3:]:
        after = Driver(Settings({"defaults": {"models": ["ewma"]}}), portfolios=[FLOATING_LOAN])
        after.restore(stored)
        sent += [m for m in after.feed([rate], NOW) if isinstance(m, FactorClose)]
        stored = saved(after, stored)
    assert [(m.time, m.close) for m in sent] == [(rate.time, rate.close) for rate in rates]


def test_a_forecast_names_its_units_also_when_a_portfolio_changes_them():
    in_portfolio = Driver(Settings({"defaults": {"models": ["ewma"]}}), portfolios=[FLOATING_LOAN])
    subjects = (engine(), engine(returns="difference"), in_portfolio)
    units = [json.loads(*as_bytes(forecasts(s.feed(PRICES[:2], NOW))))["units"] for s in subjects]
    assert units == ["log_return", "difference", "difference"]


def test_the_bar_log_keeps_bars_exactly_as_they_came():
    bars = [
        Price(
            "X", p.time, p.close * 0.99, p.close * 1.02, p.close * 0.98, p.close, features={"f": n}
        )
        for n, p in enumerate(PRICES)
    ]
    bars[200].split, bars[201].realized_variance = 1.1, 1e-4 / 3
    before, after = engine(), engine()
    before.feed(bars, NOW)
    after.restore(saved(before))
    assert [
        (b.open, b.high, b.low, b.close, b.realized_variance, b.features, b.split)
        for b in after._instruments["X"].series[0].log.bars()
    ] == [
        (p.open, p.high, p.low, p.close, p.realized_variance, p.features, p.split or 1)
        for p in bars
    ]


def test_a_changed_default_is_noticed(monkeypatch):
    before = engine(["ewma"])
    before.feed(PRICES[:300], NOW)
    slow = engine(["ewma"], {"models": {"ewma": {"decay": 0.99}}}).feed(PRICES, NOW)
    changed = msgspec.defstruct("Spec", [("decay", float, 0.99)], bases=(EwmaSpec,), frozen=True)
    monkeypatch.setattr("volmodels.garch.ewma.EwmaSpec", changed)
    after = engine(["ewma"])
    after.restore(saved(before))
    assert forecasts(after.feed(PRICES[300:], NOW))[0].volatility == forecasts(slow)[299].volatility


def test_a_model_that_cannot_be_restored_warms_up_from_the_log(monkeypatch):
    before, log = engine(), []
    before.feed(PRICES[:300], NOW)
    stored, restore, calls = saved(before), Ewma.restore, []

    def fail_once(model, state):
        calls.append(1)
        return restore(model, state if len(calls) > 1 else {})

    monkeypatch.setattr(Ewma, "restore", fail_once)
    after = engine(notify=log.append)
    assert after.restore(stored) == []
    assert after.feed(PRICES[300:], NOW) == before.feed(PRICES[300:], NOW)
    assert "ewma failed on 'X' (1d): KeyError" in log[0]


@pytest.mark.parametrize("method", ["step", "update", "forecast", "nan"])
def test_a_failing_model_is_left_out_counted_and_named(monkeypatch, method):
    log, ewma = [], Ewma
    if method != "step":  # then it is a model with only the plain methods
        ewma, window = EstimatedEwma, RollingWindow(100, 22, 0, use_measures=False)
        monkeypatch.setattr(EwmaSpec, "build", lambda *_: ewma(Ewma(0.94, False), window))
    subject = engine(notify=log.append)
    subject.feed(PRICES[:100], NOW)
    with monkeypatch.context() as patch:
        if method == "nan":
            patch.setattr(ewma, "forecast", lambda _, horizons: horizons * np.nan)
        else:
            patch.setattr(ewma, method, lambda *_: 1 / 0)
        broken = forecasts(subject.feed(PRICES[100:110], NOW))
    for forecast in broken:
        assert (forecast.status, forecast.reasons) == ("degraded", ["model_failed:ewma"])
        assert forecast.volatility == pytest.approx(forecast.models["garch"].volatility)
    assert subject.statuses()[0].failures == {"ewma": 10}
    (sentence,) = log  # once a minute
    assert ("variances are [nan" if method == "nan" else "ZeroDivisionError") in sentence
    healed = forecasts(subject.feed(PRICES[110:], NOW))[-1]
    assert (healed.status, list(healed.models)) == ("ok", ["ewma", "garch"])


def test_statuses_count_breaches_and_survive_a_restart():
    before, after = engine(), engine()
    out = forecasts(before.feed(PRICES, NOW))
    after.restore(saved(before))
    (status,) = after.statuses()
    assert (status.forecast, status.updated_at, status.judged) == (out[-1], NOW, 250)
    pairs = list(zip(out[-251:-1], out[-250:], strict=True))
    assert status.breaches == {
        "long": sum(-now.change > then.risk[2].var_long for then, now in pairs),
        "short": sum(now.change > then.risk[2].var_short for then, now in pairs),
    }
