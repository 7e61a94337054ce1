"""Rates, months and periods as people write them, with errors that say where the mistake is."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from volmodels.debt.instruments import Tenor
from volmodels.debt.months import day_of, month_number
from volstream.errors import UserError, suggestion
from volstream.portfolios.schema import (
    ByYear,
    PortfolioFile,
    RateUnit,
    WrittenRate,
)
from volstream.settings.section import convert

TableType = TypeVar("TableType", bound=msgspec.Struct)

_DAY = r"\d{4}-\d\d-\d\d"
_YEARS = range(1900, 2250)
_RATE_LIMITS = (-0.2, 3.0)
_PERIOD_UNITS: dict[str, Tenor] = {
    "d": Tenor(1, "days"),
    "w": Tenor(7, "days"),
    "m": Tenor(1, "months"),
    "y": Tenor(12, "months"),
}


@dataclass(frozen=True)
class Location:
    """A table or line of a file. It reads values, and its errors name it."""

    label: str
    rates_in: RateUnit | None = None

    def inside(self, part: str) -> "Location":
        return replace(self, label=f"{self.label}: {part}")

    def entry(self, kind: str, number: int, table: Mapping[str, object]) -> "Location":
        name = f" ({table['name']!r})" if "name" in table else ""
        return self.inside(f"[[{kind}]] {number}{name}")

    def error(self, field: str, problem: str) -> UserError:
        return UserError(f"{self.label}: {field}: {problem}")

    def read(self, table: Any, shape: type[TableType], within: str = "") -> TableType:
        try:
            return convert(table, shape, self.label, within)
        except UserError:
            self._explain(table, shape, within)
            raise

    def _explain(self, table: Any, shape: Any, within: str) -> None:
        """Raises a clearer error than msgspec's for the most common mistakes."""
        if not isinstance(table, dict):
            return
        fields = msgspec.structs.fields(shape)
        for field in fields:
            name, value = f"{within}.{field.name}".lstrip("."), table.get(field.encode_name)
            kinds = get_args(field.type) or (field.type,)
            if isinstance(value, str) and (choices := _choices(field.type)):
                self.choose(name, value, choices)
            elif date in kinds and value is not None and not re.fullmatch(_DAY, str(value)):
                raise self.error(name, f"write {str(value)!r} as a day, like 2030-06-15.")
            elif isinstance(value, str) and _is_number(field.type):
                raise self.error(name, f"write {value!r} as a bare number, like 0.5 or 1_500_000.")
            elif isinstance(value, dict) and get_origin(field.type) is list:
                raise self.error(name, f"write each with double brackets: [[{name}]].")
            elif isinstance(field.type, type) and issubclass(field.type, msgspec.Struct):
                self._explain(value, field.type, name)
        unknown = table.keys() - {field.encode_name for field in fields}
        for name in unknown:
            if shape is not PortfolioFile and name in PortfolioFile.__struct_fields__:
                raise self.error(name, "move it to the top of the file, above every [table].")
        for field in fields:
            if field.required and field.encode_name not in table and not unknown:
                raise self.error(f"{within}.{field.name}".lstrip("."), "is missing: add it.")

    def choose(self, field: str, name: str, known: Iterable[str], table: str = "") -> str:
        names = list(known)
        if name not in names:
            missing = f"has no entry in [{table}]" if table else "is not known"
            hint = suggestion(name, names) if names else "add one."
            raise self.error(field, f"{name!r} {missing}; {hint}")
        return name

    def rate(self, field: str, written: WrittenRate) -> float:
        if isinstance(written, str):
            found = re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*(%|bps?)\s*", written, re.IGNORECASE)
            if not found:
                raise self.error(field, f'write {written!r} like "5.25%" or "150bp".')
            rate = float(found[1]) / (100 if found[2] == "%" else 10_000)
        elif self.rates_in is None and written:
            raise self.error(
                field,
                f'is {written:g} a percentage or a decimal? Put rates_in = "percent" or '
                f'"decimal" at the top of the portfolio, or write it like "5.25%".',
            )
        elif self.rates_in == "decimal" and written >= 1:
            raise self.error(
                field,
                f'{written:g} is {written:.0%} a year with rates_in = "decimal": '
                'set rates_in = "percent", or write the rate with its % sign.',
            )
        else:
            rate = written / 100 if self.rates_in == "percent" else written
        if not (math.isfinite(rate) and _RATE_LIMITS[0] <= rate <= _RATE_LIMITS[1]):
            raise self.error(field, f"{rate:.0%} a year is not an interest rate: check its unit.")
        return rate

    def optional_rate(self, field: str, written: WrittenRate | None) -> float | None:
        return None if written is None else self.rate(field, written)

    def day(self, field: str, when: date) -> int:
        if when.year not in _YEARS:
            raise self.error(field, f"{when} is not between {_YEARS[0]} and {_YEARS[-1]}.")
        return day_of(when)

    def written_day(self, field: str, written: str) -> int:
        try:
            when = date.fromisoformat(written)
        except ValueError:
            raise self.error(field, f"write {written!r} as a day, like 2030-06-15.") from None
        return self.day(field, when)

    def by_year(self, field: str, written: ByYear) -> dict[int, float]:
        """A single number holds from the year 0."""
        if not isinstance(written, dict):
            return {0: written}
        if not written or not all(year.isdecimal() and int(year) in _YEARS for year in written):
            raise self.error(field, "give one number, or one a year like { 2027 = 1, 2028 = 1 }.")
        return {int(year): value for year, value in written.items()}

    def month(self, field: str, written: Any) -> int:
        found = re.fullmatch(r"(\d{4})-(\d\d?)(-\d\d)?", str(written).strip())
        if not found or int(found[1]) not in _YEARS or not 1 <= int(found[2]) <= 12:
            raise self.error(field, f'{str(written)!r} is not a month: write it like "2027-01".')
        return month_number(int(found[1]), int(found[2]))

    def period(self, field: str, written: str, longest_years: int) -> Tenor:
        found = re.fullmatch(r"\s*(\d{1,6})\s*(d|w|m|y)(ay|eek|onth|ear)?s?\s*", written.lower())
        if not found or not int(found[1]):
            raise self.error(field, f'write {written!r} like "28d", "3m" or "10y".')
        unit = _PERIOD_UNITS[found[2]]
        period = unit._replace(length=unit.length * int(found[1]))
        if period.days > 366 * longest_years:
            raise self.error(field, f"{written!r} is too long: the most is {longest_years}y.")
        return period


def _is_number(annotation: Any) -> bool:
    """Whether a field takes a number, and no text."""
    kind = msgspec.inspect.type_info(annotation)
    members = {type(member) for member in getattr(kind, "types", [kind])}
    takes_numbers = members & {msgspec.inspect.FloatType, msgspec.inspect.IntType}
    return bool(takes_numbers) and msgspec.inspect.StrType not in members


def _choices(annotation: Any) -> list[str]:
    """The words that a field may hold, if it is a `Literal` or a union of them."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for member in get_args(annotation) for word in _choices(member)]
