"""The cost of the existing debt and its hedges, on every path.

Legs that share a unit and a rate rule are added up first, so the work on paths grows with the
number of such groups and not with the number of instruments.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from volmodels.debt.instruments import Basis, Measure, Payments, RateRule, Unit
from volmodels.debt.legs import Leg, annuity_shares
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats, Integers

_FIXINGS_AT_ONCE = 128  # bounds the memory


class Costs(NamedTuple):
    by_month: Floats  # (months of the window, paths)
    by_instrument: Floats  # over the window, averaged over paths


class _Group(NamedTuple):
    unit: Unit
    rule: RateRule | None = None  # None for amounts that are known in the unit
    averaged: bool = False  # the rule takes a month's average, and not the rate of a day


class _Slices(NamedTuple):
    instrument: Integers
    booked: Integers
    fixing: Integers  # a day; a month if the group is averaged
    weight: Floats  # times the rule's rate, if there is a rule, gives the cost in the unit


class OutstandingDebt:
    def __init__(
        self, legs: Sequence[Leg | Payments], window: range, basis: Basis, measure: Measure
    ) -> None:
        self.names = [leg.terms.name if isinstance(leg, Leg) else leg.name for leg in legs]
        self._window, self._basis, self._measure = window, basis, measure
        self._annuities: list[tuple[int, Leg]] = []
        # By unit and instrument: what is owed at each boundary of the window's months.
        self._revalued: defaultdict[Unit, dict[int, Floats]] = defaultdict(dict)
        groups: defaultdict[_Group, list[_Slices]] = defaultdict(list)
        for number, leg in enumerate(legs):
            if isinstance(leg, Leg) and leg.reamortized:
                self._annuities.append((number, leg))
                continue
            for group, booked, fixing, weight in self._parts(number, leg):
                if len(booked):
                    groups[group].append(
                        _Slices(np.full(len(booked), number), booked, fixing, weight)
                    )
        self._groups = {
            key: _Slices(*map(np.concatenate, zip(*parts, strict=True)))
            for key, parts in groups.items()
        }

    @property
    def first_month(self) -> int:
        """The earliest month whose average levels affect the cost."""
        averaged = (each.fixing.min() for group, each in self._groups.items() if group.averaged)
        return int(min([self._window.start, *averaged]))

    @property
    def fixed_references(self) -> set[str]:
        """The rates that are read on a day, and not as a month's average."""
        rules = [group.rule for group in self._groups if not group.averaged]
        names = {leg.terms.reference for _, leg in self._annuities if leg.terms.reference}
        return names | {rule.reference for rule in rules if rule}

    def costs(self, scenarios: Scenarios) -> Costs:
        months, count = len(self._window), len(self.names)
        by_month, by_instrument = np.zeros((months, scenarios.shape[1])), np.zeros(count)
        for group, slices in self._groups.items():
            value = scenarios.value_of(group.unit)[-months:]
            row = slices.booked - self._window.start
            if group.rule is None:
                by_month += np.bincount(row, slices.weight, months)[:, None] * value
                expected = value.mean(axis=1)[row]
            else:
                expected = self._add_floating(by_month, group, slices, value, scenarios)
            by_instrument += np.bincount(slices.instrument, slices.weight * expected, count)
        for unit, owed in self._revalued.items():
            ends = scenarios.end_value_of(unit)[-months - 1 :]
            amounts = np.array(list(owed.values()))
            by_month += np.diff(amounts.sum(axis=0)[:, None] * ends, axis=0)
            by_instrument[list(owed)] += amounts[:, [0, -1]] @ (
                ends[[0, -1]].mean(axis=1) * [-1, 1]
            )
        for number, leg in self._annuities:
            cost = self._annuity_cost(leg, scenarios)
            by_month += cost
            by_instrument[number] = cost.sum(axis=0).mean()
        return Costs(by_month, by_instrument)

    def _parts(
        self, number: int, leg: Leg | Payments
    ) -> Iterator[tuple[_Group, Integers, Integers, Floats]]:
        """Each is a group, and the months, fixings and weights of some slices."""
        if isinstance(leg, Payments):
            months = np.array([month for month in leg.amounts if month in self._window], np.int64)
            yield _Group(leg.unit), months, months, np.array([leg.amounts[m] for m in months])
            return
        terms = leg.terms
        if not (self._measure == "cash-flow" and terms.kind == "bill"):  # its face includes it
            yield from self._interest(leg)
        if self._counts_principal(leg):
            owed, paid = self._principal(leg, leg.balances[:, None])
            months = np.array(self._window)
            yield _Group(terms.unit), months, months, paid[:, 0]
            if self._measure == "total":
                self._revalued[terms.unit][number] = owed[:, 0]

    def _interest(self, leg: Leg) -> Iterator[tuple[_Group, Integers, Integers, Floats]]:
        terms = leg.terms
        period, accrued, booked, years = leg.accruals(self._window, self._basis)
        if not len(period):
            return
        lengths = np.maximum(leg.years(leg.dates[period], leg.dates[period + 1]), 1e-9)
        known_rate, rule = terms.pricing(float(lengths[0]))
        weight = leg.balances[period] * years
        quoted = leg.stated[period] if terms.reference else np.zeros(len(period))
        unknown = np.isnan(quoted)
        rates = known_rate + np.where(unknown, 0.0, rule.simple_rate(quoted, lengths))
        yield _Group(terms.unit), booked, booked, weight * rates
        fixing = accrued if terms.floats_daily else leg.fixed_on[period]
        group = _Group(terms.unit, rule, terms.floats_daily)
        yield group, booked[unknown], fixing[unknown], weight[unknown]

    def _counts_principal(self, leg: Leg) -> bool:
        if self._measure == "interest" or leg.role == "coupons":
            return False
        return self._measure == "cash-flow" or bool(leg.terms.unit) or leg.role == "forward"

    def _principal(self, leg: Leg, balances: Floats) -> tuple[Floats, Floats]:
        """What is owed at the months' boundaries, and what counts as paid in each month.

        The total cost is the change in the value of what is owed, plus repayments, less the
        proceeds of the issue. A forward has no proceeds.
        """
        owed, repaid = leg.principal(self._window, balances)
        is_net = self._measure == "total" and leg.role != "forward"
        return owed, -np.diff(owed, axis=0) if is_net else repaid

    def _add_floating(
        self, by_month: Floats, group: _Group, slices: _Slices, value: Floats, scenarios: Scenarios
    ) -> Floats:
        """Adds the group's interest. Returns E[value · rate] for each slice."""
        assert group.rule
        reference, row = group.rule.reference, slices.booked - self._window.start
        fixings, column = np.unique(slices.fixing, return_inverse=True)
        weights, products = np.zeros((2, len(by_month), len(fixings)))
        np.add.at(weights, (row, column), slices.weight)
        for first in range(0, len(fixings), _FIXINGS_AT_ONCE):
            some = slice(first, first + _FIXINGS_AT_ONCE)
            rows = row[(column >= some.start) & (column < some.stop)]
            months = slice(rows.min(), rows.max() + 1)
            if group.averaged:
                quoted = scenarios.levels[reference][fixings[some] - scenarios.first_month]
            else:
                quoted = scenarios.fixings(reference, fixings[some])
            rates = group.rule.simple_rate(quoted)
            interest = weights[months, some] @ rates
            if group.unit:
                interest *= value[months]
                products[months, some] = value[months] @ rates.T / rates.shape[1]
            else:
                products[months, some] = rates.mean(axis=1)
            by_month[months] += interest
        expected: Floats = products[row, column]
        return expected

    def _annuity_cost(self, leg: Leg, scenarios: Scenarios) -> Floats:
        """Each path has its own balances, as its rates change the instalments."""
        terms, months = leg.terms, len(self._window)
        known_rate, rule = terms.pricing(0.0)
        quoted = np.repeat(leg.stated[:, None], scenarios.shape[1], axis=1)
        unknown = np.isnan(leg.stated)
        quoted[unknown] = scenarios.fixings(rule.reference, leg.fixed_on[unknown])
        rates = known_rate + rule.simple_rate(quoted)
        balances = leg.balances[0] * annuity_shares(rates, leg.period_years.mean())
        period, _, booked, years = leg.accruals(self._window, self._basis)
        weights = np.zeros((months, len(rates)))
        np.add.at(weights, (booked - self._window.start, period), years)
        value = scenarios.value_of(terms.unit)[-months:]
        cost: Floats = weights @ (balances * rates) * value
        if self._counts_principal(leg):
            owed, paid = self._principal(leg, balances)
            cost += paid * value
            if self._measure == "total":
                cost += np.diff(owed * scenarios.end_value_of(terms.unit)[-months - 1 :], axis=0)
        return cost
