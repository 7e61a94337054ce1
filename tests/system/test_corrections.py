"""A correction in the stream is revised once, whatever crashes."""

import json
import signal

from msgspec.structs import replace

from tests.support.engine import closes, walk
from tests.support.faults import WRAPPER


def test_a_correction_is_published_once_through_crashes(pipeline):
    right = closes(walk(80))
    wrong = [*right[:-2], replace(right[-2], close=right[-2].close * 1.2), right[-1]]
    corrections = [replace(right[-2], correction=True)] * 2
    first = pipeline.worker()
    pipeline.publish(wrong)
    pipeline.drain()
    first.stop()

    pipeline.publish(corrections)
    for step in ("before_commit", "before_clear"):
        assert pipeline.worker(ready=False, program=[WRAPPER, step]).wait(180) == -signal.SIGKILL
    pipeline.worker()

    pipeline.assert_publishes(pipeline.run([*wrong, *corrections]))
    (revised,) = [m for m in pipeline.messages("forecasts.volatility") if m.get("revision")]
    expected = [m for m in map(json.loads, pipeline.run(right)) if m["type"] == "volatility"][-1]
    assert (revised["volatility"], revised["risk"]) == (expected["volatility"], expected["risk"])
