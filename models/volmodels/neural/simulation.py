"""Simulated markets, which add the variety that the few real training series lack.

Each series draws its own properties: memory at several speeds, feedback from returns and trends,
leverage of either sign, fat tails, jumps, quarterly results, changes of regime, a weekly pattern,
and whether it comes with a range or a realized variance.
"""

import math

import numpy as np
from scipy.signal import lfilter

from volmodels.measures import parkinson_variance
from volmodels.model import Bar, Floats, Integers
from volmodels.neural.seasons import DAY, YEAR_DAYS, YEAR_END_DAYS

_STEPS = 39  # within a bar
_MEMORIES = np.array([2.5, 12.0, 60.0, 400.0])  # bars, of the factors of log volatility


def simulate(series: int, bars: int, seed: int) -> list[list[Bar]]:
    random = np.random.default_rng(seed)
    return [_series(bars, random) for _ in range(series)]


def _series(bars: int, random: np.random.Generator) -> list[Bar]:
    uniform = random.uniform
    all_week = uniform() < 0.2
    days = np.arange(2 * bars) + random.integers(365)
    days = days[all_week | (days % 7 < 5)][:bars]

    # The path within each bar at unit variance, and the move while the market is closed.
    overnight_share = 0.0 if all_week or uniform() < 0.4 else uniform(0.1, 0.4)
    moves = random.normal(size=(bars, _STEPS)) * math.sqrt((1 - overnight_share) / _STEPS)
    moves *= np.exp(random.normal(-0.16, 0.4, moves.shape))
    transient = uniform(0.05, 0.3)  # volatility that lasts for one bar only
    moves *= np.exp(random.normal(-(transient**2), transient, (bars, 1)))
    overnight = random.standard_t(5, bars) * math.sqrt(0.6 * overnight_share)
    jumps = (
        (uniform(size=bars) < 0.02 * uniform() ** 2) * random.standard_t(5, bars) * uniform(1, 3)
    )
    moves[:, _STEPS // 2] += jumps
    shocks, realized = moves.sum(axis=1) + overnight, (moves**2).sum(axis=1)
    path = moves.cumsum(axis=1)
    ranged = parkinson_variance(path.max(axis=1).clip(0) - path.min(axis=1).clip(None, 0))

    weekly = random.normal(0, uniform(0, 0.08), 7)
    weekly[5:] -= uniform(0, 0.55)
    year_end = uniform(0, 0.4) * (days % YEAR_DAYS > YEAR_DAYS - YEAR_END_DAYS)
    volatility = np.exp(_log_volatility(shocks, realized, random) + weekly[days % 7] - year_end)
    changes = shocks * volatility
    realized, ranged = realized * volatility**2, ranged * volatility**2

    # News shocks: their size hardly depends on current volatility, and they do not persist.
    usual = np.median(volatility)
    news = (uniform(size=bars) < uniform(0, 0.004)) * random.normal(0, 3 * usual, bars)
    seen_within = news**2 / 3
    if overnight_share and uniform() < 0.6:
        results = _quarterly_results(days, random) * np.sqrt(volatility * usual)
        news, seen_within = news + results, seen_within + results**2 / 8
    changes, realized, ranged = changes + news, realized + seen_within, ranged + seen_within

    kind = random.choice(["close", "range", "realized"], p=[0.4, 0.3, 0.3])
    columns = (
        (days + 1) * DAY,
        changes,
        realized * (1 if kind == "realized" else math.nan),
        ranged * (math.nan if kind == "close" else 1),
    )
    return [
        Bar(time, change, math.nan, within, high_low)
        for time, change, within, high_low in zip(*(c.tolist() for c in columns), strict=True)
    ]


def _quarterly_results(days: Integers, random: np.random.Generator) -> Floats:
    """A company reports on about the same weekday of the same weeks each year."""
    quarters = np.arange(days[-1] // 91 + 1)
    usual_shift = random.choice([0, -7, 7, 14], 4, p=[0.7, 0.1, 0.15, 0.05])[quarters % 4]
    slip_rate = random.uniform(0.05, 0.5)
    slips = random.choice([-7, -2, -1, 1, 2, 7], len(quarters))
    slips *= random.uniform(size=len(quarters)) < slip_rate
    years = quarters // 4  # each of 52 weeks, and sometimes of 53
    weeks = (years * YEAR_DAYS / 7 + random.uniform(0, 13)).astype(int) + 13 * (quarters % 4)
    dates = 7 * weeks + random.integers(5) + usual_shift + slips
    bars = np.searchsorted(days, dates[(days[0] < dates) & (dates < days[-1])])
    news = np.zeros(len(days))
    news[bars] = random.normal(0, random.uniform(1.5, 5), len(bars))
    return news


def _log_volatility(shocks: Floats, realized: Floats, random: np.random.Generator) -> Floats:
    """A sum of autoregressive factors, each driven by the previous bar and by its own noise."""
    uniform, bars = random.uniform, len(shocks)
    sizes = np.abs(shocks).clip(0, 6) + 2 * np.sqrt(realized).clip(0, 6)
    sizes, signed = (sizes - sizes.mean()) / sizes.std(), shocks.clip(-4, 4) / shocks.std()
    leverage, feedback = uniform(-0.75, 0.75), uniform(0.0, 0.5)
    spreads = uniform(0.7, 1.35) * uniform([0.02, 0.05, 0.12, 0.1], [0.1, 0.15, 0.34, 0.39])
    total = np.zeros(bars)
    # A strong trend in either direction raises volatility.
    for decay, most in ((0.88, 0.5), (0.97, 0.9), (0.99, 0.9)):
        trend = lfilter([math.sqrt(1 - decay**2)], [1, -decay], signed)
        total[1:] += uniform(0, most) * lfilter([0.05], [1, -0.8], np.abs(trend) - 0.8)[:-1]
    for memory, spread, exposure in zip(_MEMORIES, spreads, (1, 1, 0.6, 0.2), strict=True):
        noise = math.sqrt(1 - exposure**2 * (leverage**2 + feedback**2)) * random.normal(size=bars)
        news = exposure * (leverage * signed + feedback * sizes) + noise
        decay = math.exp(-1 / (memory * uniform(0.6, 1.6)))
        total[1:] += lfilter([spread * math.sqrt(1 - decay**2)], [1, -decay], news)[:-1]
    crises = (uniform(size=bars) < uniform(0, 1 / 1500)) * random.exponential(0.5, bars)
    total += lfilter([0.3], np.poly([0.7, uniform(0.94, 0.99)]), crises)
    regimes = (uniform(size=bars) < 1 / 2500) * random.normal(0, 0.35, bars)
    log_volatility: Floats = total + regimes.cumsum()
    return log_volatility
