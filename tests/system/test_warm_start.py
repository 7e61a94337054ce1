import json

import msgspec

from tests.support.engine import closes, walk
from tests.support.pipeline import by_series


def test_workers_go_on_from_the_state_of_a_run(pipeline, volstream, tmp_path):
    series = [closes(walk(120, seed), f"S{seed}") for seed in range(4)]
    history, live = (
        [p for own in series for p in own[part]] for part in (slice(100), slice(100, None))
    )
    file, folder = tmp_path / "history.jsonl", tmp_path / "state"
    file.write_bytes(msgspec.json.Encoder().encode_lines(history))
    volstream("run", file, "--state", folder, env=pipeline.env)
    exported = volstream("state", "export", "--state", folder).stdout

    pipeline.worker()
    volstream("state", "import", "-", stdin=exported, env=pipeline.env)
    pipeline.publish(live)
    pipeline.drain()
    received = by_series(pipeline.received("forecasts.volatility"))
    expected = by_series(pipeline.run(live, "--state", folder))
    assert received == {key: lines for key, lines in expected.items() if key[0] == "volatility"}
    assert [len(lines) for lines in received.values()] == [20] * 4

    volstream("state", "reset", "S0", env=pipeline.env)
    listed = json.loads(volstream("state", "list", "--json", env=pipeline.env).stdout)
    assert [(e["name"], e["series"][0]["bars"]) for e in listed] == [
        (f"S{n}", 119) for n in (1, 2, 3)
    ]
