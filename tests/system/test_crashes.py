"""Workers die, pause, join and leave. The output stays that of an undisturbed `volstream run`."""

import signal

from tests.support.faults import WRAPPER, WorkerFaults
from tests.support.pipeline import wait_until
from volstream.kafka.topics import consumer_group

STEPS = [
    "after_claim",
    "before_commit",
    "before_publish",
    "half_published",
    "before_clear",
    "before_kafka_offset",
]


def pieces(prices, count):
    size = -(-len(prices) // count)
    return [prices[first : first + size] for first in range(0, len(prices), size)]


def symbols_shown(worker):
    return set(worker.metric("volstream_forecast_age_seconds"))


def test_a_kill_between_any_two_steps_loses_nothing(pipeline, closes, undisturbed):
    for step, piece in zip(STEPS, pieces(closes, len(STEPS)), strict=True):
        pipeline.publish(piece)
        worker = pipeline.worker(ready=False, program=[WRAPPER, step])
        assert worker.wait(180) == -signal.SIGKILL, step
        if step in STEPS[2:5]:
            assert any(pipeline.store(number).claim().outbox for number in range(3)), step

    pipeline.worker()

    pipeline.assert_publishes(undisturbed)
    assert len(pipeline.published()) > len(set(pipeline.published())), "no crash caused a repeat"


def test_kills_at_random_moments_under_load_lose_nothing(pipeline, closes, undisturbed):
    faults = WorkerFaults(pipeline, seed=1)

    faults.disturb(closes, [faults.kill_worker] * 3)

    pipeline.assert_publishes(undisturbed)


def test_workers_join_and_leave_and_their_gauges_follow(pipeline, closes, undisturbed):
    early, middle, late = pieces(closes, 3)
    first = pipeline.worker()
    pipeline.publish(early)
    pipeline.drain()
    everything = symbols_shown(first)
    assert len(everything) == 8

    second = pipeline.worker(ready=False)
    pipeline.publish(middle)
    wait_until(lambda: symbols_shown(second), "the second worker to take a partition")
    wait_until(lambda: symbols_shown(first) == everything - symbols_shown(second), "a clean split")

    pipeline.publish(late)
    first.stop()
    assert first.wait() == 0
    pipeline.assert_publishes(undisturbed)
    wait_until(lambda: symbols_shown(second) == everything, "the second worker to take all")


def test_a_worker_paused_past_its_timeout_writes_nothing(pipeline, closes, undisturbed):
    early, late = pieces(closes, 2)
    paused = pipeline.worker(program=[WRAPPER, "paused_before_commit"])
    pipeline.publish(early)
    wait_until(lambda: "pausing" in paused.log.read_text(), "the pause")
    pipeline.worker()
    pipeline.drain()
    published = set(pipeline.published())
    state = [dict(pipeline.store(number).scan()) for number in range(3)]

    paused.send(signal.SIGCONT)

    fenced = '{cause="fenced"}'
    wait_until(lambda: paused.metric("volstream_partition_reloads_total").get(fenced), "fencing")
    wait_until(lambda: symbols_shown(paused) and paused.is_ready(), "it to join again")
    assert set(pipeline.published()) == published
    assert [dict(pipeline.store(number).scan()) for number in range(3)] == state
    pipeline.publish(late)
    pipeline.assert_publishes(undisturbed)


def test_a_long_computation_costs_neither_membership_nor_health(pipeline, closes, undisturbed):
    group = consumer_group(pipeline.prefix)
    worker = pipeline.worker(program=[WRAPPER, "slow_engine"])
    with pipeline.admin() as admin:

        def members():
            return [m["member_id"] for m in admin.describe_groups([group])[group]["members"]]

        before = members()
        pipeline.publish(closes)
        wait_until(lambda: "computing" in worker.log.read_text(), "the computation")

        assert worker.get("/healthz")[0] == 200
        assert not pipeline.published(), "the page answered only after the computation"
        pipeline.assert_publishes(undisturbed)
        assert members() == before != []


def test_a_hung_engine_fails_the_liveness_probe(pipeline, closes):
    worker = pipeline.worker("--hung-after", "2", program=[WRAPPER, "hung_engine"])

    pipeline.publish(closes[:10])

    wait_until(lambda: worker.get("/healthz")[0] == 503, "/healthz to fail")
    assert "in one step for over 2 s" in worker.get("/readyz")[1]
