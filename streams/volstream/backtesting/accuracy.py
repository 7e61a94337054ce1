"""Accuracy scores: each model's forecasts against the returns that followed."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volmodels.evaluation.comparisons import diebold_mariano, model_confidence_set, wilcoxon
from volmodels.evaluation.losses import qlike, volatility_errors
from volmodels.evaluation.targets import (
    forward_sum,
    historical_variance,
    median_next_volatility,
    trailing_volatility,
)
from volmodels.model import Floats, Integers
from volstream.backtesting.history import COMBINED, NAIVE, ForecastHistory, Mask
from volstream.backtesting.results import DecisiveReturn, HorizonScore, ModelScore, TrailingScore
from volstream.backtesting.robustness import OUTLIER_DEVIATIONS, decisive_outlier, median_ratio

NAIVE_WINDOW = 22


@dataclass(frozen=True)
class Comparison:
    """The models that are compared on one series, and the rows where all of them forecast."""

    history: ForecastHistory
    models: list[str]  # without the naive forecast
    rows: Mask

    def variances(self, horizon: int) -> dict[str, Floats]:
        """By model, for every row of the history."""
        history, column = self.history, self.history.horizons.index(horizon)
        naive = horizon * historical_variance(history.returns, max(NAIVE_WINDOW, horizon))
        published = {name: history.volatilities[name][:, column] ** 2 for name in self.models}
        return published | {NAIVE: naive}

    def outcomes(self, horizon: int) -> tuple[Integers, Floats]:
        """The rows that are scored, and the sum of the squared returns after each."""
        outcomes = forward_sum(self.history.returns**2, horizon)
        rows = np.flatnonzero(self.rows & (outcomes > 0))  # the QLIKE of zero is infinite
        return rows, outcomes[rows]

    def losses(self, horizon: int) -> dict[str, Floats]:
        rows, outcomes = self.outcomes(horizon)
        return {name: qlike(outcomes, x[rows]) for name, x in self.variances(horizon).items()}

    def outliers(self, benchmark: str, horizon: int) -> dict[str, Integers]:
        """By model, the rows whose return was far outside its forecast or the benchmark's.

        A return that shares an outcome with a larger one is not listed: the loss is due to that.
        """
        variances, squares = self.variances(1), self.history.returns**2
        nearby = sliding_window_view(np.pad(squares, horizon - 1), 2 * horizon - 1).max(axis=1)
        limits = np.where(squares == nearby, squares / OUTLIER_DEVIATIONS**2, 0)[1:]
        return {
            name: 1 + np.flatnonzero(np.fmin(own, variances[benchmark])[:-1] < limits)
            for name, own in variances.items()
        }


def build_comparison(history: ForecastHistory, in_period: Mask, benchmark: str) -> Comparison:
    """Leaves out a model that misses many bars, because it would shorten the sample for all.

    With a start date a model may miss a tenth of the bars; without one, half.
    """
    min_share = 0.5 if in_period.all() else 0.9
    # The naive forecast is zero until the first move.
    rows = in_period & (np.cumsum(history.returns**2) > 0)
    forecast = {name: rows & (x > 0).all(axis=1) for name, x in history.volatilities.items()}
    models = [
        name
        for name, has in forecast.items()
        if name == benchmark or has.sum() >= min_share * forecast[COMBINED].sum()
    ]
    rows &= benchmark in (*models, NAIVE) and COMBINED in models
    for name in models:
        rows &= forecast[name]
    return Comparison(history, models, rows)


def score_horizon(comparison: Comparison, horizon: int, benchmark: str) -> HorizonScore | None:
    rows, outcomes = comparison.outcomes(horizon)
    if not len(rows):
        return None
    losses, variances = comparison.losses(horizon), comparison.variances(horizon)
    benchmark_loss = losses[benchmark]
    baseline = benchmark_loss.mean()
    confidence = model_confidence_set(np.column_stack(list(losses.values())), horizon)
    history, outliers = comparison.history, comparison.outliers(benchmark, horizon)

    def decisive(name: str) -> DecisiveReturn | None:
        found = decisive_outlier(losses[name], benchmark_loss, rows, outliers[name], horizon)
        if found is None:
            return None
        row, ratio = found
        return DecisiveReturn(history.return_times[row], float(history.returns[row]), ratio)

    models = {
        name: ModelScore(
            qlike=float(loss.mean()),
            ratio=float(loss.mean() / baseline) if min(loss.mean(), baseline) > 0 else None,
            median_ratio=median_ratio(loss, benchmark_loss),
            decisive=decisive(name),
            errors=volatility_errors(np.sqrt(outcomes), np.sqrt(variances[name][rows])),
            diebold_mariano=diebold_mariano(loss, benchmark_loss, horizon),
            wilcoxon=wilcoxon(loss, benchmark_loss, horizon),
            confidence_set_p_value=None if confidence is None else float(confidence[position]),
        )
        for position, (name, loss) in enumerate(losses.items())
    }
    return HorizonScore(horizon, len(rows), history.times[rows[0]], history.times[rows[-1]], models)


def score_trailing(comparison: Comparison, window: int) -> TrailingScore | None:
    """The target of Alcántar (2019) and Quintero (2019), most of which is known in advance."""
    returns = comparison.history.returns
    trailing = trailing_volatility(returns, window)
    rows = np.flatnonzero(comparison.rows[:-1] & np.isfinite(trailing[:-1]))
    target = trailing[rows + 1]
    if not target.any():
        return None
    variances = {
        name: np.where(comparison.rows, x, 1) for name, x in comparison.variances(1).items()
    }
    return TrailingScore(
        window=window,
        outcomes=len(rows),
        last_value=volatility_errors(target, trailing[rows]),
        forecast={n: volatility_errors(target, np.sqrt(x[rows])) for n, x in variances.items()},
        known_returns_plus={
            name: volatility_errors(target, median_next_volatility(returns, x, window)[rows])
            for name, x in variances.items()
        },
    )
