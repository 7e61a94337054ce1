"""The disk cache of compiled kernels, seen from new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import volmodels
from volmodels.compiled import _source_key

FILES = {
    "__init__.py": "",
    "constants.py": "STEP = 1\n",
    "unrelated.py": "",
    "callee.py": """
from volmodels.compiled import compiled
from . import constants

@compiled()
def shift(x):
    return x + constants.STEP
""",
    "caller.py": """
from volmodels.compiled import compiled
from mine.callee import (  # a comment (with brackets)
    shift,
)

@compiled()
def twice(x):
    return 2 * shift(x)
""",
}
CALL = "from mine.caller import twice; print(twice(10), len(twice.stats.cache_misses))"
IS_MISSING = """
import mine.caller, volmodels.compiled
print(volmodels.compiled.is_missing_from_cache(mine.caller.twice))
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "project/mine"
    folder.mkdir(parents=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def run(package, code, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | {k: str(v) for k, v in variables.items()}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=package.parent, env=environment)


def call(package, **variables):
    """The kernel's result in a new process, and whether it had to be compiled."""
    result, misses = map(int, run(package, CALL, **variables).split())
    return result, misses > 0


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_an_edited_callee_is_recompiled_and_its_old_code_deleted(package, tmp_path):
    cache = tmp_path / "cache"
    assert call(package, NUMBA_CACHE_DIR=cache) == (22, True)
    before = set(cache.rglob("*.nb?"))
    (next(iter(before)).parent / "removed.kernel-1.py311.nbi").touch()
    edit(package / "callee.py", "def shift(x):\n    return x +", "def shift(x):\n    return x -")
    assert call(package, NUMBA_CACHE_DIR=cache) == (18, True)
    after = set(cache.rglob("*.nb?"))
    assert len(after) == len(before) == 2
    assert not after & before


@pytest.mark.slow
def test_a_copy_with_other_times_and_unrelated_edits_is_not_recompiled(package, tmp_path):
    assert call(package) == (22, True)
    copy = shutil.copytree(package, tmp_path / "copy/mine", copy_function=shutil.copyfile)
    (copy / "unrelated.py").write_text("CHANGED = True")
    assert call(copy) == (22, False)
    edit(copy / "constants.py", "1", "5")
    assert call(copy) == (30, True)


@pytest.mark.slow
def test_a_kernel_is_missing_only_from_a_cache_that_could_hold_it(package):
    def is_missing(**variables):
        return run(package, IS_MISSING, **variables).strip() == b"True"

    blocked = package / "__pycache__"
    blocked.touch()
    assert not is_missing(HOME=blocked, XDG_CACHE_HOME=blocked)
    blocked.unlink()
    assert is_missing()
    call(package)
    assert not is_missing()


@pytest.mark.slow
def test_a_read_only_install_uses_the_users_cache_or_none(package, tmp_path):
    # A file in the folder's place stops root too, which permissions do not.
    blocked = package / "__pycache__"
    blocked.touch()
    home = {"HOME": tmp_path, "XDG_CACHE_HOME": tmp_path}
    assert [call(package, **home), call(package, **home)] == [(22, True), (22, False)]
    assert call(package, HOME=blocked, XDG_CACHE_HOME=blocked) == (22, True)


@pytest.mark.parametrize(
    ("statement", "is_followed"),
    [
        ("import sibling", True),
        ("import os, sibling as other", True),
        ("try:\n    from sibling import *\nexcept ImportError:\n    pass", True),
        ("import os, \\\n    sibling", True),
        ("# import sibling", False),
        ("from os import sibling", False),
    ],
)
def test_the_key_of_a_single_file_covers_the_files_it_imports(tmp_path, statement, is_followed):
    keys = set()
    for version in ("1", "2"):
        folder = tmp_path / version
        folder.mkdir()
        (folder / "model.py").write_text(statement)
        (folder / "sibling.py").write_text(f"VALUE = {version}")
        keys.add(_source_key(folder / "model.py", folder))
    assert len(keys) == 1 + is_followed


def test_the_key_covers_only_the_imported_modules_of_volmodels(tmp_path, monkeypatch):
    read = {}
    monkeypatch.setattr("volmodels.compiled._sources", read)
    (tmp_path / "model.py").write_text("import numpy\nfrom volmodels import elementary")
    _source_key(tmp_path / "model.py", tmp_path)
    names = {file.name for file in read if file.parent == Path(volmodels.__file__).parent}
    assert {"elementary.py", "compiled.py"} <= names
    assert "ensemble.py" not in names
