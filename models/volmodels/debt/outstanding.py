"""The interest on the existing debt, on every path.

Instruments that share a unit and a rate rule are added up first, so the work on paths grows with
the number of such groups and not with the number of instruments.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volmodels.debt.coupons import accruals
from volmodels.debt.instruments import Basis, Debt, Payments, RateRule, Unit
from volmodels.debt.profile import Principal
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats, Integers


class Interest(NamedTuple):
    by_month: Floats  # (months of the window, paths)
    by_instrument: Floats  # over the window, averaged over paths


class _Slices(NamedTuple):
    instrument: Integers
    booked: Integers
    fixing: Integers
    weight: Floats  # times the rule's rate, if there is a rule, gives interest in the unit


class OutstandingDebt:
    def __init__(self, debts: Sequence[Debt | Payments], window: range, basis: Basis) -> None:
        self.names = [debt.terms.name if isinstance(debt, Debt) else debt.name for debt in debts]
        self.principal: list[Principal] = []
        self._window = window
        groups: defaultdict[tuple[Unit, RateRule | None], list[_Slices]] = defaultdict(list)
        for number, debt in enumerate(debts):
            if isinstance(debt, Payments):
                months = np.array([month for month in debt.amounts if month in window], np.int64)
                amounts = np.array([debt.amounts[month] for month in months], np.float64)
                slices = _Slices(np.full(len(months), number), months, months, amounts)
                groups[debt.unit, None].append(slices)
                continue
            terms = debt.terms
            booked, fixing, principal_years, repaid_on, repaid = accruals(debt, window, basis)
            known_rate, rule = terms.pricing(debt.matures - (debt.issued or 0))
            owner = np.full(len(booked), number)
            known = _Slices(owner, booked, booked, principal_years * known_rate)
            groups[terms.unit, None].append(known)
            if rule:
                groups[terms.unit, rule].append(_Slices(owner, booked, fixing, principal_years))
            issued = np.full(len(repaid), -np.inf if debt.issued is None else debt.issued)
            self.principal.append(Principal(terms, issued, repaid_on, repaid, debt.refinanced))
        self._groups = {
            key: _Slices(*map(np.concatenate, zip(*parts, strict=True)))
            for key, parts in groups.items()
        }

    @property
    def first_month(self) -> int:
        """The earliest month whose factor levels affect the cost."""
        start = self._window.start
        fixings = (int(group.fixing.min(initial=start)) for group in self._groups.values())
        return min(fixings, default=start)

    def interest(self, scenarios: Scenarios) -> Interest:
        months, paths = len(self._window), scenarios.shape[1]
        by_month, by_instrument = np.zeros((months, paths)), np.zeros(len(self.names))
        for (unit, rule), slices in self._groups.items():
            if not len(slices.weight):
                continue
            value = scenarios.value_of(unit)[-months:]
            row = slices.booked - self._window.start
            if rule is None:
                by_month += np.bincount(row, slices.weight, months)[:, None] * value
                expected = value.mean(axis=1)[row]
            else:
                fixings, column = np.unique(slices.fixing, return_inverse=True)
                quoted = scenarios.levels[rule.reference][fixings - scenarios.first_month]
                rates = rule.simple_rate(quoted)
                weights = np.zeros((months, len(fixings)))
                np.add.at(weights, (row, column), slices.weight)
                by_month += (weights @ rates) * value
                # E[value · rate] for each pair of a month that pays and a month that fixes.
                products = value @ rates.T / paths if unit else value * rates.mean(axis=1)
                expected = products[row, column]
            by_instrument += np.bincount(
                slices.instrument, slices.weight * expected, len(self.names)
            )
        return Interest(by_month, by_instrument)
