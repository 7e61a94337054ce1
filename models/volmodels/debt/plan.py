"""New issues, which refinance maturing debt and fund new borrowing, on every path.

They are sold on the first day of a month and run for whole months. Principal due within a month
is refinanced partly on its first day and partly on the next month's, in the proportion that
leaves no day's interest out and counts none twice.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volmodels.debt.instruments import Basis, Issue, Unit
from volmodels.debt.months import first_days, month_of, months_of
from volmodels.debt.outstanding import Interest
from volmodels.debt.profile import Principal
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats

Shares = tuple[float, ...]  # of each month's financing need, by issue


@dataclass(frozen=True, kw_only=True)
class IssuancePlan:
    issues: Sequence[Issue]
    starts_after: int  # the date of the debt list: principal due by then is not refinanced
    borrowing: Mapping[int, float]  # by month, in the portfolio's currency; negative to repay


class Issuance:
    def __init__(
        self, plan: IssuancePlan, maturing: Sequence[Principal], window: range, basis: Basis
    ) -> None:
        self.first_month = min(month_of(plan.starts_after + 1), window.start)
        self._plan, self._window, self._basis = plan, window, basis
        # One month past the window, for the profile of the debt at its end.
        self._months = np.arange(self.first_month, window.stop + 1)
        count = len(self._months)
        self._needs: defaultdict[Unit, Floats] = defaultdict(lambda: np.zeros(count))
        self._needs[()] += [plan.borrowing.get(month, 0.0) for month in self._months.tolist()]
        for principal in maturing:
            if principal.refinanced:
                later = principal.due > plan.starts_after
                due, amounts = principal.due[later], principal.amounts[later]
                month = months_of(due)
                start, end = first_days(month), first_days(month + 1)
                early = amounts * (end - due) / (end - start)
                rows = np.concatenate((month, month + 1)) - self.first_month
                split = np.concatenate((early, amounts - early))
                self._needs[principal.terms.unit] += np.bincount(rows, split, count)[:count]

    def interest(self, scenarios: Scenarios, shares: Shares) -> Interest:
        months = len(self._window)
        by_month, by_issue = np.zeros((months, scenarios.shape[1])), np.zeros(len(shares))
        raised = self._raised(scenarios, shares)[:-1]
        for number, (issue, share) in enumerate(zip(self._plan.issues, shares, strict=True)):
            if share:
                value = scenarios.value_of(issue.terms.unit)[-len(raised) :]
                cost = self._cost(issue, share * raised / value, scenarios) * value[-months:]
                by_month += cost
                by_issue[number] = cost.sum(axis=0).mean()
        return Interest(by_month, by_issue)

    def principal(self, path: Scenarios, shares: Shares) -> list[Principal]:
        """What is issued on a single path."""
        raised = self._raised(path, shares)
        return [
            Principal(
                issue.terms,
                first_days(self._months),
                first_days(self._months + issue.tenor.months),
                (share * raised / self._value(path, issue.terms.unit))[:, 0],
            )
            for issue, share in zip(self._plan.issues, shares, strict=True)
        ]

    def _value(self, scenarios: Scenarios, unit: Unit) -> Floats:
        """A unit's value in the plan's months; after the window it is constant."""
        value = scenarios.value_of(unit)[self.first_month - scenarios.first_month :]
        return np.vstack((value, value[-1:]))

    def _raised(self, scenarios: Scenarios, shares: Shares) -> Floats:
        """The face value sold each month, in the portfolio's currency: (months, paths or 1)."""
        sold = [pair for pair in zip(self._plan.issues, shares, strict=True) if pair[1]]
        units = dict.fromkeys([*self._needs, *(issue.terms.unit for issue, _ in sold)])
        values = {unit: self._value(scenarios, unit) for unit in units}
        raised = np.zeros((len(self._months), max(value.shape[1] for value in values.values())))
        for unit, amounts in self._needs.items():
            raised += amounts[:, None] * values[unit]
        surplus = np.zeros(raised.shape[1])  # surplus cash, kept until debt matures
        for row in range(len(raised)):
            need = raised[row] - surplus
            for issue, share in sold:
                then, value = row - issue.tenor.months, values[issue.terms.unit]
                if then >= 0:
                    need += share * raised[then] * (value[row] / value[then])
            raised[row], surplus = np.maximum(need, 0.0), np.maximum(-need, 0.0)
        return raised

    def _cost(self, issue: Issue, faces: Floats, scenarios: Scenarios) -> Floats:
        """Interest in the issue's unit by month of the window, given the face sold each month."""
        terms, life = issue.terms, issue.tenor.months
        count, months = len(faces), len(self._window)
        every = life if terms.kind == "bill" else terms.every.months

        # One entry for each month in the life of each month's issue; all are rows of `faces`.
        age = np.subtract.outer(np.arange(count), np.arange(count))
        accrued, issued = np.nonzero((age >= 0) & (age < life))
        period_start = issued + (accrued - issued) // every * every
        paid = np.minimum(period_start + every, issued + life)
        booked = accrued if self._basis == "accrual" else paid
        years = np.diff(terms.years(first_days(self._months)))[accrued]

        def weights(chosen: np.ndarray | bool = True) -> Floats:
            matrix = np.zeros((count, count))
            kept = chosen & (booked < count)
            np.add.at(matrix, (booked[kept], issued[kept]), years[kept])
            return matrix[-months:]

        known_rate, rule = terms.pricing(issue.tenor.days)
        if rule is None:
            return weights() @ faces * known_rate
        rates = rule.simple_rate(scenarios.levels[rule.reference][-count:]) + known_rate
        if terms.kind != "floating":
            return weights() @ (faces * rates)
        delays = booked - (accrued if terms.compounded else period_start)
        cost = np.zeros((months, scenarios.shape[1]))
        for delay in np.unique(delays):
            fixings = np.maximum(np.arange(count - months, count) - delay, 0)
            cost += (weights(delays == delay) @ faces) * rates[fixings]
        return cost
