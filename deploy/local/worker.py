"""One `volstream worker` process."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.error import HTTPError

from deploy.local.server import DIRECT, HOST, Server, free_port


class Worker(Server):
    """Ready when `/readyz` says so. `program` is what Python runs in place of `-m volstream`."""

    def __init__(
        self,
        log: Path,
        environment: Mapping[str, str],
        options: Sequence[str] = (),
        port: int | None = None,
        program: Sequence[str] = ("-m", "volstream"),
    ) -> None:
        self.port = port or free_port()
        command = [sys.executable, *program, "worker", "--port", str(self.port), *options]
        super().__init__(command, log, self.is_ready, {**os.environ, **environment})

    def get(self, path: str) -> tuple[int, str]:
        """The status and text of a page; status 0 if nothing answers."""
        try:
            with DIRECT.open(f"http://{HOST}:{self.port}{path}", timeout=10) as page:
                return page.status, page.read().decode()
        except HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def is_ready(self) -> bool:
        return self.get("/readyz")[0] == 200

    def metric(self, name: str) -> dict[str, float]:
        """The samples of a metric, by their labels as written, such as `{outcome="accepted"}`."""
        lines = self.get("/metrics")[1].splitlines()
        samples = (
            line.removeprefix(name).rpartition(" ") for line in lines if line.startswith(name)
        )
        return {labels: float(value) for labels, _, value in samples if labels[:1] in ("", "{")}
