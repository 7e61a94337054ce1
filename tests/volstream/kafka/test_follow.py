import tracemalloc

from volstream.cli.tail import describe
from volstream.kafka.follow import Deduplicator


def test_repeats_are_known_in_bounded_memory():
    repeats = Deduplicator(size=100)
    tracemalloc.start()
    for number in range(20_000):
        assert repeats.is_new(b"%d" % number)
        assert not repeats.is_new(b"%d" % max(number - 99, 0))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert peak < 100_000


def test_a_forecast_is_one_line_for_a_person():
    forecast = b"""{"type": "volatility", "symbol": "USD\\u001bMXN", "bar": "1d",
        "time": "2024-03-01", "close": 17.05, "status": "ok",
        "annualized": {"1": 0.0651, "5": 0.0682},
        "risk": [{"level": 0.95, "horizon": 1, "var_long": 0.006, "es_long": 0.008},
                 {"level": 0.99, "horizon": 1, "var_long": 0.0091, "es_long": 0.0113}]}"""

    assert " ".join(describe(forecast).split()) == (
        "2024-03-01 USD\\x1bMXN 1d close 17.05 annualized 0.0651 VaR 99.0% 0.0091 ES 0.0113"
    )


def test_anything_unfamiliar_is_shown_as_it_is():
    for value in (b"{broken", b"[1]", b'{"type": "volatility"}', b'{"type": "new"}'):
        assert describe(value) == value.decode()
