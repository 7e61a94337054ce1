import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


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
def volstream():
    """Runs the command as a user would, and checks its exit code."""

    def run(*arguments, stdin=None, code=0, env=None):
        done = subprocess.run(
            [sys.executable, "-m", "volstream", *map(str, arguments)],
            input=stdin,
            capture_output=True,
            text=True,
            env=os.environ | (env or {}),
        )
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
