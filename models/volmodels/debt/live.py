"""The live scenarios: all factors in one simulation, starting from today's volatility.

The simulation steps from month-end to month-end, and draws each month's average from a Brownian
bridge. The valuation's own month blends its average so far with that of the days that remain, so
no figure jumps as a month ends.
"""

import math
from dataclasses import dataclass

import numpy as np

from volmodels.debt.correlation import shrunk_correlation
from volmodels.debt.market import MarketData, RiskFactor
from volmodels.debt.months import remaining_share
from volmodels.debt.price_processes import CurrencyProcess, IndexProcess
from volmodels.debt.process import Process, Shocks, Steps
from volmodels.debt.rate_process import RateProcess, curve_of_one_rate
from volmodels.debt.scenarios import Paths, Simulation, this_month
from volmodels.model import Floats

_PARAMETER_STREAM = 2**31  # no month has this number


@dataclass(frozen=True, kw_only=True)
class LiveModel:
    tail_degrees: float = 6.0  # of Student's t for a month's shocks; infinite for normal ones

    def simulate(self, market: MarketData, simulation: Simulation, notes: list[str]) -> Paths:
        months, remaining = simulation.months, remaining_share(simulation.day)
        steps = Steps(np.array([remaining] + [1.0] * (len(months) - 1)))
        processes = self._processes(market, simulation, steps)
        factors = [factor for each in processes for factor in each.factors]
        averages, ends = self._run(processes, simulation)

        paths = Paths({}, {}, {})
        for factor, average, end in zip(factors, averages, ends, strict=True):
            _follow_forwards(factor, average, steps.middles, months.start, remaining)
            average[0] = this_month(factor) + remaining * (average[0] - this_month(factor))
            paths.averages[factor.name] = average
            if end is not None:
                _follow_forwards(factor, end, steps.ends, months.start, remaining)
                paths.month_ends[factor.name] = end
        for process in processes:
            if isinstance(process, RateProcess):
                unshifted = [each.name for each in process.factors if not each.forwards]
                paths.lower_bounds.update(dict.fromkeys(unshifted, process.lower_bound))
        return paths

    def _run(
        self, processes: list[Process], simulation: Simulation
    ) -> tuple[Floats, list[Floats | None]]:
        """Each factor's averages and, where they are needed, its month-ends: (months, paths)."""
        innovations = np.vstack([each.innovations for each in processes])
        cholesky, count = np.linalg.cholesky(shrunk_correlation(innovations)), len(innovations)
        shock_rows = _slices([len(each.innovations) for each in processes])
        factor_rows = _slices([len(each.factors) for each in processes])
        errors = cholesky @ simulation.draws(_PARAMETER_STREAM, count)
        for process, rows in zip(processes, shock_rows, strict=True):
            process.start(errors[rows])

        factors = [factor for each in processes for factor in each.factors]
        averages = np.empty((len(factors), len(simulation.months), simulation.paths))
        shape = averages.shape[1:]
        ends = [np.empty(shape) if _needs_ends(each, simulation) else None for each in factors]
        end = np.repeat([[factor.value] for factor in factors], simulation.paths, axis=1)
        average = end.copy()
        for row, month in enumerate(simulation.months):
            if row or remaining_share(simulation.day):
                moves = cholesky @ simulation.draws(month, count, self.tail_degrees)
                # Another path's shocks are independent of this path's, and cost no new draws.
                bridges = np.roll(moves, 1, axis=1)
                bridges *= math.sqrt(1 / 12)
                for process, rows, own in zip(processes, shock_rows, factor_rows, strict=True):
                    shocks = Shocks(moves[rows], bridges[rows])
                    process.step(row, shocks, average[own], end[own])
            for number, (factor, kept) in enumerate(zip(factors, ends, strict=True)):
                averages[number, row] = (end if factor.is_monthly and row else average)[number]
                if kept is not None:
                    kept[row] = end[number]
        return averages, ends

    def _processes(self, market: MarketData, simulation: Simulation, steps: Steps) -> list[Process]:
        processes: list[Process] = []
        tenors: dict[str, list[RiskFactor]] = {}
        for factor in market.factors.values():
            if factor.tenor_of:
                tenors.setdefault(factor.tenor_of[0], []).append(factor)
            elif factor.kind == "rate":
                curve = curve_of_one_rate(factor)
                processes.append(RateProcess(curve, [factor], simulation, steps))
            elif factor.kind == "index":
                processes.append(IndexProcess(factor, simulation, steps))
            else:
                carry = np.ones(len(steps.ends))
                if market.has_carry(factor.name):
                    carry = market.carry(factor.name, market.day, steps.ends / 12)
                skewed = math.isfinite(self.tail_degrees)
                processes.append(CurrencyProcess(factor, simulation, steps, carry, skewed))
        for currency, factors in tenors.items():
            processes.append(RateProcess(market.curves[currency], factors, simulation, steps))
        return processes


def _needs_ends(factor: RiskFactor, simulation: Simulation) -> bool:
    """A monthly rate has one value a month, which is used for every fixing in it."""
    return factor.name in simulation.month_ends_of and not (
        factor.is_monthly and factor.kind == "rate"
    )


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def _follow_forwards(
    factor: RiskFactor, level: Floats, times: Floats, now: int, remaining: float
) -> None:
    """Shifts the mean path to the line from today's level through the future forwards."""
    ahead = sorted(month for month in factor.forwards if month > now)
    if not ahead:
        return
    middles = [0.0, *(remaining + month - now - 0.5 for month in ahead)]
    expected = np.interp(times, middles, [factor.value, *(factor.forwards[m] for m in ahead)])
    if factor.kind == "rate":
        level += (expected - level.mean(axis=1))[:, None]
    else:
        level *= (expected / level.mean(axis=1))[:, None]
