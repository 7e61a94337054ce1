"""The debt on a day, as debt offices report it: its size, maturity, refixing and composition."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volmodels.debt.instruments import InstrumentKind, Terms
from volmodels.debt.legs import Leg, Role
from volmodels.debt.months import DAYS_A_YEAR, first_day, months_of
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats, Integers


class Principal(NamedTuple):
    """Amounts of one instrument, each owed from one day to another."""

    terms: Terms
    issued: Integers
    due: Integers
    amounts: Floats
    refinanced: bool = True
    role: Role = "debt"
    resets: Integers | None = None  # by default, every coupon period from the issue


class Profile(NamedTuple):
    """Hedges change the refixing and `hedged_currencies`, and nothing else."""

    outstanding: float
    average_maturity_years: float
    maturing_share: float  # is due within twelve months
    refixed_share: float  # floats, or is due within twelve months
    average_refixing_years: float
    currencies: dict[str, float]  # shares
    hedged_currencies: dict[str, float]
    kinds: dict[InstrumentKind, float]


def principal_of(leg: Leg) -> Principal:
    repaid = leg.repayments
    due, amounts = leg.paid_on[repaid != 0], repaid[repaid != 0]
    issued = np.full(len(due), leg.dates[0])
    return Principal(leg.terms, issued, due, amounts, leg.refinanced, leg.role, leg.dates)


def profile(principal: Sequence[Principal], path: Scenarios, month: int) -> Profile | None:
    """On the first day of `month`, after that day's issues and repayments, on a single path."""
    today, in_a_year = first_day(month), first_day(month + 12)
    maturing = maturity_days = swapped = refixed = refixing_days = 0.0
    currencies: defaultdict[str, float] = defaultdict(float)
    hedged: defaultdict[str, float] = defaultdict(float)
    kinds: defaultdict[InstrumentKind, float] = defaultdict(float)
    for each in principal:
        owed = _owed(each, path, month)
        if not (total := float(owed.sum())):
            continue
        unit, market = each.terms.unit, path.market
        is_foreign = unit and market.factors[unit[0]].kind == "currency"
        currency = unit[0] if is_foreign else market.currency
        hedged[currency] += total
        if each.role != "forward":
            refixing = _next_refixing(each, today)
            swapped += total
            refixed += total if each.terms.kind == "floating" else owed[refixing <= in_a_year].sum()
            refixing_days += float(owed @ (refixing - today))
        if each.role == "debt":
            currencies[currency] += total
            kinds[each.terms.kind] += total
            maturing += owed[each.due <= in_a_year].sum()
            maturity_days += float(owed @ (each.due - today))
    outstanding, after_hedges = sum(kinds.values()), sum(hedged.values())
    if min(outstanding, swapped, after_hedges) <= 0:
        return None
    return Profile(
        outstanding=outstanding,
        average_maturity_years=float(maturity_days / outstanding / DAYS_A_YEAR),
        maturing_share=float(maturing / outstanding),
        refixed_share=float(refixed / swapped),
        average_refixing_years=float(refixing_days / swapped / DAYS_A_YEAR),
        currencies={name: amount / outstanding for name, amount in currencies.items()},
        hedged_currencies={name: amount / after_hedges for name, amount in hedged.items()},
        kinds={kind: amount / outstanding for kind, amount in kinds.items()},
    )


def redemptions(principal: Sequence[Principal], path: Scenarios, month: int) -> dict[int, float]:
    """The debt of the first day of `month`, by the year in which it is due."""
    by_year: defaultdict[int, float] = defaultdict(float)
    for each in principal:
        if each.role == "debt":
            years = (1970 + months_of(each.due) // 12).tolist()
            for year, amount in zip(years, _owed(each, path, month).tolist(), strict=True):
                by_year[year] += amount
    return {year: amount for year, amount in sorted(by_year.items()) if amount}


def _owed(principal: Principal, path: Scenarios, month: int) -> Floats:
    today, row = first_day(month), min(month - path.first_month, path.shape[0] - 1)
    is_owed = (principal.issued <= today) & (principal.due > today)
    owed: Floats = principal.amounts * is_owed * path.value_of(principal.terms.unit)[row, 0]
    return owed


def _next_refixing(principal: Principal, today: int) -> Integers:
    terms, resets = principal.terms, principal.resets
    if terms.kind != "floating":
        return principal.due
    if terms.compounded:
        return np.minimum(principal.due, today + 1)
    if resets is None:
        period = terms.every.days
        return np.minimum(principal.due, today + period - (today - principal.issued) % period)
    following = resets[min(int(np.searchsorted(resets, today, side="right")), len(resets) - 1)]
    return np.asarray(np.minimum(principal.due, max(following, today)))
