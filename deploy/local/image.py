"""Builds deploy/Dockerfile without Docker or an image registry, and runs a worker from the result.

    sudo .venv/bin/python -m deploy.local.image

Needs root, Python 3.11, Debian's buildah and debootstrap, and what the system tests need. The base
image is a stand-in: a minimal Debian 12 with its own Python, and a folder of wheels. It takes about
five minutes of CPU and several GB in a temporary folder, and leaves nothing in buildah's usual
storage.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from deploy.local.kafka_server import KafkaServer
from deploy.local.monitoring import answers
from deploy.local.redis_server import RedisServer
from deploy.local.registry_server import RegistryServer
from deploy.local.server import HOST, NotInstalled, Server, free_port

ROOT = Path(__file__).parents[2]
DOCKERFILE = ROOT / "deploy" / "Dockerfile"
IMAGE = "localhost/volstream"
_DAYS = 28
_SETTINGS = '[input]\nformat = "avro"\n[output]\nformat = "protobuf"\n[kafka]\npartitions = 2\n'


class Buildah:
    """Runs buildah with its storage in `folder`. The vfs driver also works inside a container."""

    def __init__(self, folder: Path) -> None:
        places = [f"--root={folder / 'images'}", f"--runroot={folder / 'run'}"]
        self.command = ["buildah", "--storage-driver=vfs", *places]

    def __call__(self, *words: object, stdin: str | None = None) -> str:
        command = [*self.command, *map(str, words)]
        done = subprocess.run(command, input=stdin, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            sys.exit(f"{done.stdout[-3000:]}\nbuildah {words[0]} failed.")
        return done.stdout.strip()


def create_base(buildah: Buildah, folder: Path) -> None:
    dockerfile, root = DOCKERFILE.read_text(), folder / "base"
    packages = "--include=python3,python3-pip,python-is-python3"
    debootstrap = ["debootstrap", "--variant=minbase", packages, "bookworm", root]
    subprocess.run(debootstrap, check=True, stdout=subprocess.DEVNULL)
    (root / "usr/lib/python3.11/EXTERNALLY-MANAGED").unlink()  # the real base lets pip install
    shutil.rmtree(root / "var/cache/apt")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = project["project"]["optional-dependencies"]
    wanted = [*project["build-system"]["requires"], *project["project"]["dependencies"]]
    wanted += [*extras["avro"], *extras["protobuf"], "uv"]
    pip = [sys.executable, "-m", "pip", "wheel", "--quiet", f"--wheel-dir={root / 'wheels'}"]
    subprocess.run([*pip, f"--constraint={ROOT / 'constraints.txt'}", *wanted], check=True)

    container = buildah("from", "scratch")
    buildah("add", "--quiet", container, root, "/")
    variables = [
        "PIP_NO_INDEX=1",
        "PIP_FIND_LINKS=/wheels",
        "UV_OFFLINE=1",
        "UV_FIND_LINKS=/wheels",
    ]
    variables.append("PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin")
    buildah("config", *(f"--env={variable}" for variable in variables), container)
    (name,) = set(re.findall(r"^FROM (\S+)", dockerfile, re.MULTILINE))
    buildah("commit", "--quiet", "--rm", container, f"docker.io/library/{name}")
    shutil.rmtree(root)


def check_worker(buildah: Buildah, folder: Path) -> None:
    """`publish`, `worker`, `tail` and `doctor` all run in the image, as its user."""
    container, port = buildah("from", "--pull-never", IMAGE), free_port()
    (settings := folder / "volstream.toml").write_text(_SETTINGS)
    buildah("copy", "--quiet", "--chmod=644", container, settings, "/volstream.toml")
    with (
        KafkaServer(folder / "kafka") as kafka,
        RedisServer(folder / "redis") as redis,
        RegistryServer(folder) as registry,
    ):
        variables = {
            "KAFKA": kafka.address,
            "REDIS": redis.url,
            "SCHEMA_REGISTRY": registry.url,
            "CONFIG": "/volstream.toml",
        }
        options = [f"--env=VOLSTREAM_{name}={value}" for name, value in variables.items()]
        volstream = ["run", "--isolation=chroot", *options, container, "--", "volstream"]
        prices = [
            {"symbol": "ACME", "time": f"2024-02-{day:02}", "close": 100 + day % 3}
            for day in range(1, _DAYS + 1)
        ]
        buildah(*volstream, "publish", "-", stdin="\n".join(map(json.dumps, prices)))

        command = [*buildah.command, *volstream, "worker", f"--port={port}"]
        ready = f"http://{HOST}:{port}/readyz"
        with Server(command, folder / "worker.log", lambda: answers(ready)) as worker:
            deadline = time.monotonic() + 300
            while len(lines := buildah(*volstream, "tail", "--to-end").splitlines()) < _DAYS - 1:
                if time.monotonic() > deadline or not worker.running:
                    sys.exit(f"{worker.log.read_text()}\nThe worker gave {len(lines)} forecasts.")
                time.sleep(1)
            print(buildah(*volstream, "doctor"))
    print(f"{lines[-1]}\nThe image turned {_DAYS} closes in Avro into {len(lines)} forecasts.")


def main() -> None:
    if os.geteuid() or not all(map(shutil.which, ("buildah", "debootstrap"))):
        sys.exit("This needs root, and Debian's packages buildah and debootstrap.")
    if sys.version_info[:2] != (3, 11):
        sys.exit("Run this with Python 3.11: it fetches the wheels for the image's Python.")
    with tempfile.TemporaryDirectory(prefix="volstream-image-") as scratch:
        folder = Path(scratch)
        folder.chmod(0o755)  # the image's user must reach its root
        buildah = Buildah(folder)
        try:
            print("Creating a stand-in for the base image.", flush=True)
            create_base(buildah, folder)
            print("Building the image.", flush=True)
            buildah(
                "bud", "--isolation=chroot", "--pull-never", "-f", DOCKERFILE, "-t", IMAGE, ROOT
            )
            print("Running a worker from it.", flush=True)
            check_worker(buildah, folder)
        except (NotInstalled, subprocess.CalledProcessError) as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
