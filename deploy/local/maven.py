"""Downloads single artifacts from Maven Central, once, into the user's cache."""

import hashlib
import os
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from deploy.local.server import NotInstalled

# A small heap and only the first JIT tier: a server starts in seconds and uses little CPU.
JAVA = ("java", "-Xms128m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


def download(artifacts: Sequence[str]) -> Path:
    """The folder that holds them, with archives unpacked."""
    if not (shutil.which("java") and shutil.which("mvn")):
        raise NotInstalled("Java 17 and Maven are missing: install default-jre-headless and maven.")

    def copy(files: Path) -> None:
        for artifact in artifacts:
            goal = ["dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={files}"]
            subprocess.run(["mvn", "-q", "-B", *goal], cwd=files.parent, check=True)
        for path in list(files.glob("*.tar.gz")):
            with tarfile.open(path) as archive:
                archive.extractall(files, filter="data")
            path.unlink()

    return cached("maven", " ".join(artifacts).encode(), copy)


def cached(name: str, version: bytes, create: Callable[[Path], None]) -> Path:
    """A folder in the user's cache, for one version. `create` fills it before it is moved there."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "volstream"
    folder = cache / f"{name}-{hashlib.sha256(version).hexdigest()[:12]}"
    if folder.is_dir():
        return folder
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        create(files := Path(scratch) / "files")
        try:
            files.rename(folder)
        except OSError:
            if not folder.is_dir():  # otherwise another process has just created it
                raise
    return folder
