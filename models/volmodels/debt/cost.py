"""A portfolio's interest over one window: that of its existing debt and of its new issues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volmodels.debt.instruments import Basis, Debt, Payments
from volmodels.debt.outstanding import Interest, OutstandingDebt
from volmodels.debt.plan import Issuance, IssuancePlan, Shares
from volmodels.debt.profile import Principal
from volmodels.debt.scenarios import Scenarios
from volmodels.model import Floats


@dataclass(frozen=True, kw_only=True)
class Shock:
    """An immediate and permanent change in some risk factors."""

    name: str
    added: Mapping[str, float]  # to rates
    multiplied: Mapping[str, float]  # currencies and indices, by one plus this


class DebtCost:
    def __init__(
        self,
        debts: Sequence[Debt | Payments],
        plan: IssuancePlan | None,
        window: range,
        basis: Basis,
    ) -> None:
        self.listed = OutstandingDebt(debts, window, basis)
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
        """Pass `listed`, the interest on existing debt, to avoid computing it for each strategy."""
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
        """The change in a single path's cost when each set of factors is replaced."""
        costs: Floats = self.interest(path.varied(changes), shares).by_month.sum(axis=0)
        effects = costs[1:] - costs[0]
        return np.where(np.abs(effects) > 1e-12 * abs(costs[0]), effects, 0.0)


def shocked(path: Scenarios, shock: Shock, remaining: Floats) -> dict[str, Floats]:
    """`remaining` is the share of each month that is in the future: only that part is shocked."""
    weight = remaining[:, None]
    added = {name: path.levels[name] + weight * size for name, size in shock.added.items()}
    return added | {n: path.levels[n] * (1 + weight * x) for n, x in shock.multiplied.items()}
