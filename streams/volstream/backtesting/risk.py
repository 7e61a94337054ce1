"""Coverage tests of the published VaR and ES."""

import numpy as np

from volmodels.evaluation import coverage
from volmodels.evaluation.losses import quantile_loss
from volmodels.evaluation.targets import forward_sum
from volmodels.model import Floats, Integers
from volstream.backtesting.history import Mask, RiskHistory
from volstream.backtesting.results import RiskScore


def var_outcomes(
    history: RiskHistory, in_period: Mask, level: float, horizon: int
) -> tuple[Integers, Floats]:
    """The rows with a VaR whose outcomes do not overlap, and the price change after each."""
    returns = forward_sum(history.changes, horizon)
    has_both = np.isfinite(returns) & np.isfinite(history.figures[level, horizon][:, 0])
    rows = np.flatnonzero(in_period & has_both)[::horizon]
    return rows, returns[rows]


def score_risks(history: RiskHistory, start: int | None) -> list[RiskScore]:
    scores, in_period = [], history.since(start)
    for (level, horizon), figures in history.figures.items():
        rows, returns = var_outcomes(history, in_period, level, horizon)
        if len(rows):
            scores.append(_score(level, horizon, "long", -returns, figures[rows, :2]))
            scores.append(_score(level, horizon, "short", returns, figures[rows, 2:]))
    return scores


def _score(level: float, horizon: int, side: str, losses: Floats, figures: Floats) -> RiskScore:
    value_at_risk, expected_shortfall = figures.T
    breaches = losses > value_at_risk
    return RiskScore(
        level=level,
        horizon=horizon,
        side=side,
        outcomes=len(losses),
        breaches=int(breaches.sum()),
        breach_rate=float(breaches.mean()),
        kupiec=coverage.kupiec(breaches, level),
        independence=coverage.independence(breaches),
        conditional_coverage=coverage.conditional_coverage(breaches, level),
        shortfall=coverage.shortfall(losses, value_at_risk, expected_shortfall),
        traffic_light=coverage.traffic_light(breaches[-coverage.BASEL_WINDOW :], level),
        quantile_loss=float(quantile_loss(losses, value_at_risk, level).mean()),
    )
