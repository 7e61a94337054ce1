"""Selects the series that a scrape exports, when there are too many to export them all.

The thresholds are lower than the alert rules', so a series is exported before its rule fires.
"""

import math
import re
from collections.abc import Iterable
from fnmatch import translate
from functools import lru_cache
from typing import NamedTuple

from volstream.engine.clock.hours import Hours
from volstream.engine.status import SeriesStatus
from volstream.settings.monitoring import MetricsSettings
from volstream.times import DAY, MINUTE

CONCERNS = ("shock", "stale", "spike", "breaches", "model")  # the most urgent first

_RECENT = 15 * MINUTE
_STALE_BARS = 2.0
_BREACH_DEVIATIONS = 3.0
_PARAMETER_AGE = 60


class SeriesHealth(NamedTuple):
    status: SeriesStatus
    age_in_bars: float
    expected_breaches: float  # on each side
    concerns: list[str]  # in the order of CONCERNS


def check_health(status: SeriesStatus, now: int) -> SeriesHealth:
    age, expected = age_in_bars(status, now), _expected_breaches(status)
    usual_breaches = expected + _BREACH_DEVIATIONS * math.sqrt(expected)
    found = (
        _has_alerted(status, "shock", now),
        age > _STALE_BARS,
        _has_alerted(status, "spike", now),
        max(status.breaches.values()) > usual_breaches,
        _has_failing_model(status),
    )
    concerns = [name for name, holds in zip(CONCERNS, found, strict=True) if holds]
    return SeriesHealth(status, age, expected, concerns)


def select_series(
    all_series: Iterable[SeriesHealth], settings: MetricsSettings
) -> tuple[list[SeriesHealth], list[SeriesHealth]]:
    """The series that get every metric, and those that get only what the alert rules need.

    Ties are broken by name, so that the selection is stable from one scrape to the next.
    """
    patterns = (f"{re.escape(pattern)}|{translate(pattern)}" for pattern in settings.watch)
    watched = re.compile("|".join(patterns)).fullmatch

    def rank(health: SeriesHealth) -> tuple[bool, int, str, int]:
        status, concerns = health.status, health.concerns
        urgency = CONCERNS.index(concerns[0]) if concerns else len(CONCERNS)
        return not watched(status.symbol), urgency, status.symbol, status.bar_length

    ranked = sorted(all_series, key=rank)
    alerting = [each for each in ranked[settings.max_symbols :] if each.concerns]
    alerting.sort(key=lambda each: CONCERNS.index(each.concerns[0]))
    return ranked[: settings.max_symbols], alerting[: settings.max_alerting]


def age_in_bars(status: SeriesStatus, now: int) -> float:
    """Trading time since the last forecast, in bars: a healthy feed stays below one."""
    hours, length = status.hours, status.bar_length
    age = _trading_time(hours, status.updated_at, now) - hours.pause
    if length >= DAY:
        sessions = 1 if length == DAY else length / DAY * hours.days_a_year / 365
        length = round(sessions * hours.session_length)
    return max(age, 0) / length


def _trading_time(hours: Hours, start: int, end: int) -> int:
    first, spent_before, length = _last_session(hours, start)
    last, spent, _ = _last_session(hours, end)
    if last <= first:
        return spent - spent_before if last == first else 0
    between = hours.count_through(last - 1) - hours.count_through(first)
    return length - spent_before + between * hours.session_length + spent


@lru_cache(maxsize=1024)
def _last_session(hours: Hours, moment: int) -> tuple[int, int, int]:
    """The day, elapsed time and length of the last session that opened by `moment`."""
    day = moment // DAY + 1
    while hours.session(day)[0] > moment or not hours.trades_on(day):
        day -= 1
    opens, closes = hours.session(day)
    return day, min(moment, closes) - opens, closes - opens


def _expected_breaches(status: SeriesStatus) -> float:
    level = max((risk.level for risk in status.forecast.risk if risk.horizon == 1), default=1.0)
    return round(status.judged * (1 - level), 9)


def _has_alerted(status: SeriesStatus, kind: str, now: int) -> bool:
    return kind in status.firing or now - status.fired_at.get(kind, 0) < _RECENT


def _has_failing_model(status: SeriesStatus) -> bool:
    return status.forecast.status == "degraded" or any(
        details.get("parameter_age", 0) > _PARAMETER_AGE and details.get("refit_failures")
        for model in status.forecast.models.values()
        if (details := model.details)
    )
