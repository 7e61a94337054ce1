"""The services of docker-compose.yml, without Grafana, as local processes. Ctrl-C stops them."""

import argparse
import os
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path

from deploy.local.kafka_server import KafkaServer
from deploy.local.monitoring import DEPLOY, Alertmanager, Prometheus, answers
from deploy.local.redis_server import RedisServer
from deploy.local.server import HOST, NotInstalled, Server, free_port, listens
from deploy.local.worker import Worker
from volstream.errors import UserError
from volstream.settings.loading import load_settings
from volstream.training.rounds import networks

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Stack:
    """`stages` start one after the other, and stop in the opposite order."""

    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        port = (lambda _: free_port()) if options.free_ports else _usual_or_free
        self._folder = folder
        hook, page, trainer = port(9095), port(8050), port(9102)
        worker_ports = [port(6066 + number) for number in range(options.workers)]
        jobs = {"volstream-worker": worker_ports}
        if not networks(load_settings(options.config)):
            _notice("No trainer: the settings use no network.")
        elif not find_spec("torch"):
            _notice("No trainer: it needs torch (pip install 'volstream[train]').")
        else:
            jobs["volstream-trainer"] = [trainer]

        alertmanager = Alertmanager(folder / "alertmanager", f"http://{HOST}:{hook}/", port(9093))
        prometheus = Prometheus(folder / "prometheus", jobs, alertmanager.address, port(9090))
        redis = RedisServer(folder / "redis", port(6379))
        kafka = KafkaServer(folder / "kafka", port(9092))
        self._environment = {
            "VOLSTREAM_KAFKA": kafka.address,
            "VOLSTREAM_REDIS": redis.url,
            "VOLSTREAM_CONFIG": str(options.config.resolve()),
        }
        receiver = [sys.executable, str(DEPLOY / "alertmanager" / "receiver.py"), f"--port={hook}"]
        self.receiver = Server(receiver, folder / "alerts.log", lambda: listens(hook))
        workers = {
            f"worker {number}": Worker(folder / f"worker-{number}.log", self._environment, port=n)
            for number, n in enumerate(worker_ports, 1)
        }
        address = f"http://{HOST}:{page}"
        rest = {"dashboard": self._volstream(f"dashboard --port {page}", lambda: answers(address))}
        if options.replay:
            rest["replay"] = self._volstream("demo --publish --speed 0.2")
        if "volstream-trainer" in jobs:
            rest["trainer"] = self._volstream(f"trainer --port {trainer}", lambda: listens(trainer))
        self.stages: list[Mapping[str, Server]] = [
            {"Kafka": kafka, "Redis": redis, "receiver": self.receiver},
            workers,
            rest,
            {"Alertmanager": alertmanager, "Prometheus": prometheus},
        ]
        self.instructions = [
            f"Live page     {address}",
            f"Prometheus    {prometheus.url}",
            f"Alertmanager  {alertmanager.url}",
            f"Logs          {folder}",
            "For other commands:",
            *(f"  export {name}={value}" for name, value in self._environment.items()),
        ]

    def _volstream(self, words: str, is_ready: Callable[[], bool] = lambda: True) -> Server:
        command = [sys.executable, "-m", "volstream", *words.split()]
        log = self._folder / f"{words.split()[0]}.log"
        return Server(command, log, is_ready, {**os.environ, **self._environment})

    def run(self) -> None:
        """Runs until a signal arrives. Raises `RuntimeError` if a service fails."""
        printed = self.receiver.log.stat().st_size if self.receiver.log.exists() else 0
        try:
            for stage in self.stages:
                _notice(f"Starting {', '.join(stage)}.")
                for server in stage.values():
                    server.launch()
                for server in stage.values():
                    server.wait_until_ready()
            _notice(
                "\n".join([*self.instructions, "Ready. Alerts follow; Ctrl-C stops everything."])
            )
            with self.receiver.log.open(errors="replace") as alerts:
                alerts.seek(printed)
                while True:
                    print(alerts.read(), end="", flush=True)
                    self._check()
                    time.sleep(0.5)
        finally:
            self._stop()

    def _check(self) -> None:
        """Raises if a service has failed. A user may stop a worker, to see the others take over."""
        for stage in self.stages:
            for name, server in stage.items():
                if not (server.running or isinstance(server, Worker)) and server.wait():
                    ending = server.log.read_text(errors="replace")[-2000:]
                    raise RuntimeError(f"{name} has failed. Its log ends:\n{ending}")

    def _stop(self) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        with suppress(OSError):  # the terminal may be gone
            _notice("Stopping.")
        for stage in reversed(self.stages):
            for server in stage.values():
                server.stop()


def _usual_or_free(port: int) -> int:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        return free_port()
    return port


def _notice(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m deploy.local.stack", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="keep topics, state and logs here between runs")
    add("--config", type=Path, default=DEPLOY / "settings" / "volstream.toml", metavar="FILE.toml")
    add("--workers", type=int, default=2, choices=range(1, 13), metavar="N")
    add("--no-replay", dest="replay", action="store_false", help="send no prices")
    add("--free-ports", action="store_true", help="use random free ports, not the usual ones")
    return parser.parse_args()


def main() -> None:
    options = _options()
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    with ExitStack() as cleanup:
        folder = options.data or cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="volstream-stack-")
        )
        try:
            _notice("Preparing. The first time, this downloads Kafka.")
            Stack(Path(folder).resolve(), options).run()
        except KeyboardInterrupt:
            pass
        except (UserError, RuntimeError, OSError) as error:
            _notice(str(error))
            sys.exit(2 if isinstance(error, NotInstalled | UserError) else 1)


if __name__ == "__main__":
    main()
