"""A portfolio's cost over one window: that of its existing debt, its hedges and its new issues.

There are three measures. Interest excludes principal. The total cost adds the revaluation and the
indexation of principal. The cash flow is the interest that is paid, plus repayments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volmodels.debt.instruments import Basis, Measure, Payments
from volmodels.debt.legs import Leg
from volmodels.debt.months import month_of, remaining_share
from volmodels.debt.outstanding import Costs, OutstandingDebt
from volmodels.debt.plan import Issuance, IssuancePlan, Shares
from volmodels.debt.profile import Principal, principal_of
from volmodels.debt.scenarios import Paths, Scenarios
from volmodels.model import Floats


class Strategy(NamedTuple):
    shares: Shares
    hedge_ratios: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Shock:
    """An immediate and permanent change in some risk factors."""

    name: str
    added: Mapping[str, float]  # to rates
    multiplied: Mapping[str, float]  # currencies and indices, by one plus this


class DebtCost:
    def __init__(
        self,
        legs: Sequence[Leg | Payments],
        plan: IssuancePlan | None,
        window: range,
        basis: Basis,
        measure: Measure,
    ) -> None:
        basis = "cash" if measure == "cash-flow" else basis
        self.existing = OutstandingDebt(legs, window, basis, measure)
        self.existing_principal = [
            principal_of(leg) for leg in legs if isinstance(leg, Leg) and leg.role != "coupons"
        ]
        self.names = list(self.existing.names)
        self.first_month = self.existing.first_month
        self.issuance = None
        if plan:
            self.issuance = Issuance(plan, self.existing_principal, window, basis, measure)
            self.names += [issue.terms.name for issue in self.issuance.issues]
            self.first_month = min(self.first_month, self.issuance.first_month)

    def costs(self, scenarios: Scenarios, shares: Shares, existing: Costs | None = None) -> Costs:
        """Pass `existing`, the cost of the existing debt, to avoid computing it again."""
        existing = existing or self.existing.costs(scenarios)
        if self.issuance is None:
            return existing
        new = self.issuance.costs(scenarios, shares)
        by_instrument = np.concatenate((existing.by_instrument, new.by_instrument))
        return Costs(existing.by_month + new.by_month, by_instrument)

    def principal(self, path: Scenarios, shares: Shares) -> list[Principal]:
        issued = self.issuance.principal(path, shares) if self.issuance else []
        return self.existing_principal + issued

    def effects(self, path: Scenarios, shares: Shares, changes: Sequence[Paths]) -> Floats:
        """The change in a single path's cost when each set of factors is replaced."""
        costs = self.costs(path.varied(changes), shares)
        totals: Floats = costs.by_month.sum(axis=0)
        effects = totals[1:] - totals[0]
        return np.where(np.abs(effects) > 1e-12 * np.abs(costs.by_instrument).sum(), effects, 0.0)


def future_shares(scenarios: Scenarios) -> Floats:
    """The share of each month of the scenarios that lies after the valuation."""
    day, months = scenarios.market.day, scenarios.first_month + np.arange(scenarios.shape[0])
    shares: Floats = np.clip(months - month_of(day) + remaining_share(day), 0.0, 1.0)
    return shares


def shocked(path: Scenarios, shock: Shock, window: range) -> Paths:
    """Only the future is shocked. Principal is revalued from its level before the shock."""
    future = future_shares(path)[:, None]
    ended = path.first_month - 1 + np.arange(path.shape[0] + 1)[:, None]
    moved = Paths({}, {}, {})
    for name, size in shock.added.items():
        moved.averages[name] = path.levels[name] + future * size
        if name in path.ends:
            moved.month_ends[name] = path.ends[name] + (ended >= month_of(path.market.day)) * size
    revalued = (ended >= window.start) & (np.vstack(([0.0], future)) > 0)
    for name, size in shock.multiplied.items():
        moved.averages[name] = path.levels[name] * (1 + future * size)
        if name in path.ends:
            moved.month_ends[name] = path.ends[name] * (1 + revalued * size)
    return moved
