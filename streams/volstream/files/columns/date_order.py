"""Detects whether 01/02/03 has the day, the month or the year first."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from statistics import median

from volstream.errors import UserError
from volstream.files.cells.dates import ORDERS, parse_dates
from volstream.files.cells.headings import fold
from volstream.files.options import DateOrder, Notify

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ENOUGH_DAYS = 400
_STATED: dict[DateOrder, re.Pattern[str]] = {
    "dmy": re.compile(r"\b(dd|tt|jj|gg)\W?mm\W?(yy|aa|jj)"),
    "mdy": re.compile(r"\bmm\W?dd\W?(yy|aa)"),
    "ymd": re.compile(r"\b(yy|aa|jj)+\W?mm\W?(dd|tt|jj)"),
}


class OrderDetector:
    """Collects a file's distinct dates, as written and in file order."""

    def __init__(self, name: str, years_ahead: int = 1) -> None:
        self._name = name
        self._years_ahead = years_ahead
        self._days: dict[str, dict[DateOrder, date]] = {}

    def add(self, days: Iterable[str]) -> None:
        for day in days:
            if day not in self._days and (found := parse_dates(day, self._years_ahead)):
                self._days[day] = found

    @property
    def has_enough_dates(self) -> bool:
        return len(self._days) >= _ENOUGH_DAYS or len(self._possible()) == 1

    @property
    def order_matters(self) -> bool:
        return any(len(found) < 3 or len(set(found.values())) > 1 for found in self._days.values())

    @property
    def is_unambiguous(self) -> bool:
        """Every date so far names its month or starts with its year, unlike 01/01/2024."""
        return not any(re.match(r"\d\d?\W\d\d?\W", day) for day in self._days)

    def _possible(self) -> dict[DateOrder, list[date]]:
        """The orders under which every date is valid, without those that give the same dates."""
        possible: dict[DateOrder, list[date]] = {}
        for order in ORDERS:
            if all(order in found for found in self._days.values()):
                days = [found[order] for found in self._days.values()]
                if days not in possible.values():
                    possible[order] = days
        return possible

    def decide(self, heading: str, notify: Notify, *, is_series: bool) -> DateOrder:
        """If `is_series`, the dates belong to a time series, so their spacing is also used."""
        possible = self._possible()
        if not possible:
            raise self._mixed()
        if is_series:
            self._refuse_half_converted()
        if len(possible) == 1:
            return next(iter(possible))
        for order in possible:
            if _STATED[order].search(fold(heading)):
                return order
        example, found = next(
            (day, found)
            for day, found in self._days.items()
            if len({found[order] for order in possible}) > 1
        )
        likely = _evenly_spaced(possible) if is_series else list(possible)
        if len(likely) > 1 and any(map(str.isalpha, example)):
            likely = likely[:1]  # 05-Jan-24
        if "." in example and likely == ["dmy", "mdy"]:
            likely = ["dmy"]  # no country writes the month first with points
        if len(likely) > 1:
            raise UserError(
                f"{self._name} does not show whether {example!r} is "
                f"{' or '.join(str(found[order]) for order in likely)}: give "
                f"{' or '.join(f'--date-order {order}' for order in likely)}."
            )
        notify(
            f"{self._name}: read {example!r} as {found[likely[0]]}; if wrong, give --date-order."
        )
        return likely[0]

    def _mixed(self) -> UserError:
        usual = max(ORDERS, key=lambda order: sum(order in found for found in self._days.values()))
        odd = next(day for day, found in self._days.items() if usual not in found)
        return mixed_orders(self._name, usual, odd)

    def _refuse_half_converted(self) -> None:
        """A spreadsheet set to the other order swaps days up to 12, and leaves the rest as text."""
        converted = [day for day in self._days if re.fullmatch(r"\d{4}-\d\d-\d\d", day)]
        left = [day for day, found in self._days.items() if len(found) == 1]
        if (
            min(len(converted), len(left)) >= 3
            and len(converted) + len(left) == len(self._days)
            and all(day[8:] <= "12" for day in converted)
        ):
            raise UserError(
                f"{self._name} mixes dates like {converted[0]} and {left[0]}, as when a "
                "spreadsheet has swapped the day and month of some: export it again, or give "
                "--date-order to read them as they are."
            )


def mixed_orders(name: str, usual: DateOrder, odd: str) -> UserError:
    return UserError(
        f"{name} writes its dates {ORDER_NAMES[usual]}, but not {odd!r}: correct it, or give "
        f"--date-order {usual} to skip such rows."
    )


def _evenly_spaced(possible: dict[DateOrder, list[date]]) -> list[DateOrder]:
    """Prefer the orders that give sorted dates, steps under a year, and no large gaps."""
    in_order = {
        order: days
        for order, days in possible.items()
        if sorted(days) in (days, days[::-1])  # oldest or newest first
    }
    gaps = {
        order: [(later - day).days for day, later in pairwise(sorted(set(days)))] or [1]
        for order, days in (in_order or possible).items()
    }
    gaps = {order: steps for order, steps in gaps.items() if median(steps) < 300} or gaps
    ratios = {order: max(steps) / median(steps) for order, steps in gaps.items()}
    return [order for order, ratio in ratios.items() if ratio <= max(20, 4 * min(ratios.values()))]
