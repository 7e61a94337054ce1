"""A book behind the real price stage, when prices are wrong, change, or only look wrong."""

import pytest

from tests.support.books import correlated, ending_at
from volstream.messages.book import BookRisk
from volstream.messages.price import Price
from volstream.replay.pipeline import Replay
from volstream.settings.schema import Settings

CLOSES = ending_at(correlated("AB", 200))
DAYS = list(CLOSES.index)
EVENT = DAYS[-12]


@pytest.fixture
def engine(tmp_path):
    def start(size="value = 1e5", stored=None):
        path = tmp_path / "book.toml"
        path.write_text(
            f'currency = "EUR"\npositions_as_of = {DAYS[100]}\nstream.start = {DAYS[-14]}\n'
            f'positions = [{{ symbol = "A", {size} }}, {{ symbol = "B", value = -5e4 }}]'
        )
        replay = Replay(Settings({"books": [str(path)], "defaults": {"models": ["ewma"]}}))
        replay.restore(stored or {})
        return replay

    return start


def prices(closes=CLOSES, **on_event):
    return [
        Price(symbol, day, close=close, **(on_event if (symbol, day) == ("A", EVENT) else {}))
        for day, row in closes.iterrows()
        for symbol, close in row.items()
    ]


def scaled(factor, days=slice(EVENT, None)):
    closes = CLOSES.copy()
    closes.loc[days, "A"] *= factor
    return closes


def risks(replay, messages):
    return {m.time: m for m in replay.feed(messages) + replay.finish() if isinstance(m, BookRisk)}


def figures(risk):
    return [risk.value, risk.volatility[1], risk.var, risk.at(0.975, 10).es]


def test_after_a_correction_it_is_as_if_the_right_close_had_come_first(engine):
    wrong = prices(scaled(1.2, [EVENT]))
    wrong.insert(-4, Price("A", EVENT, close=CLOSES.A[EVENT], correction=True))

    assert risks(engine(), wrong)[DAYS[-1]] == risks(engine(), prices())[DAYS[-1]]


def test_a_dividend_and_a_split_with_its_notice_are_no_loss(engine):
    plain = risks(engine(), prices())
    paid = risks(engine(), prices(scaled(0.9), dividend=0.1 * CLOSES.A[DAYS[-13]]))
    assert paid[EVENT].profit == pytest.approx(plain[EVENT].profit)
    assert figures(paid[DAYS[-1]]) == pytest.approx(figures(plain[DAYS[-1]]), rel=1e-3)

    plain = risks(engine("quantity = 1000"), prices())
    split = risks(engine("quantity = 1000"), prices(scaled(0.5), split=2))
    assert split[EVENT].profit == pytest.approx(plain[EVENT].profit)
    assert figures(split[DAYS[-1]]) == pytest.approx(figures(plain[DAYS[-1]]), rel=1e-3)
    assert {risk.status for risk in (*paid.values(), *split.values())} == {"ok"}


def test_a_split_without_a_notice_is_doubted_and_then_leaves_no_trace_in_the_risk(engine):
    plain, found = risks(engine(), prices()), risks(engine(), prices(scaled(0.5)))

    assert found[EVENT].reasons == ["suspect_price:A"]
    assert found[DAYS[-1]].status == "ok"
    assert found[DAYS[-1]].var == pytest.approx(plain[DAYS[-1]].var, rel=0.05)
    assert max(stress.loss for stress in found[DAYS[-1]].stress) < 15_000
    # Whether the number of shares has doubled is not known.
    assert risks(engine("quantity = 1000"), prices(scaled(0.5)))[DAYS[-1]].reasons == ["split:A"]


@pytest.mark.parametrize("rows", [200, 40])
def test_a_rescaled_file_gives_no_loss_and_puts_a_quantity_in_doubt(engine, rows):
    def second_night(size):
        first = engine(size)
        risks(first, prices(CLOSES.iloc[:-5]))
        stored = {key: record for key, record in first.changes().items() if record}
        return risks(engine(size, stored), prices(scaled(0.5, slice(None)).iloc[-rows:]))[DAYS[-1]]

    assert figures(second_night("value = 1e5")) == pytest.approx(
        figures(risks(engine(), prices())[DAYS[-1]]), rel=1e-3
    )
    assert second_night("quantity = 1000").reasons == ["split:A"]


def test_a_halt_is_no_calm(engine):
    halted = CLOSES.copy()
    halted.loc[EVENT:, "A"] = CLOSES.A[EVENT]

    found = risks(engine(), prices(halted))

    assert found[DAYS[-1]].reasons == ["flat_prices:A"]
    assert found[DAYS[-1]].var > 2 * found[EVENT].var


def test_ticks_give_provisional_figures_that_end_at_the_close(engine):
    replay = engine("quantity = 1000")
    replay.feed(prices())
    ticks = [
        Price(symbol, f"2024-07-01T{hour}:00:00Z", price=100 + (hour - 10) * step)
        for hour in range(10, 14)
        for symbol, step in (("A", -0.2), ("B", 0.1))
    ]

    *provisional, closing = (
        m for m in replay.feed(ticks) + replay.finish() if isinstance(m, BookRisk)
    )

    assert [risk.profit for risk in provisional] == pytest.approx([0, -250, -500, -750], abs=1e-6)
    assert all(risk.provisional for risk in provisional) and not closing.provisional
    assert closing.profit == pytest.approx(-750)


def test_a_crawling_peg_has_its_drift_in_the_longer_var(engine):
    crawling = CLOSES.assign(A=ending_at(correlated("A", 200).A / 100 - 0.001))
    replay = engine("value = 1e9")

    risk = risks(replay, prices(crawling))[DAYS[-1]]

    assert risk.at(0.99, 22).var == pytest.approx(22 * 0.001 * 1e9, rel=0.15)
    assert risk.at(0.99, 22).var > 0.99 * 22 * 0.001 * 1e9
