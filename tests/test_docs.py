"""The manual against the product: examples run, links lead somewhere, no setting is left out."""

import doctest
import re
import tomllib
from pathlib import Path

import pytest

from volstream.settings.schema import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if ">>> " in p.read_text()], ids=lambda p: p.name
)
def test_examples_run(page):
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried and not failed


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_reference_names_every_setting_and_its_example_loads():
    text = (ROOT / "docs/settings.md").read_text()
    settings = Settings(tomllib.loads(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1]))
    tables = (settings.defaults, settings.kafka, settings.redis, settings.trainer, settings.metrics)
    names = [name for table in tables for name in table.__struct_fields__]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_reason_for_a_rejection_is_explained():
    sources = "".join(path.read_text() for path in (ROOT / "streams").rglob("*.py"))
    reasons = set(re.findall(r'Refusal\(\s*"(\w+)"', sources))
    text = (ROOT / "docs/markets.md").read_text()
    assert len(reasons) > 15
    assert {reason for reason in reasons if f"`{reason}`" not in text} == set()
