"""`make stack`, as a user at a terminal runs it."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from deploy.local.monitoring import answers
from tests.support.monitoring import ROOT
from tests.support.needs import missing
from tests.support.pipeline import wait_until


def test_the_stack_replays_prints_alerts_and_stops_every_process_on_ctrl_c(tmp_path, volstream):
    config, log = tmp_path / "light.toml", tmp_path / "stack.log"
    config.write_text('[defaults]\nmodels = ["ewma", "hybrid"]\n[kafka]\npartitions = 2\n')
    options = ["--free-ports", "--workers", "1", "--config", config, "--data", tmp_path / "data"]
    with log.open("w") as output:
        stack = subprocess.Popen(
            [sys.executable, "-m", "deploy.local.stack", *options],
            cwd=ROOT,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

    def has_printed(text):
        if stack.poll() == 2 and "install it" in log.read_text():
            missing(log.read_text().splitlines()[-1])
        assert stack.poll() is None, log.read_text()
        return text in log.read_text()

    try:
        wait_until(lambda: has_printed("Ready."), "the stack", seconds=400)
        wait_until(lambda: has_printed("firing   VolatilityShock: EUR"), "an alert")
        page = re.search(r"Live page +(\S+)", log.read_text())[1]
        wait_until(lambda: answers(f"{page}/api/forecast/EURMXN"), "the live page")

        # A replay that starts again goes on where it was.
        environment = dict(re.findall(r"export (\w+)=(\S+)", log.read_text()))
        wait_until(lambda: "from 2020" in (tmp_path / "data" / "demo.log").read_text())
        sent = volstream("demo", "--publish", "--once", env=environment).stderr
        assert 13_000 < int(re.search(r"Sent ([\d,]+)", sent)[1].replace(",", "")) < 15_000

        os.killpg(stack.pid, signal.SIGINT)
        assert stack.wait(180) == 0
        with pytest.raises(ProcessLookupError):
            os.killpg(stack.pid, 0)
        assert "Traceback" not in log.read_text()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(stack.pid, signal.SIGKILL)
