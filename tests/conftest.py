import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import settings

from deploy.local.server import NotInstalled
from tests.support.needs import missing

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# They start a server, a browser or the command, or read large files.
SLOW_FIXTURES = {"serve", "browser", "volstream", "test_data"}


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames) and not item.get_closest_marker("quick"):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def test_data():
    """The folder that holds `data/` and `files/`: market data that may not be redistributed."""
    folder = os.environ.get("VOLSTREAM_TEST_DATA")
    if not folder:
        pytest.skip(
            "needs vendor data: set VOLSTREAM_TEST_DATA to the folder with data/ and files/"
        )
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def volstream(pytestconfig):
    """Runs the command as a user would, with warnings as errors, and checks its exit code."""
    python = [sys.executable, *(f"-W{rule}" for rule in pytestconfig.getini("filterwarnings"))]

    def run(*arguments, stdin=None, code=0, env=None):
        done = subprocess.run(
            [*python, "-m", "volstream", *map(str, arguments)],
            input=stdin,
            capture_output=True,
            text=True,
            env=os.environ | (env or {}),
        )
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """`with serve(RedisServer, options=...) as server`: for a test that needs one to itself."""

    @contextmanager
    def serving(kind, **options):
        try:
            server = kind(tmp_path_factory.mktemp(kind.__name__), **options)
        except NotInstalled as error:
            missing(str(error))
        try:
            server.start()
            yield server
        finally:
            server.stop(signal.SIGKILL)

    return serving
