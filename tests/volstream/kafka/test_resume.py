import pytest

from volstream.kafka.offsets import LogRange
from volstream.kafka.resume import plan_resumption
from volstream.state.partition import Claim


@pytest.mark.parametrize(
    ("stored", "topic_id", "start", "group_offset", "offset", "loss"),
    [
        (None, "", 30, 0, 30, None),  # a first start, on a topic that is older
        (None, "", 0, 50, 0, None),
        (None, "", 30, 50, 30, "cannot be rebuilt"),
        (30, "id", 30, 0, 30, None),
        (100, "id", 30, 0, 100, None),
        (29, "id", 30, 0, 30, "expired before"),
        (101, "id", 30, 0, 100, "Kafka has lost"),
        (50, "other", 0, 0, 0, "made again"),
    ],
)
def test_where_a_partition_resumes(stored, topic_id, start, group_offset, offset, loss):
    claim, log = Claim(stored, topic_id, []), LogRange("id", start, end=100)

    plan = plan_resumption("prices/0", claim, log, lambda: group_offset)

    assert plan.offset == offset
    assert plan.loss is None if loss is None else loss in plan.loss
