"""The cheapest issuance strategy for a bound on the tail mean, and the frontier of all bounds."""

import math
from dataclasses import replace

import numpy as np
from msgspec.structs import asdict

from volmodels.debt.months import year_of
from volmodels.debt.optimizer import ShareOptimizer, Solution
from volmodels.debt.risk_measures import risk_measures
from volstream.engine.car.figures import money
from volstream.engine.car.valuation import Valuation
from volstream.portfolios.results import FoundStrategy, Optimization
from volstream.portfolios.strategies import OWN_STRATEGY

_FRONTIER_POINTS = 7
_MAX_SEARCH_SIZE = 2_500_000  # of issues by months by paths
_MIN_TAIL_PATHS = 100


def optimize(valuation: Valuation, max_tail_mean: float | None = None) -> Optimization:
    """Without a bound, here or in the portfolio, the bound is the plan's own tail mean."""
    portfolio, simulation = valuation.portfolio, valuation.simulation
    issuance = simulation.model.issuance
    assert issuance, "the portfolio has no plan"
    paths = _MAX_SEARCH_SIZE // (len(issuance.issues) * len(issuance.months))
    paths = min(portfolio.paths, max(paths, math.ceil(_MIN_TAIL_PATHS / (1 - portfolio.level))))
    scenarios = valuation.scenarios.select(np.arange(paths))
    optimizer = ShareOptimizer(
        simulation.model, scenarios, valuation.window, portfolio.level, portfolio.share_limits
    )
    own = risk_measures(simulation.totals[:paths], portfolio.level).tail_mean
    bound = next(x for x in (max_tail_mean, portfolio.max_tail_mean, own) if x is not None)

    frontier = _frontier(optimizer)
    is_feasible = bound >= frontier[0].tail_mean - 1e-9 * abs(bound)
    best = frontier[-1] if bound >= frontier[-1].tail_mean else frontier[0]
    if frontier[0].tail_mean < bound < frontier[-1].tail_mean:
        best = optimizer.cheapest(
            bound, min(frontier, key=lambda each: abs(each.tail_mean - bound))
        )
    solutions = {"best": best} | {f"frontier {n}": each for n, each in enumerate(frontier, 1)}

    shares = {name: optimizer.shares(solution) for name, solution in solutions.items()}
    found = {f"/{name}": portfolio.strategy._replace(shares=each) for name, each in shares.items()}
    given = portfolio.strategies or {OWN_STRATEGY: portfolio.strategy}
    fresh = replace(portfolio, seed=portfolio.seed + 1, strategies={**found, **given})
    costs = Valuation(fresh, valuation.closes, valuation.day).strategies()
    names = [issue.terms.name for issue in issuance.issues]
    results = []
    for cost, (name, solution) in zip(costs, solutions.items(), strict=False):
        rows, years = shares[name].rows, list(map(year_of, shares[name].first_months))
        by_issue: dict[str, float | dict[int, float]] = {
            issue: dict(zip(years, column, strict=True)) if len(rows) > 1 else column[0]
            for issue, column in zip(names, zip(*rows, strict=True), strict=True)
        }
        fields = asdict(cost)
        fields.update(name=name, search_tail_mean=money(solution.tail_mean))
        results.append(FoundStrategy(**fields, shares=by_issue))
    return Optimization(money(bound), is_feasible, results[0], results[1:], costs[len(found) :])


def _frontier(optimizer: ShareOptimizer) -> list[Solution]:
    """From the safest strategy to the cheapest. One strategy can be both."""
    safest, cheapest = optimizer.safest(), optimizer.cheapest()
    if cheapest.tail_mean <= safest.tail_mean or cheapest.expected >= safest.expected:
        return [min(cheapest, safest, key=lambda each: each.tail_mean)]
    points = [safest]
    # The frontier bends most near its safe end, so the points are closer there.
    for share in np.linspace(0, 1, _FRONTIER_POINTS)[1:-1] ** 2:
        bound = safest.tail_mean + share * (cheapest.tail_mean - safest.tail_mean)
        points.append(optimizer.cheapest(bound, points[-1]))
    return [*points, cheapest]
