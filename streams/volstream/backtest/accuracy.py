"""How near each model's volatility came to what followed."""

from dataclasses import dataclass

import numpy as np

from volmodels.evaluation.comparisons import diebold_mariano, model_confidence_set, wilcoxon
from volmodels.evaluation.losses import qlike, volatility_errors
from volmodels.evaluation.targets import (
    forward_sum,
    historical_variance,
    median_next_volatility,
    trailing_volatility,
)
from volmodels.model import Floats, Integers
from volstream.backtest.record import COMBINED, NAIVE, Mask, Record
from volstream.backtest.results import HorizonScore, ModelScore, TrailingScore

NAIVE_WINDOW = 22


@dataclass(frozen=True)
class Contest:
    """The models that are compared on one series, and the rows where all of them forecast."""

    record: Record
    models: list[str]  # without the naive forecast
    rows: Mask

    def variances(self, horizon: int) -> dict[str, Floats]:
        """For every row of the record, by model."""
        record, column = self.record, self.record.horizons.index(horizon)
        naive = horizon * historical_variance(record.returns, max(NAIVE_WINDOW, horizon))
        published = {name: record.volatilities[name][:, column] ** 2 for name in self.models}
        return published | {NAIVE: naive}

    def outcomes(self, horizon: int) -> tuple[Integers, Floats]:
        """The rows that are scored, and the sum of the squared returns after each."""
        outcomes = forward_sum(self.record.returns**2, horizon)
        rows = np.flatnonzero(self.rows & (outcomes > 0))  # the QLIKE of zero is infinite
        return rows, outcomes[rows]

    def losses(self, horizon: int) -> dict[str, Floats]:
        rows, outcomes = self.outcomes(horizon)
        return {name: qlike(outcomes, x[rows]) for name, x in self.variances(horizon).items()}


def contest_of(record: Record, wanted: Mask, benchmark: str) -> Contest:
    """A model that misses many bars is left out, or it would cut short the record of the rest.

    Where the user chose a start it may miss a tenth of them; else the others wait for up to half.
    """
    least_share = 0.5 if wanted.all() else 0.9
    rows = wanted & (np.cumsum(record.returns**2) > 0)  # before any move, naive says zero
    forecast = {name: rows & (x > 0).all(axis=1) for name, x in record.volatilities.items()}
    models = [
        name
        for name, has in forecast.items()
        if name == benchmark or has.sum() >= least_share * forecast[COMBINED].sum()
    ]
    rows &= benchmark in (*models, NAIVE) and COMBINED in models
    for name in models:
        rows &= forecast[name]
    return Contest(record, models, rows)


def score_horizon(contest: Contest, horizon: int, benchmark: str) -> HorizonScore | None:
    rows, outcomes = contest.outcomes(horizon)
    if not len(rows):
        return None
    losses, variances = contest.losses(horizon), contest.variances(horizon)
    rival = losses[benchmark]
    confidence = model_confidence_set(np.column_stack(list(losses.values())), horizon)
    models = {
        name: ModelScore(
            qlike=float(loss.mean()),
            ratio=float(loss.mean() / rival.mean()) if min(loss.mean(), rival.mean()) > 0 else None,
            errors=volatility_errors(np.sqrt(outcomes), np.sqrt(variances[name][rows])),
            diebold_mariano=diebold_mariano(loss, rival, horizon),
            wilcoxon=wilcoxon(loss, rival, horizon),
            confidence_set_p_value=None if confidence is None else float(confidence[position]),
        )
        for position, (name, loss) in enumerate(losses.items())
    }
    times = contest.record.times
    return HorizonScore(horizon, len(rows), times[rows[0]], times[rows[-1]], models)


def score_trailing(contest: Contest, window: int) -> TrailingScore | None:
    """The target of Alcántar (2019) and Quintero (2019), most of which is known in advance."""
    returns = contest.record.returns
    trailing = trailing_volatility(returns, window)
    rows = np.flatnonzero(contest.rows[:-1] & np.isfinite(trailing[:-1]))
    target = trailing[rows + 1]
    if not target.any():
        return None
    variances = {name: np.where(contest.rows, x, 1) for name, x in contest.variances(1).items()}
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
