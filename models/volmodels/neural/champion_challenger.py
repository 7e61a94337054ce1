"""Compares a new network (the challenger) with the one in use (the champion) on a holdout."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from volmodels.catalog import spec_class
from volmodels.evaluation.comparisons import diebold_mariano_statistic
from volmodels.model import Bar, Environment, Floats, Integers
from volmodels.neural.description import WARM_UP_BARS
from volmodels.neural.inputs import InputTable
from volmodels.neural.layers import KNOTS, OUTPUT_LIMIT
from volmodels.neural.samples import outcomes, ratio_qlike
from volmodels.neural.serving import ServedNetwork

HORIZONS = KNOTS[:3]


class ChallengerScore(msgspec.Struct, frozen=True):
    ratios: dict[int, float]  # by horizon: the challenger's QLIKE over its rival's
    gain: float  # 1 minus the geometric mean of the ratios: 0.01 is 1% better
    t_statistic: float  # Diebold and Mariano's; positive where the challenger is better
    symbols: int
    bars: int


def holdout_start(times: Sequence[Integers], holdout_bars: int) -> int:
    """The time after which bars are held out: never more than a third of the history.

    It is the same time for all series, since markets move together.
    """
    bars = min(holdout_bars, max(map(len, times)) // 3)
    return int(max(series[-bars - 1] for series in times if len(series) > bars))


def training_part(table: InputTable, time: int, gap_bars: int) -> InputTable:
    end = max(bars_through(table.times, time) - gap_bars, 0)
    return InputTable(table.times[:end], table.changes[:end], table.rows[:end], table.scales[:end])


def bars_through(times: Integers, time: int) -> int:
    return int(np.searchsorted(times, time, side="right"))


def network_forecasts(network: ServedNetwork, table: InputTable, after: int) -> Floats:
    """(bar, horizon) for the bars that end after `after`, by the code that serves them live."""
    first = bars_through(table.times, after)
    start = max(first - WARM_UP_BARS, 0)
    outputs = network.run(table.rows[start:], network.new_memory())[first - start :]
    outputs = outputs[:, : len(HORIZONS)].clip(-OUTPUT_LIMIT, OUTPUT_LIMIT)
    scales = table.scales[first:]
    forecasts: Floats = np.outer(np.where(scales > 0, scales, np.nan), HORIZONS) * np.exp(outputs)
    return forecasts


def model_forecasts(kind: str, bar_size: str, bars: Sequence[Bar], after: int) -> Floats:
    """As `network_forecasts`, for a kind of model with its default settings."""
    model = spec_class(kind)().build(Environment(name=kind, seed=0, bar=bar_size))
    forecasts = []
    for bar in bars:
        model.update(bar)
        if bar.time > after:
            forecast = model.forecast(HORIZONS)
            forecasts.append(np.full(len(HORIZONS), np.nan) if forecast is None else forecast)
    return np.reshape(forecasts, (-1, len(HORIZONS)))


def compare(
    tables: Sequence[InputTable], challenger: Sequence[Floats], rival: Sequence[Floats]
) -> ChallengerScore | None:
    """The forecasts are for each table's last bars. None where no series can be scored."""
    log_ratios, times, differences = [], [], []
    for table, ours, theirs in zip(tables, challenger, rival, strict=True):
        first = len(table.times) - len(ours)
        realized = outcomes(table.changes[first:], HORIZONS)
        losses = ratio_qlike(realized / np.stack([ours, theirs]))  # (model, bar, horizon)
        scored = np.isfinite(losses).all(axis=0)
        if scored.sum(axis=0).min() < 10:
            continue
        losses = np.where(scored, losses, 0)
        totals = losses.sum(axis=1) + 1e-12
        log_ratios.append(np.log(totals[0] / totals[1]))
        times.append(table.times[first:])
        differences.append(((losses[1] - losses[0]) / totals.mean(axis=0)).sum(axis=1))
    if not times:
        return None
    by_horizon, bars = np.mean(log_ratios, axis=0), max(map(len, times))
    return ChallengerScore(
        ratios=dict(zip(HORIZONS.tolist(), np.exp(by_horizon).tolist(), strict=True)),
        gain=-math.expm1(by_horizon.mean()),
        t_statistic=_t_statistic(np.concatenate(times), np.concatenate(differences), bars),
        symbols=len(times),
        bars=bars,
    )


def _t_statistic(times: Integers, differences: Floats, periods: int) -> float:
    """Series are correlated, so their loss differences are first summed within each period."""
    distinct, position = np.unique(times, return_inverse=True)
    sums = np.bincount(position * periods // len(distinct), differences).astype(float)
    horizon = int(HORIZONS[-1])
    return diebold_mariano_statistic(sums, horizon, lags=horizon - 1)
