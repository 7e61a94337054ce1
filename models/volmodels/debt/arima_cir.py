"""The scenarios of García Castillo (2019): ARIMA for currencies and indices, CIR for rates.

Both describe monthly averages. The source scales its shocks by σ² and gives every factor the same
shock. Here they are scaled by σ, and correlated as the residuals are.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from volmodels.debt import arima, cir
from volmodels.debt.correlation import shrunk_correlation
from volmodels.debt.market import MarketData, RiskFactor
from volmodels.debt.months import remaining_share
from volmodels.debt.scenarios import (
    Paths,
    Simulation,
    align_with_sample,
    observed_values,
    this_month,
)
from volmodels.errors import DataError
from volmodels.model import Floats

_MIN_PRICE = 0.01  # of today's: an ARIMA on levels can go below zero

# Maps standard normal shocks, (months ahead, paths), to levels of the same shape.
Response = Callable[[Floats], Floats]


@dataclass(frozen=True, kw_only=True)
class ArimaCirModel:
    orders: Mapping[str, arima.Order] = field(default_factory=dict)  # chosen by AIC if absent
    seasons: Mapping[str, arima.Order] = field(default_factory=dict)
    sigma_estimator: cir.SigmaEstimator = "pseudo-likelihood"

    def simulate(self, market: MarketData, simulation: Simulation, notes: list[str]) -> Paths:
        """The valuation's month stays at its average so far."""
        factors = market.factors.values()
        fitted = [self.fit(factor, simulation, notes) for factor in factors]
        cholesky = np.linalg.cholesky(shrunk_correlation(np.array([pair[1] for pair in fitted])))
        levels = np.empty((len(factors), len(simulation.months), simulation.paths))
        for row, month in enumerate(simulation.months[1:], 1):
            levels[:, row] = cholesky @ simulation.draws(month, len(factors))
        paths = Paths({}, {}, {})
        for factor, level, (response, _) in zip(factors, levels, fitted, strict=True):
            level[0] = this_month(factor)
            if len(level) > 1:
                level[1:] = response(level[1:])
            paths.averages[factor.name] = level
            if factor.kind != "rate" and factor.name in simulation.month_ends_of:
                paths.month_ends[factor.name] = _month_ends(factor, level, simulation.day)
        return paths

    def fit(
        self, factor: RiskFactor, simulation: Simulation, notes: list[str]
    ) -> tuple[Response, Floats]:
        """The factor's response to shocks, and its past shocks by month of the sample."""
        sample = simulation.sample(factor.averages)
        values = observed_values(factor.name, sample, arima.MIN_VALUES)
        if not np.ptp(values) > 1e-12 * abs(values[0]):
            return lambda shocks: np.full_like(shocks, factor.value), np.zeros(len(sample))
        try:
            if factor.kind == "rate":
                response, innovations = self._rate(factor, values, notes)
            else:
                response, innovations = self._price(factor, values, simulation, notes)
        except DataError as error:
            raise DataError(f"{factor.name}: {error}") from error
        return response, align_with_sample(innovations, sample)

    def _rate(self, factor: RiskFactor, rates: Floats, notes: list[str]) -> tuple[Response, Floats]:
        start = this_month(factor)
        fit = cir.fit_cir(rates, 1 / 12, cir.shift_for(np.append(rates, start)))
        model = fit.using(self.sigma_estimator)
        if warning := cir.drift_warning(model, rates):
            notes.append(f"{factor.name}: {warning}; it is simulated without drift.")
            model = model.reverting(0.0, 0.0)

        def response(shocks: Floats) -> Floats:
            levels, rate = np.empty_like(shocks), np.array([start])
            for row, shock in enumerate(shocks):
                levels[row] = rate = model.step(rate, 1 / 12, shock)
            return levels

        return response, fit.innovations

    def _price(
        self, factor: RiskFactor, prices: Floats, simulation: Simulation, notes: list[str]
    ) -> tuple[Response, Floats]:
        order, season = self.orders.get(factor.name), self.seasons.get(factor.name)
        fit, remarks = checked_fit(prices.tobytes(), order, season)
        notes.extend(f"{factor.name}: {remark}" for remark in remarks)
        beyond_sample = remaining_share(simulation.day) or np.isnan(factor.averages[-1])
        latest = this_month(factor) if beyond_sample else None

        def response(shocks: Floats) -> Floats:
            means, impulse = fit.forecast(len(shocks), latest)
            delays = np.subtract.outer(np.arange(len(shocks)), np.arange(len(shocks)))
            levels: Floats = means[:, None] + np.tril(impulse[delays]) @ shocks
            return np.maximum(levels, _MIN_PRICE * factor.value)

        return response, fit.innovations


def _month_ends(factor: RiskFactor, averages: Floats, day: int) -> Floats:
    """The model has only averages: a month ends halfway between its own and the next."""
    ends = (averages + np.vstack((averages[1:], averages[-1:]))) / 2
    if not remaining_share(day):
        ends[0] = factor.value
    return ends


@lru_cache(maxsize=64)  # the sample changes once a month, and a stream revalues every day
def checked_fit(
    prices: bytes, order: arima.Order | None, seasonal: arima.Order | None
) -> tuple[arima.ArimaFit, list[str]]:
    """The fit to the array whose bytes are `prices`, and notes on its quality."""
    values = np.frombuffer(prices)
    season = arima.Season(seasonal) if seasonal else None
    if order:
        fit, remarks = arima.fit_arima(values, order, season), []
    else:
        fit = arima.rank_orders(values, arima.differences_needed(values), season)[0]
        remarks = [f"ARIMA{fit.order} has the lowest AIC."]
    if not fit.converged:
        remarks.append(f"the estimation of ARIMA{fit.order} did not converge.")
    if failed := [test.name for test in fit.residual_tests() if test.p_value < 0.01]:
        remarks.append(f"the residuals of ARIMA{fit.order} fail at 1%: {'; '.join(failed)}.")
    return fit, remarks
