"""Downloads single artifacts from Maven Central, once, into the user's cache."""

import hashlib
import os
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from deploy.local.server import NotInstalled

JAVA = ("java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


def download(artifacts: Sequence[str]) -> Path:
    """The folder that holds them, with archives unpacked."""
    if not (shutil.which("java") and shutil.which("mvn")):
        raise NotInstalled("Java 17 and Maven are missing: install default-jre-headless and maven.")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "volstream"
    folder = cache / f"maven-{hashlib.sha256(' '.join(artifacts).encode()).hexdigest()[:12]}"
    if folder.is_dir():
        return folder
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        files = Path(scratch) / "files"
        for artifact in artifacts:
            goal = ["dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={files}"]
            subprocess.run(["mvn", "-q", "-B", *goal], cwd=scratch, check=True)
        for path in list(files.glob("*.tar.gz")):
            with tarfile.open(path) as archive:
                archive.extractall(files, filter="data")
            path.unlink()
        try:
            files.rename(folder)
        except OSError:
            if not folder.is_dir():  # else another process was first
                raise
    return folder
