"""What the tests of metrics, dashboards and the live page share."""

import json
import shutil
from functools import cache

import msgspec

from deploy.local.monitoring import DEPLOY
from tests.support.needs import missing
from volstream.replay.bundled import bundled_prices

ROOT = DEPLOY.parent
HOSTILE = '<img src=x onerror="window.hacked=1">/\\?#&%41{é}'

_bundled = cache(bundled_prices)


def rates(symbols, first, last, renamed=None):
    """The bundled closes of those days."""
    prices = [p for p in _bundled() if p.symbol in symbols and first <= p.time <= last]
    return [msgspec.structs.replace(p, symbol=renamed or p.symbol) for p in prices]


def program(name, package):
    return shutil.which(name) or missing(f"needs `{name}` on the PATH: install {package}")


def dashboards():
    files = sorted((DEPLOY / "grafana" / "dashboards").glob("*.json"))
    return [json.loads(file.read_text()) for file in files]


def panels(dashboard):
    return [panel for panel in dashboard["panels"] if panel["type"] != "row"]
