"""The rules, their routes and the dashboards, as far as they can be checked without servers."""

import re
import subprocess
from itertools import combinations
from pathlib import Path

import pytest
import yaml

from deploy.grafana.__main__ import files
from deploy.local.monitoring import ROUTES, RULES
from tests.support.monitoring import ROOT, dashboards, panels, program

CASES = Path(__file__).with_name("rules.test.yml")
ALERTS = [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]


def check(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_the_rules_pass_their_cases():
    promtool = program("promtool", "prometheus")
    check(promtool, "check", "config", RULES.with_name("prometheus.yml"))
    check(promtool, "test", "rules", CASES)


def test_alertmanager_accepts_the_routes():
    check(program("amtool", "prometheus-alertmanager"), "check-config", ROUTES)


@pytest.mark.parametrize("rule", ALERTS, ids=lambda rule: rule["alert"])
def test_an_alert_has_a_runbook_entry_and_a_case_in_which_it_fires(rule):
    name = rule["alert"]
    assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
    assert f"\n### {name}\n" in (ROOT / "docs" / "runbook.md").read_text()
    cases = [c for t in yaml.safe_load(CASES.read_text())["tests"] for c in t["alert_rule_test"]]
    assert any(case["alertname"] == name and case["exp_alerts"] for case in cases)


def test_the_rules_read_only_metrics_that_exist():
    """Other tests check docs/metrics.md against the program."""
    reference = (ROOT / "docs" / "metrics.md").read_text()
    for name in set(re.findall(r"volstream_\w+", RULES.read_text())):
        assert f"`{name}`" in reference


def test_the_dashboards_are_those_that_their_source_builds():
    for path, text in files().items():
        assert path.read_text() == text, "run: python -m deploy.grafana"


@pytest.mark.parametrize("dashboard", dashboards(), ids=lambda dashboard: dashboard["title"])
def test_panels_have_descriptions_and_do_not_overlap(dashboard):
    def cells(panel):
        x, y, width, height = (panel["gridPos"][name] for name in "xywh")
        assert x + width <= 24
        return {(x + across, y + down) for across in range(width) for down in range(height)}

    for panel in panels(dashboard):
        assert panel["description"] and panel["fieldConfig"]["defaults"]["unit"]
    for one, other in combinations(map(cells, dashboard["panels"]), 2):
        assert not one & other
