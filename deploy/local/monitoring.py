"""Prometheus and Alertmanager, on the rules and routes that every other deployment uses."""

import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from deploy.local.server import DIRECT, HOST, NotInstalled, Server, free_port

DEPLOY = Path(__file__).resolve().parents[1]
RULES = DEPLOY / "prometheus" / "rules.yml"
ROUTES = DEPLOY / "alertmanager" / "alertmanager.yml"
COMPOSE_WEBHOOK = "http://receiver:9095/alerts"


def fetch(url: str) -> bytes:
    with DIRECT.open(url, timeout=30) as page:
        return bytes(page.read())


def answers(url: str) -> bool:
    try:
        fetch(url)
    except OSError:
        return False
    return True


class Alertmanager(Server):
    """`webhook` replaces the receiver's address in Docker's network."""

    def __init__(self, folder: Path, webhook: str, port: int | None = None) -> None:
        program = _program("prometheus-alertmanager", "alertmanager")
        self.address = f"{HOST}:{port or free_port()}"
        self.url = f"http://{self.address}"
        folder.mkdir(parents=True, exist_ok=True)
        config = folder / ROUTES.name
        config.write_text(ROUTES.read_text().replace(COMPOSE_WEBHOOK, webhook))
        command = [
            program,
            f"--config.file={config}",
            f"--storage.path={folder / 'data'}",
            f"--web.listen-address={self.address}",
            f"--web.external-url={self.url}",
            "--cluster.listen-address=",
        ]
        super().__init__(command, folder / "log", lambda: answers(f"{self.url}/-/ready"))


class Prometheus(Server):
    """`jobs` gives the ports to scrape, by job."""

    def __init__(
        self,
        folder: Path,
        jobs: Mapping[str, Sequence[int]],
        alertmanager: str,
        port: int | None = None,
        every_seconds: int = 10,
    ) -> None:
        program = _program("prometheus")
        address = f"{HOST}:{port or free_port()}"
        self.url = f"http://{address}"
        folder.mkdir(parents=True, exist_ok=True)
        every = f"{every_seconds}s"
        settings = {
            "global": {"scrape_interval": every, "evaluation_interval": every},
            "rule_files": [str(RULES)],
            "alerting": {"alertmanagers": [{"static_configs": [{"targets": [alertmanager]}]}]},
            "scrape_configs": [
                {"job_name": job, "static_configs": [{"targets": [f"{HOST}:{n}" for n in ports]}]}
                for job, ports in jobs.items()
            ],
        }
        config = folder / "prometheus.yml"
        config.write_text(json.dumps(settings, indent=2))  # JSON is YAML
        command = [
            program,
            f"--config.file={config}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address={address}",
            f"--web.external-url={self.url}",
        ]
        super().__init__(command, folder / "log", lambda: answers(f"{self.url}/-/ready"))

    def query(self, expression: str) -> list[dict[str, Any]]:
        page = fetch(f"{self.url}/api/v1/query?{urlencode({'query': expression})}")
        return list(json.loads(page)["data"]["result"])


def _program(*names: str) -> str:
    """The first name is that of Debian's package."""
    for name in names:
        if found := shutil.which(name):
            return found
    raise NotInstalled(f"`{names[-1]}` is not on the PATH: install it ({names[0]}).")
