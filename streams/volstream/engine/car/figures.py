"""The parts of a `Car` message that describe the debt and the curves, and how figures round."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar, overload

import numpy as np

from volmodels.debt.curves import YieldCurve
from volmodels.debt.months import year_of
from volmodels.debt.profile import Profile
from volmodels.debt.rate_process import lower_bound
from volmodels.debt.risk_measures import RiskMeasures
from volmodels.debt.scenarios import Simulation
from volstream.engine.car.portfolio import CurveQuote, Portfolio
from volstream.messages.car import CurveState, DebtProfile, Ratios, TenorRate
from volstream.times import format_day

Key = TypeVar("Key", bound=str)


def debt_profile(found: Profile | None) -> DebtProfile | None:
    return found and DebtProfile(
        outstanding=money(found.outstanding),
        refixed_share=rounded(found.refixed_share),
        average_maturity_years=rounded(found.average_maturity_years),
        average_refixing_years=rounded(found.average_refixing_years),
        maturing_share=rounded(found.maturing_share),
        by_currency=_shares(found.currencies),
        by_currency_after_hedges=_shares(found.hedged_currencies),
        by_kind=_shares(found.kinds),
    )


def _shares(shares: Mapping[Key, float]) -> dict[str, float]:
    """The largest first."""
    pairs = [(name, rounded(share)) for name, share in shares.items() if rounded(share)]
    return dict(sorted(pairs, key=lambda pair: -pair[1]))


def ratios(
    portfolio: Portfolio, months: Sequence[int], cost: RiskMeasures, debt: DebtProfile | None
) -> Iterator[Ratios]:
    """The cost is over the base of the same months, and the debt over that of the first year."""
    for name, by_year in portfolio.ratio_bases.items():
        years = sorted(by_year)
        rows = np.searchsorted(years, list(map(year_of, months)), side="right") - 1
        yearly = [by_year[years[max(row, 0)]] for row in rows]
        base = sum(yearly) / 12
        share = rounded(debt.outstanding / yearly[0]) if debt else None
        yield Ratios(name, share, rounded(cost.expected / base), rounded(cost.car / base))


def curve_state(quote: CurveQuote, curve: YieldCurve, settings: Simulation) -> CurveState:
    zero = curve.zero_curve(settings.day)
    tenors = [
        TenorRate(
            tenor=str(tenor),
            rate=rounded(curve.yields(tenor.years)[-1]),
            forward_rate=rounded(zero.forward_yield(1.0, tenor.years, curve.yield_type)),
        )
        for tenor in quote.symbols
    ]
    time, bound = format_day(int(curve.days[-1])), rounded(lower_bound(curve, settings))
    return CurveState(curve.currency, time, bound, tenors)


def money(amount: float) -> float:
    """Ten digits: the last few of a sum can differ from one processor to another."""
    return float(f"{round(float(amount), 8):.10g}") + 0.0


@overload
def rounded(ratio: float) -> float: ...
@overload
def rounded(ratio: float | None) -> float | None: ...
def rounded(ratio: float | None) -> float | None:
    return None if ratio is None else round(float(ratio), 6) + 0.0
