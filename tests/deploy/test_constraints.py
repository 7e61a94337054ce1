"""constraints.txt against pyproject.toml. If one of these fails, run `make constraints`."""

import tomllib
from itertools import chain

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.monitoring import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PINS = [
    Requirement(line)
    for line in (ROOT / "constraints.txt").read_text().splitlines()
    if not line.startswith("#")
]


def test_every_line_is_an_exact_version_without_an_address():
    for pin in PINS:
        assert [clause.operator for clause in pin.specifier] == ["=="], pin


def test_every_dependency_is_pinned_within_its_range():
    lists = [
        PROJECT["build-system"]["requires"],
        PROJECT["project"]["dependencies"],
        *PROJECT["project"]["optional-dependencies"].values(),
        *PROJECT["dependency-groups"].values(),
    ]
    for wanted in map(Requirement, chain(*lists)):
        name = canonicalize_name(wanted.name)
        versions = [clause.version for pin in PINS if pin.name == name for clause in pin.specifier]
        assert versions or name == "volstream", f"{name} is not pinned"
        assert all(version in wanted.specifier for version in versions), wanted
