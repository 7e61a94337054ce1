import json
import re
import signal
import socket
import sys

import pytest

from deploy.local.monitoring import fetch
from deploy.local.server import Server
from tests.support.pipeline import wait_until


def test_once_ends_with_a_summary_whose_var_is_breached_as_often_as_it_should_be(volstream):
    summary = volstream("demo", "--once", "--models", "ewma").stdout
    assert len(re.findall(r"^EUR[A-Z]{3} .*%$", summary, re.MULTILINE)) == 8
    rates = re.search(r"by (.*)% \(long\) and (.*)% \(short\)", summary).groups()
    assert [float(rate) for rate in rates] == pytest.approx([1, 1], abs=0.25)
    assert re.search(r"Cost-at-Risk +\d\d\.\d million EUR at 95%", summary)
    assert 0.4 < float(re.search(r"exceeded the VaR on (.*)% of", summary)[1]) < 1.8
    assert "European Central Bank" in summary


@pytest.mark.slow
def test_the_demo_keeps_serving_after_the_replay_and_ctrl_c_ends_it_cleanly(tmp_path):
    log = tmp_path / "log"
    options = ["--port", "0", "--speed", "1e6", "--models", "ewma"]
    command = [sys.executable, "-m", "volstream", "demo", *options]
    with Server(command, log, lambda: "http://" in log.read_text()) as demo:
        address = re.search(r"http://127.0.0.1:\d+", log.read_text())[0]
        assert b"<title>volstream" in fetch(address)
        wait_until(lambda: "has ended" in log.read_text(), "the end of the replay")

        forecast = json.loads(fetch(f"{address}/api/forecast/EURMXN"))
        metrics = fetch(f"{address}/metrics").decode()
        assert f'horizon="5",symbol="EURMXN"}} {forecast["annualized"]["5"]}' in metrics
        assert 'volstream_car{portfolio="demo-treasury"}' in metrics
        assert 'volstream_book_value{book="demo-currencies"}' in metrics
        assert 'volstream_prices_total{outcome="accepted"} 38' in metrics

        demo.send(signal.SIGINT)
        assert demo.wait() == 0
    assert "Traceback" not in log.read_text()


@pytest.mark.parametrize("command", ["demo", "dashboard"])
def test_a_port_in_use_is_one_sentence(volstream, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = volstream(command, "--port", port, code=2)
    assert done.stderr == f"volstream: Port {port} is in use: choose another with --port.\n"
