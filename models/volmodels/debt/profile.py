"""The debt outstanding on a day, its average maturity, and the share refixed within a year."""

from collections.abc import Sequence
from typing import NamedTuple

from volmodels.debt.instruments import Terms
from volmodels.debt.months import DAYS_A_YEAR, first_day
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats, Integers


class Principal(NamedTuple):
    """Amounts of one instrument, each owed from one day to another."""

    terms: Terms
    issued: Floats | Integers  # minus infinity where the day is not known
    due: Integers
    amounts: Floats
    refinanced: bool = True


class Profile(NamedTuple):
    outstanding: float
    refixed_share: float  # floats, or is due within twelve months
    average_maturity_years: float


def profile(principal: Sequence[Principal], path: Scenarios, month: int) -> Profile | None:
    """On the first day of `month`, after that day's issues and repayments, on a single path."""
    today, in_a_year = first_day(month), first_day(month + 12)
    row = min(month - path.first_month, path.shape[0] - 1)
    total = refixed = amount_days = 0.0
    for terms, issued, due, amounts, _ in principal:
        owed = amounts * ((issued <= today) & (due > today)) * path.value_of(terms.unit)[row, 0]
        total += owed.sum()
        refixed += owed.sum() if terms.kind == "floating" else owed @ (due <= in_a_year)
        amount_days += owed @ (due - today)
    if total <= 0:
        return None
    return Profile(float(total), float(refixed / total), float(amount_days / total / DAYS_A_YEAR))
