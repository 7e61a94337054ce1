import pytest

from volstream.codecs.books import positions_from
from volstream.engine.book.relay import PositionRelay
from volstream.times import parse_time


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"{", "not a book's positions"),
        (None, "not a book's positions"),
        (b'{"book":"b","time":0,"positions":[{"quantity":"5"}]}', "positions[0].quantity"),
        (b'{"book":"b","time":"soon","positions":[]}', "time is invalid"),
        (b'{"book":"b","time":"2099-01-01","positions":[]}', "over a day ahead"),
    ],
)
def test_a_bad_message_has_the_reason_that_the_alert_rule_watches(value, cause):
    envelope = positions_from(value, "positions/0", 3)

    (rejected,) = PositionRelay(["b"]).process([envelope], parse_time("2024-01-01"))

    assert (rejected.reason, rejected.offset) == ("bad_position", 3)
    assert cause in rejected.detail
