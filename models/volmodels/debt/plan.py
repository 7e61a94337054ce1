"""New issues, which refinance maturing debt and fund new borrowing, on every path.

They are sold on the first day of a month and run for whole months. Principal due within a month
is refinanced partly on its first day and partly on the next month's, in the proportion that
leaves no day's interest out and counts none twice.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volmodels.debt.conventions import year_fractions
from volmodels.debt.instruments import Basis, Issue, Measure, Unit
from volmodels.debt.months import first_days, month_of, months_of
from volmodels.debt.outstanding import Costs
from volmodels.debt.profile import Principal
from volmodels.debt.rollover import Rollover
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats


@dataclass(frozen=True, kw_only=True)
class IssuancePlan:
    issues: Sequence[Issue]
    starts_after: int  # the date of the debt list: principal due by then is not refinanced
    borrowing: Mapping[int, float]  # by month, in the portfolio's currency; negative to repay


class Shares(NamedTuple):
    """Each issue's share of a month's sales. A row holds from its first month to the next row's."""

    rows: tuple[tuple[float, ...], ...] = ((),)
    first_months: tuple[int, ...] = (0,)  # the first row also holds before its own


@dataclass(frozen=True, kw_only=True)
class ShareLimits:
    """What the search for a strategy may choose."""

    lowest: tuple[float, ...]  # by issue
    highest: tuple[float, ...]
    min_maturity_years: float | None = None  # of all the debt, at the end of the window
    max_maturity_years: float | None = None
    by_year: bool = False


class _Term(NamedTuple):
    """Part of an issue's cost by month: `at_payment` · (`weights` @ (faces · `at_sale`))."""

    weights: Floats  # (months of the window, months of sale)
    at_sale: Floats | None
    at_payment: Floats


class Issuance:
    def __init__(
        self,
        plan: IssuancePlan,
        maturing: Sequence[Principal],
        window: range,
        basis: Basis,
        measure: Measure,
    ) -> None:
        self.first_month = min(month_of(plan.starts_after + 1), window.start)
        self.issues = plan.issues
        self._window, self._basis, self._measure = window, basis, measure
        # One month past the window, for the profile of the debt at its end.
        self.months = np.arange(self.first_month, window.stop + 1)
        count = len(self.months)
        self._needs: defaultdict[Unit, Floats] = defaultdict(lambda: np.zeros(count))
        self._needs[()] += [plan.borrowing.get(month, 0.0) for month in self.months.tolist()]
        for principal in maturing:
            later = (principal.due > plan.starts_after) & (
                principal.due < first_days(self.months[-1:] + 1)
            )
            if principal.refinanced and later.any():
                due, amounts = principal.due[later], principal.amounts[later]
                month = months_of(due)
                start, end = first_days(month), first_days(month + 1)
                early = amounts * (end - due) / (end - start)
                rows = np.concatenate((month, month + 1)) - self.first_month
                split = np.concatenate((early, amounts - early))
                self._needs[principal.terms.unit] += np.bincount(rows, split, count)[:count]
        self._weights = [self._interest_weights(issue) for issue in plan.issues]

    def monthly(self, shares: Shares) -> Floats:
        """(issues, months)."""
        rows = np.searchsorted(shares.first_months, self.months, side="right") - 1
        return np.array(shares.rows).T[:, np.maximum(rows, 0)]

    def rollover(self, scenarios: Scenarios) -> Rollover:
        units = {*self._needs, *(issue.terms.unit for issue in self.issues)}
        values = {unit: self._value(scenarios, unit) for unit in units}
        needs = sum(amounts[:, None] * values[unit] for unit, amounts in self._needs.items())
        lives = [issue.tenor.months for issue in self.issues]
        return Rollover(np.asarray(needs), lives, [values[each.terms.unit] for each in self.issues])

    def costs(self, scenarios: Scenarios, shares: Shares) -> Costs:
        by_month = np.zeros((len(self._window), scenarios.shape[1]))
        by_issue = np.zeros(len(self.issues))
        for number, faces in self._faces(scenarios, shares):
            for weights, at_sale, at_payment in self._terms(number, scenarios):
                cost = weights @ (faces[:-1] if at_sale is None else faces[:-1] * at_sale)
                if at_payment.shape[1] > 1 or (at_payment != 1).any():
                    cost = cost * at_payment
                by_month += cost
                by_issue[number] += cost.sum() / cost.shape[1]
        return Costs(by_month, by_issue)

    def unit_costs(self, scenarios: Scenarios) -> Floats:
        """The cost over the window of selling one unit of money: (issues, months, paths)."""
        costs = np.zeros((len(self.issues), len(self.months), scenarios.shape[1]))
        for number, issue in enumerate(self.issues):
            for weights, at_sale, at_payment in self._terms(number, scenarios):
                costs[number, :-1] += weights.T @ at_payment * (1 if at_sale is None else at_sale)
            costs[number] /= self._value(scenarios, issue.terms.unit)
        return costs

    def principal(self, path: Scenarios, shares: Shares) -> list[Principal]:
        """What is issued on a single path."""
        return [
            Principal(
                self.issues[number].terms,
                first_days(self.months),
                first_days(self.months + self.issues[number].tenor.months),
                faces[:, 0],
            )
            for number, faces in self._faces(path, shares)
        ]

    def _faces(self, scenarios: Scenarios, shares: Shares) -> Iterator[tuple[int, Floats]]:
        """The face value sold each month, in its own unit, of each issue that is sold."""
        monthly, rollover = self.monthly(shares), self.rollover(scenarios)
        raised = rollover.raised(monthly)
        for number, (share, value) in enumerate(zip(monthly, rollover.values, strict=True)):
            if share.any():
                yield number, raised * (share[:, None] / value)

    def _value(self, scenarios: Scenarios, unit: Unit) -> Floats:
        """A unit's value in the plan's months; after the window it is constant."""
        value = scenarios.value_of(unit)[self.first_month - scenarios.first_month :]
        return np.vstack((value, value[-1:]))

    def _interest_weights(self, issue: Issue) -> dict[int, Floats]:
        """Years of interest by month booked and month sold; by the months since the fixing."""
        terms, life, count = issue.terms, issue.tenor.months, len(self.months) - 1
        every = life if terms.kind == "bill" else terms.every.months
        # One entry for each month in the life of each month's issue.
        age = np.subtract.outer(np.arange(count), np.arange(count))
        accrued, issued = np.nonzero((age >= 0) & (age < life))
        period_start = issued + (accrued - issued) // every * every
        paid = np.minimum(period_start + every, issued + life)
        booked = accrued if self._basis == "accrual" else paid
        starts = first_days(self.months)
        years = year_fractions(terms.day_count, starts[:-1], starts[1:], terms.calendar)[accrued]
        fixed = accrued if terms.compounded else period_start
        delays = booked - fixed if terms.kind == "floating" else np.zeros_like(booked)
        weights = {}
        for delay in np.unique(delays).tolist():
            matrix, kept = np.zeros((count, count)), (delays == delay) & (booked < count)
            np.add.at(matrix, (booked[kept], issued[kept]), years[kept])
            weights[delay] = matrix[-len(self._window) :]
        return weights

    def _terms(self, number: int, scenarios: Scenarios) -> Iterator[_Term]:
        issue, count, months = self.issues[number], len(self.months) - 1, len(self._window)
        terms, value = issue.terms, scenarios.value_of(issue.terms.unit)[-months:]
        if not (self._measure == "cash-flow" and terms.kind == "bill"):  # its face includes it
            known_rate, rule = terms.pricing(issue.tenor.days / terms.days_a_year)
            quoted = (
                scenarios.levels[terms.reference][-count:] if terms.reference else np.zeros((1, 1))
            )
            rates = (
                rule.simple_rate(quoted) + known_rate if known_rate else rule.simple_rate(quoted)
            )
            for delay, weights in self._weights[number].items():
                if terms.kind == "floating":
                    fixings = np.maximum(np.arange(count - months, count) - delay, 0)
                    yield _Term(weights, None, rates[fixings] * value)
                else:
                    yield _Term(weights, rates, value)
        if self._measure == "interest":
            return
        age = np.subtract.outer(np.arange(count - months, count), np.arange(count))
        life = issue.tenor.months
        repaid = np.where(age == life, 1.0, 0.0)
        if self._measure == "cash-flow":
            yield _Term(repaid, None, value)
        elif terms.unit:
            ends = scenarios.end_value_of(terms.unit)[-months - 1 :]
            yield _Term(repaid - (age == 0), None, value)
            yield _Term(np.where((age >= 0) & (age < life), 1.0, 0.0), None, ends[1:])
            yield _Term(np.where((age > 0) & (age <= life), -1.0, 0.0), None, ends[:-1])
