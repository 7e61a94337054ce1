"""The cheapest issuance shares for a bound on the tail mean of the cost.

Rockafellar and Uryasev (2000) write a tail mean as min over z of z + E[(cost - z)⁺]/(1 - level).
That makes a linear programme of any cost that is linear in the shares. Ours is not quite linear,
since short issues are refinanced by the same shares. So the programme is solved several times,
each time on the cost's tangent at the last solution, and with a smaller step allowed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from volmodels.debt.cost import DebtCost
from volmodels.debt.months import DAYS_A_YEAR, first_day, first_days
from volmodels.debt.plan import ShareLimits, Shares
from volmodels.debt.profile import profile
from volmodels.debt.risk_measures import car_rank
from volmodels.debt.rollover import Rollover
from volmodels.debt.scenarios import Scenarios
from volmodels.errors import DataError
from volmodels.model import Floats

_STEP_SHRINKAGE = 0.6
_MIN_STEP = 1e-3
# Limits are penalties, so that every linear programme has a solution. Maturity comes first.
_TAIL_PENALTY, _MATURITY_PENALTY = 1e3, 1e6
_TIE_BREAK = 1e-4  # the weight of the other objective
_MATURITY_TOLERANCE_YEARS = 0.01
_PATHS_NEAR_CAR = 100  # on each side; the other paths are taken to stay in the tail, or out of it


class Solution(NamedTuple):
    shares: Floats  # (periods, issues)
    expected: float
    tail_mean: float


class _Tangent(NamedTuple):
    costs: Floats  # by path
    slopes: Floats  # (shares, paths)
    maturity: float
    maturity_slopes: Floats


class ShareOptimizer:
    def __init__(
        self, cost: DebtCost, scenarios: Scenarios, window: range, level: float, limits: ShareLimits
    ) -> None:
        assert cost.issuance
        issuance, path, self._limits = cost.issuance, scenarios.mean(), limits
        years = range(window.start // 12, window[-1] // 12 + 1)
        self._starts = tuple(12 * year for year in (years if limits.by_year else years[:1]))
        self._periods = np.clip(issuance.months // 12 - years[0], 0, len(self._starts) - 1)
        self._existing = cost.existing.costs(scenarios).by_month.sum(axis=0)
        self._rollover, self._unit_costs = (
            issuance.rollover(scenarios),
            issuance.unit_costs(scenarios),
        )
        self._rank = car_rank(len(self._existing), level)

        # On the mean path: the debt at the end, and that debt times its years to maturity.
        self._central = issuance.rollover(path)
        left = profile(cost.existing_principal, path, window.stop)
        self._debt = (
            left.outstanding * np.array([1, left.average_maturity_years]) if left else np.zeros(2)
        )
        due = first_days(issuance.months + np.array(self._central.lives)[:, None])
        left_years = np.maximum(due - first_day(window.stop), 0)[..., None] / DAYS_A_YEAR
        owed = np.array([value[-1] / value for value in self._central.values]) * (left_years > 0)
        self._unit_debt = np.concatenate((owed, owed * left_years), axis=2)

    def shares(self, solution: Solution) -> Shares:
        rows = np.round(solution.shares, 4)
        rows[np.arange(len(rows)), rows.argmax(axis=1)] += 1 - rows.sum(axis=1)
        return Shares(tuple(map(tuple, (np.round(rows, 4) + 0.0).tolist())), self._starts)

    def cheapest(
        self, max_tail_mean: float | None = None, near: Solution | None = None
    ) -> Solution:
        """If the bound cannot be met, the result is the strategy that comes closest."""
        return self._solve((1.0, _TIE_BREAK), max_tail_mean, near)

    def safest(self) -> Solution:
        return self._solve((_TIE_BREAK, 1.0), None, None)

    def _solve(
        self, weights: tuple[float, float], bound: float | None, near: Solution | None
    ) -> Solution:
        low, high = np.array(self._limits.lowest), np.array(self._limits.highest)
        middle = low + (high - low) * (1 - low.sum()) / max((high - low).sum(), 1e-12)
        shares = near.shares if near else np.tile(middle, (len(self._starts), 1))
        allowed, tangent = 0.3 if near else 1.0, self._tangent(shares)
        while allowed > _MIN_STEP:
            room = np.maximum(low - shares, -allowed), np.minimum(high - shares, allowed)
            step = self._step(tangent, room, weights, bound)
            shares = np.clip(shares + step, low, high)
            tangent = self._tangent(shares)
            if np.abs(step).max() < _MIN_STEP / 10:
                break
            allowed *= _STEP_SHRINKAGE
        for sign, limit in self._maturity_limits():
            if sign * (tangent.maturity - limit) > _MATURITY_TOLERANCE_YEARS:
                raise DataError(
                    f"no shares within the limits give an average maturity of {limit:g} years: "
                    f"the closest is {tangent.maturity:.2f}."
                )
        tail = np.sort(tangent.costs)[self._rank + 1 :]
        return Solution(shares, float(tangent.costs.mean()), float(tail.mean()))

    def _tangent(self, shares: Floats) -> _Tangent:
        costs, slopes = self._total(self._rollover, shares, self._unit_costs)
        totals, debt_slopes = self._total(self._central, shares, self._unit_debt)
        debt, debt_years = self._debt + totals
        debt = debt or np.inf
        maturity_slopes = debt_slopes @ [-debt_years / debt, 1] / debt
        return _Tangent(self._existing + costs, slopes, debt_years / debt, maturity_slopes)

    def _total(self, rollover: Rollover, shares: Floats, amounts: Floats) -> tuple[Floats, Floats]:
        """The sum of `amounts` over all sales, and its derivative by each share."""
        monthly = shares[self._periods].T
        raised = rollover.raised(monthly)
        slopes = np.zeros((*shares.shape, amounts.shape[2]))
        for month, derivative in rollover.sensitivities(monthly, raised, amounts):
            slopes[self._periods[month]] += derivative
        total = (np.einsum("im,imp->mp", monthly, amounts) * raised).sum(axis=0)
        return total, slopes.reshape(shares.size, -1)

    def _maturity_limits(self) -> list[tuple[int, float]]:
        limits = (-1, self._limits.min_maturity_years), (1, self._limits.max_maturity_years)
        return [(sign, limit) for sign, limit in limits if limit is not None]

    def _step(
        self,
        tangent: _Tangent,
        room: tuple[Floats, Floats],
        weights: tuple[float, float],
        bound: float | None,
    ) -> Floats:
        """The variables: the step, z, the excess of each path near the CaR, and three slacks."""
        (periods, issues), size = room[0].shape, room[0].size
        scale = float(np.abs(tangent.slopes).mean()) or 1.0
        order = np.argsort(tangent.costs)
        car, first = tangent.costs[order[self._rank]], self._rank + 1
        near = order[max(first - _PATHS_NEAR_CAR, 0) : first + _PATHS_NEAR_CAR]
        deep, in_tail = order[first + _PATHS_NEAR_CAR :], len(order) - first
        costs, slopes = (tangent.costs - car) / scale, tangent.slopes / scale

        def row(step: Floats, z: float = 0.0, excess: float = 0.0) -> Floats:
            return np.concatenate((step, [z], np.full(len(near), excess), np.zeros(3)))

        tail = row(slopes[:, deep].sum(axis=1), in_tail - len(deep), 1.0) / in_tail
        objective = weights[0] * row(slopes.mean(axis=1)) + weights[1] * tail
        objective[-3:] = _TAIL_PENALTY, _MATURITY_PENALTY, _MATURITY_PENALTY
        limits, ceilings = np.zeros((3, len(tail))), np.zeros(3)
        if bound is not None:
            limits[0], ceilings[0] = tail, (bound - car) / scale - costs[deep].sum() / in_tail
        for number, (sign, limit) in enumerate(self._maturity_limits(), 1):
            limits[number] = row(sign * tangent.maturity_slopes)
            ceilings[number] = sign * (limit - tangent.maturity)
        limits[:, -3:] = -np.eye(3)
        ones = np.ones((len(near), 1))
        excesses = sparse.hstack((slopes[:, near].T, -ones, -sparse.eye(len(near), len(near) + 3)))
        sums = np.pad(np.kron(np.eye(periods), np.ones(issues)), ((0, 0), (0, len(near) + 4)))
        result = linprog(
            objective,
            A_ub=sparse.vstack((excesses, limits)),
            b_ub=np.concatenate((-costs[near], ceilings)),
            A_eq=sums,
            b_eq=np.zeros(periods),
            bounds=[*zip(room[0].flat, room[1].flat, strict=True), (None, None)]
            + [(0, None)] * (len(near) + 3),
            method="highs",
        )
        if not result.success:
            raise DataError(f"the search for a strategy failed: {result.message}")
        step: Floats = result.x[:size].reshape(periods, issues)
        return step
