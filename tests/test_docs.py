"""The manual against the product: examples run, links lead somewhere, no setting is left out."""

import doctest
import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from volmodels.model import Bar, Environment
from volstream.cli.main import COMMANDS, build_app
from volstream.cli.tail import describe
from volstream.codecs.json import encode
from volstream.codecs.topics import InputCodec
from volstream.files import ReadOptions, read_prices
from volstream.messages.alert import Alert
from volstream.replay.pipeline import Replay
from volstream.settings.schema import Settings

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *(p for name in ("docs", "examples", "studies") for p in sorted((ROOT / name).rglob("*.md"))),
]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if ">>> " in p.read_text()], ids=lambda p: p.name
)
def test_examples_run(page):
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried and not failed


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def command_lines():
    """What follows `volstream` in the shell samples, up to a comment, a pipe or a redirection."""
    text = "".join(block for page in PAGES for block in blocks(page, "sh"))
    command = r"(?:^|\| )volstream ([^#>|\n]+)"
    return sorted({line.strip() for line in re.findall(command, text, re.M)})


@pytest.mark.parametrize("line", command_lines())
def test_a_sample_command_names_options_and_examples_that_exist(line):
    words = shlex.split(line)
    assert CliRunner().invoke(build_app(words[0]), [*words, "--help"]).exit_code == 0
    assert all((ROOT / word).is_file() for word in words if word.startswith("examples/"))


def test_the_reference_names_every_command():
    text = (ROOT / "docs/commands.md").read_text()
    assert set(COMMANDS) <= set(re.findall(r"^\| `(\w+)", text, re.M))


def test_the_sample_model_recovers_a_known_variance():
    names = {}
    exec(blocks(ROOT / "docs/architecture.md", "python")[0], names)
    spec, environment = names["AbsoluteSpec"](decay=1), Environment(name="absolute", seed=0)
    model, restored = spec.build(environment), spec.build(environment)
    for change in np.random.default_rng(0).normal(0, 0.02, 10_000):
        model.update(Bar(0, change))
    restored.restore(model.save())
    assert restored.forecast(np.array([1, 5])) == pytest.approx([0.0004, 0.002], rel=0.05)


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_reference_names_every_setting_and_its_example_loads():
    page = ROOT / "docs/settings.md"
    settings = Settings(tomllib.loads("".join(blocks(page, "toml"))))
    for tables, text in [
        ((settings.defaults, settings.kafka, settings.redis, settings.trainer), page.read_text()),
        ((settings.metrics,), (ROOT / "docs/metrics.md").read_text()),
    ]:
        names = [name for table in tables for name in table.__struct_fields__]
        assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.slow
def test_the_kafka_guide_shows_the_messages_and_alerts_that_its_steps_give():
    guide = ROOT / "docs/guides/kafka-to-alert.md"
    settings = Settings(tomllib.loads(blocks(guide, "toml")[0]))
    last_day = re.search(r"sed '/(.*)/q' examples/prices.csv", guide.read_text())[1]
    history = read_prices([ROOT / "examples/prices.csv"], ReadOptions(), print)
    prices = [price for price in history if price.time <= last_day]

    published = InputCodec(settings).writer()(prices[-1])
    alerts = [m for m in Replay(settings).feed(prices) if isinstance(m, Alert)]

    assert json.loads(published) == json.loads(blocks(guide, "json")[0])
    shown = blocks(guide, "text")[1].splitlines()
    assert [describe(encode(alert)) for alert in alerts[-len(shown) :]] == shown


def test_every_reason_for_a_rejection_is_explained():
    sources = "".join(path.read_text() for path in (ROOT / "streams").rglob("*.py"))
    reasons = set(re.findall(r'Rejection\(\s*"(\w+)"', sources))
    text = (ROOT / "docs/markets.md").read_text()
    assert len(reasons) > 15
    assert {reason for reason in reasons if f"`{reason}`" not in text} == set()
