"""Calendar signals: weekday effects, the quiet days at year end, and quarterly news."""

import math

from volmodels.compiled import inner
from volmodels.model import Floats

DAY = 86_400_000_000
YEAR_DAYS = 365.2425
YEAR_END_DAYS = 9  # from about Christmas Eve to the new year
_QUARTER_DAYS = 91  # thirteen weeks, so that news on a fixed weekday keeps its place

NAMES = (
    "this_weekday",
    "next_weekday",
    "next_five_weekdays",
    *(f"lull_{span}" for span in ("past", "next", "week", "month")),
    *(f"quarterly_{span}" for span in ("today", "next", "week", "month")),
)
# The time of the last bar, the record of `_quarters`, the weekdays, and the days of a quarter.
STATE_SIZE = 3 + 21 + _QUARTER_DAYS


@inner()
def advance(state: Floats, time: int, shock: float, surprise: float, out: Floats) -> None:
    """`shock` is the return over its expected size; `surprise`, how much its size exceeds that.

    Bars shorter than a day get zeros.
    """
    elapsed, state[0] = time - state[0], time
    if elapsed < DAY // 2:
        out[:11] = 0.0
        return
    day = (time - 1) // DAY
    wait = _weekdays(state[3:24], day, surprise, out)
    out[3] = _share_in_year_end(day - 9, day)
    out[4] = _share_in_year_end(day + wait, day + wait)
    out[5] = _share_in_year_end(day + 1, day + 7)
    out[6] = _share_in_year_end(day + 1, day + 31)
    _quarters(state[24:], state[1:3], day, wait, shock, out[7:])


@inner()
def _weekdays(week: Floats, day: int, surprise: float, out: Floats) -> int:
    """The mean surprise today and on the next trading days. Returns the days until the next."""
    effects, counts, last_seen = week[:7], week[7:14], week[14:]
    today = day % 7
    counts[today] += 1
    last_seen[today] = day
    effects[today] += (surprise - effects[today]) / min(counts[today] + 40, 300.0)
    out[0], out[2] = effects[today], 0.0
    found = ahead = wait = 0
    while found < 5:
        ahead += 1
        weekday = (today + ahead) % 7
        if counts[weekday] > 0 and day - last_seen[weekday] < 21:
            if found == 0:
                out[1], wait = effects[weekday], ahead
            out[2] += effects[weekday] / 5
            found += 1
    return wait


@inner()
def _share_in_year_end(first_day: int, last_day: int) -> float:
    days = last_day + 1 - first_day
    to_new_year = YEAR_DAYS - first_day % YEAR_DAYS
    return max(min(to_new_year, days) - max(to_new_year - YEAR_END_DAYS, 0), 0) / days


@inner()
def _quarters(news: Floats, record: Floats, day: int, wait: int, shock: float, out: Floats) -> None:
    """Large moves on the same days of past quarters, weighted by how well they predicted others.

    `record` holds that predictive skill, and the latest prediction for the next week.
    """
    today, excess = day % _QUARTER_DAYS, min(max(shock * shock - 3, 0.0), 25.0)
    usual = _mean_news(news, 0, _QUARTER_DAYS)
    record[0] += (record[1] * (min(excess, 12.0) - usual) - record[0]) / 1000
    skill = math.tanh(max(record[0], 0.0) / 0.012)
    out[0] = skill * math.log((1 + news[today]) / (1 + usual)) * min(excess, 5.0)
    news[today] += 0.1 * (excess - news[today])
    for k, (ahead, days) in enumerate(((wait, 1), (1, 7), (1, 31))):
        coming = math.log((0.5 + _mean_news(news, today + ahead, days)) / (0.5 + usual))
        out[k + 1] = skill * coming
        if k == 1:
            record[1] = coming


@inner()
def _mean_news(news: Floats, first: int, days: int) -> float:
    total = 0.0
    for day in range(first, first + days):
        total += news[day % _QUARTER_DAYS]
    return total / days
