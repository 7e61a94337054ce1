"""Apicurio's schema registry, from Maven Central, with Confluent's API and no storage on disk."""

from pathlib import Path

from deploy.local.maven import JAVA, download
from deploy.local.monitoring import answers
from deploy.local.server import HOST, Server, free_port

_ARTIFACT = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


class RegistryServer(Server):
    def __init__(self, folder: Path, port: int | None = None) -> None:
        self.port = port or free_port()
        self.url = f"http://{HOST}:{self.port}/apis/ccompat/v6"
        (runner,) = download([_ARTIFACT]).glob("*runner.jar")
        options = [f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={self.port}"]
        command = [*JAVA, *options, "-jar", str(runner)]
        super().__init__(command, folder / "registry.log", lambda: answers(f"{self.url}/subjects"))
