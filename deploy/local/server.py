"""A server process that can be started, stopped and started again on the same port and data."""

import random
import signal
import socket
import subprocess
import time
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

HOST = "127.0.0.1"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # bypasses any proxy
_START_SECONDS = 180


class NotInstalled(RuntimeError):
    """A program is missing; the text says what to install."""


def free_port() -> int:
    """Below the ephemeral range, where an outgoing connection could take a stopped server's."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
            return port


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


class Server:
    """As a context manager, it is ready inside the block and stopped after it."""

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        is_ready: Callable[[], bool],
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.log = log
        self.process: subprocess.Popen[bytes] | None = None
        self._command = command
        self._is_ready = is_ready
        self._environment = environment

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def launch(self) -> None:
        """Start, without waiting until it is ready."""
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
            )

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not self._is_ready():
            if not self.running or time.monotonic() > deadline:
                self.stop(signal.SIGKILL)
                ending = self.log.read_text(errors="replace")[-3000:]
                raise RuntimeError(f"The server did not start. {self.log} ends:\n{ending}")
            time.sleep(0.05)

    def start(self) -> None:
        self.launch()
        self.wait_until_ready()

    def send(self, number: signal.Signals) -> None:
        if self.process:
            self.process.send_signal(number)

    def wait(self, seconds: float = 60) -> int:
        """The exit code."""
        assert self.process, "never started"
        return self.process.wait(seconds)

    def stop(self, number: signal.Signals = signal.SIGTERM) -> None:
        if not self.running:
            return
        self.send(number)
        self.send(signal.SIGCONT)  # a paused process would not see the first signal
        try:
            self.wait()
        except subprocess.TimeoutExpired:
            self.send(signal.SIGKILL)
            self.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
