"""The usual spellings of day counts and date rolls, and holiday calendars by name."""

import re
from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import TypeVar

from volmodels.debt.conventions import BusinessCalendar, DayCount, Roll
from volmodels.debt.months import day_of
from volstream.errors import suggestion
from volstream.portfolios.fields import Location

Name = TypeVar("Name", bound=str)

# Compared in lower case, without spaces or punctuation, and with "act" for "actual".
_DAY_COUNTS: dict[DayCount, str] = {
    "actual/360": "act360 a360",
    "actual/365": "act365 a365 act365f a365f act365fixed",
    "actual/actual ISDA": "actactisda actacthistorical",
    "actual/actual ICMA": "actacticma actactisma actactbond",
    "30E/360": "30e360 30360e 30360european 30360icma 30360isma eurobond eurobondbasis",
    "30/360 US": "30360us 30u360 us30360 30us360 30360u 30360usa 30360sia",
    "30/360 bond basis": "30360bondbasis bondbasis 30a360 30360isda 360360",
    "business/252": "business252 bus252 bd252 du252 bu252",
}
_ROLLS: dict[Roll, str] = {
    "none": "none unadjusted",
    "following": "following f",
    "modified following": "modifiedfollowing modfollowing mf",
    "preceding": "preceding previous p",
    "modified preceding": "modifiedpreceding modpreceding mp",
}
_CALENDARS = {"TARGET": "ECB", "US": "FED", "UK": "XLON", "GB": "XLON", "BR": "ANBIMA"}
_CALENDARS |= {"MX": "XMEX", "JP": "XJPX", "CA": "XTSE", "CH": "XSWX"}
_CALENDAR_YEARS = range(1970, 2101)


def read_day_count(written: str, is_bond: bool, where: Location) -> tuple[DayCount, bool]:
    """The day count, and whether its name could also mean another."""
    if _key(written) == "30360":
        return "30E/360", True
    if _key(written) == "actact":
        return "actual/actual ICMA" if is_bond else "actual/actual ISDA", True
    return _spelled("day_count", written, _DAY_COUNTS, where), False


def read_roll(written: str, where: Location) -> Roll:
    return _spelled("roll", written, _ROLLS, where)


def read_calendar(written: str | None, extra: tuple[int, ...], where: Location) -> BusinessCalendar:
    """Several names joined by `+` are closed when any of them is."""
    names = [name.strip().upper() for name in (written or "weekends").split("+")]
    codes = [_CALENDARS.get(name, name) for name in names if name != "WEEKENDS"]
    try:
        return _calendar(tuple(codes), extra)
    except KeyError as unknown:
        (code,) = unknown.args
        hint = suggestion(code, ["weekends", *_CALENDARS])
        problem = f"{code!r} is not known: give a market's code, such as XNYS, or {hint}"
        raise where.error("calendar", problem) from None


@cache
def _calendar(codes: tuple[str, ...], extra: tuple[int, ...]) -> BusinessCalendar:
    days = {day_of(holiday) for code in codes for holiday in _holidays(code)}
    return BusinessCalendar(tuple(sorted(days.union(extra))))


def _holidays(code: str) -> list[date]:
    import holidays  # slow, and most portfolios name no calendar

    if code == "ANBIMA":  # Brazil's banks: its exchange closes on more days
        optional = holidays.country_holidays(
            "BR", years=_CALENDAR_YEARS, categories=("optional",), language="en_US"
        )
        national = holidays.country_holidays("BR", years=_CALENDAR_YEARS)
        return [*national, *optional.get_named("Carnival"), *optional.get_named("Corpus Christi")]
    if code not in holidays.list_supported_financial():
        raise KeyError(code)
    return list(holidays.financial_holidays(code, years=_CALENDAR_YEARS))


def _spelled(field: str, written: str, spellings: Mapping[Name, str], where: Location) -> Name:
    for name, keys in spellings.items():
        if _key(written) in keys.split():
            return name
    raise where.error(field, f"{written!r} is not known; choose from {', '.join(spellings)}.")


def _key(written: str) -> str:
    return re.sub(r"[\W_]", "", written.lower()).replace("actual", "act")
