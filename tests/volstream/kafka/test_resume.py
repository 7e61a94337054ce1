import pytest

from volstream.kafka.offsets import LogRange
from volstream.kafka.resume import Evidence, plan_resumption
from volstream.state.partition import Claim, LastRecord

NEW, EVICTED = {"offset": None, "is_empty": True}, {"lost": 7, "is_empty": True}


@pytest.mark.parametrize(
    ("claim", "start", "known", "offset", "loss", "warning"),
    [
        (NEW, 0, {}, 0, None, None),
        (NEW, 30, {}, 30, None, "first 30 records have expired"),
        (NEW, 0, {"group": 50}, 0, None, "Rebuilding"),
        (NEW, 30, {"group": 50}, 30, "cannot be rebuilt", None),
        (NEW, 30, {"was_emptied": True}, 30, "cannot be rebuilt", None),
        ({"offset": 30}, 30, {}, 30, None, None),
        ({"offset": 100}, 30, {"was_emptied": True}, 100, None, None),
        ({"offset": 29}, 30, {}, 30, "expired before", None),
        ({"offset": 101}, 30, {}, 100, "Kafka has lost", None),
        ({"offset": 101}, 30, {"newer": 80}, 80, "Kafka has lost", None),
        ({}, 0, {"newer": 40, "has_diverged": True}, 40, "Kafka has lost", None),
        ({}, 0, {"newer": 70, "has_diverged": True}, 50, "Kafka has lost", None),
        ({"topic_id": "other"}, 0, {}, 0, "made again", None),
        (EVICTED, 0, {}, 0, None, "Rebuilding"),
        (EVICTED, 30, {}, 30, "noeviction", None),
        (EVICTED | {"topic_id": "other"}, 0, {}, 0, "to rebuild it from", None),
        ({"lost": 2}, 0, {}, 50, "2 records of the state", None),
        ({"offset": None, "lost": -7}, 0, {"group": 48}, 48, "without its offset", None),
    ],
)
def test_where_a_partition_resumes(claim, start, known, offset, loss, warning):
    usual = {"offset": 50, "topic_id": "id", "outbox": [], "last": LastRecord(49, 1000, 0)}
    flags = {name: known.get(name, False) for name in ("was_emptied", "has_diverged")}
    evidence = Evidence(lambda: known.get("group", 0), lambda _: known.get("newer"), **flags)

    plan = plan_resumption("p/0", Claim(**usual | claim), LogRange("id", start, 100), evidence)

    assert plan.offset == offset
    for sentence, words in ((plan.loss, loss), (plan.warning, warning)):
        assert sentence is None if words is None else words in sentence
