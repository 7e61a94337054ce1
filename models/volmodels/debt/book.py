"""All of a portfolio's interest over one window: the listed debt and the plan's issues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volmodels.debt.instruments import Basis, Debt, Payments
from volmodels.debt.outstanding import Interest, Outstanding
from volmodels.debt.plan import Issuance, Plan, Shares
from volmodels.debt.profile import Principal
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats


@dataclass(frozen=True, kw_only=True)
class Shock:
    """A move that happens at once and lasts."""

    name: str
    added: Mapping[str, float]  # to rates
    multiplied: Mapping[str, float]  # currencies and indices, by one plus this


class Book:
    def __init__(
        self, debts: Sequence[Debt | Payments], plan: Plan | None, window: range, basis: Basis
    ) -> None:
        self.listed = Outstanding(debts, window, basis)
        self.names = list(self.listed.names)
        self.first_month = self.listed.first_month
        self._issuance = None
        if plan:
            self._issuance = Issuance(plan, self.listed.principal, window, basis)
            self.names += [issue.terms.name for issue in plan.issues]
            self.first_month = min(self.first_month, self._issuance.first_month)

    def interest(
        self, scenarios: Scenarios, shares: Shares, listed: Interest | None = None
    ) -> Interest:
        """`listed` saves working out again what no strategy changes."""
        listed = listed or self.listed.interest(scenarios)
        if self._issuance is None:
            return listed
        new = self._issuance.interest(scenarios, shares)
        by_instrument = np.concatenate((listed.by_instrument, new.by_instrument))
        return Interest(listed.by_month + new.by_month, by_instrument)

    def principal(self, path: Scenarios, shares: Shares) -> list[Principal]:
        issued = self._issuance.principal(path, shares) if self._issuance else []
        return self.listed.principal + issued

    def effects(
        self, path: Scenarios, shares: Shares, changes: Sequence[Mapping[str, Floats]]
    ) -> Floats:
        """What each replacement of some factors adds to the cost on a single path."""
        costs: Floats = self.interest(path.varied(changes), shares).by_month.sum(axis=0)
        effects = costs[1:] - costs[0]
        return np.where(np.abs(effects) > 1e-12 * abs(costs[0]), effects, 0.0)


def shocked(path: Scenarios, shock: Shock, to_come: Floats) -> dict[str, Floats]:
    """`to_come` is the share of each month that still lies ahead: the past cannot be shocked."""
    weight = to_come[:, None]
    moved = {name: path.levels[name] + weight * size for name, size in shock.added.items()}
    for name, size in shock.multiplied.items():
        moved[name] = path.levels[name] * (1 + weight * size)
    return moved
