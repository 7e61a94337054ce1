"""García Castillo's (2019) Cost-at-Risk of Mexico's debt in 2019, beside ours.

python -m studies.car_published mxn_crosses.csv mx_auction_curve_monthly.csv \\
    mx_tiie28.csv mx_udi.csv
"""

import sys
import tempfile
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from studies.tables import print_heading, print_row
from volmodels.debt.arima_cir import ArimaCirModel, checked_fit
from volmodels.debt.live import LiveModel
from volmodels.debt.scenarios import Paths
from volstream.engine.car.valuation import Valuation
from volstream.files import ReadOptions, read_prices
from volstream.portfolios.loading import load_portfolio
from volstream.replay.car import closes_from
from volstream.settings.schema import Settings
from volstream.times import day_number

EXAMPLES = Path(__file__).parent.parent / "examples"
VALUED_ON = day_number(date(2018, 11, 30))
PAID_BY = day_number(date(2019, 12, 31))


@dataclass(frozen=True, kw_only=True)
class SourceModel(ArimaCirModel):
    """As the source simulates: one shock for all currencies, and, by its error, σ² for σ."""

    with_error: bool

    def simulate(self, market, simulation, notes):
        shocks = [simulation.draws(month, 1)[0] for month in simulation.months[1:]]
        levels = {}
        for factor in market.factors.values():
            response, _ = self.fit(factor, simulation, notes)
            sample = simulation.sample(factor.averages)
            prices = sample[~np.isnan(sample)].tobytes()
            sigma = checked_fit(prices, self.orders[factor.name], None)[0].sigma
            ahead = response(np.array(shocks) * (sigma if self.with_error else 1))
            levels[factor.name] = np.vstack((np.full(simulation.paths, factor.averages[-1]), ahead))
        return Paths(levels, {}, {})


class RandomWalk(LiveModel):
    """Normal shocks at the historical variance: the live model without volatility forecasts."""

    def simulate(self, market, simulation, notes):
        factors = {name: replace(x, volatility=None) for name, x in market.factors.items()}
        normal = LiveModel(tail_degrees=np.inf)
        return normal.simulate(replace(market, factors=factors), simulation, notes)


def history(portfolio, files):
    """The closes of the portfolio's symbols, with the engine's forecasts."""
    prices = read_prices([Path(file) for file in files], ReadOptions(), tell)
    wanted = (price for price in prices if getattr(price, "symbol", None) in portfolio.symbols)
    return closes_from(wanted, portfolio, Settings(), notify=tell)


def portfolio_from(text, **scenarios):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(text, encoding="utf-8")
        return load_portfolio(Path(folder, "study.toml"), **scenarios)


def tell(text):
    print(text, file=sys.stderr)


def billions(amount):
    return f"{amount / 1e9:.2f}"


def print_car(label, car):
    with_error = f"{billions(car.car)} ± {billions(car.standard_error)}"
    ratios = (f"{ratio:.3f}" for ratio in (car.relative_car, car.extreme_car))
    print_row(label, billions(car.expected_cost), with_error, *ratios)


def print_published(title, *figures):
    print_heading(title, "Expected cost", "CaR", "Relative", "Extreme")
    print_row("Published", *figures)


def main(files):
    external = load_portfolio(EXAMPLES / "mx_external_2019.toml")
    closes, orders = history(external, files), external.model.orders
    print_published("External debt", "83.00", "85.72", "1.033", "1.041")
    for label, model in {
        "Its method, with its error": SourceModel(orders=orders, with_error=True),
        "Its method, corrected": SourceModel(orders=orders, with_error=False),
        "`arima`: corrected, with correlated shocks": external.model,
        "Correlated random walk": RandomWalk(),
        "`live`": LiveModel(),
    }.items():
        print_car(label, Valuation(replace(external, model=model), closes, VALUED_ON).message())
    realized = Valuation(external, closes, PAID_BY).message().paid
    print_row("At the realized rates", billions(realized), "", "", "")

    path = EXAMPLES / "mx_domestic_2019.toml"
    closes = history(load_portfolio(path), files)
    print_published("Domestic debt", "299.98", "305.74", "1.019", "1.025")
    for model in ("arima", "live"):
        car = Valuation(load_portfolio(path, model=model), closes, VALUED_ON).message()
        print_car(f"Illustrative portfolio, `{model}`", car)

    amounts = ("Expected cost", "CaR", "CaR - expected")
    print_heading("Strategy, `live`", *amounts, "Refixed", "Maturity")
    for each in car.strategies:
        print_row(
            each.name,
            *map(billions, (each.expected_cost, each.car, each.car_minus_expected)),
            f"{each.debt.refixed_share:.0%}",
            f"{each.debt.average_maturity_years:.1f} years",
        )


if __name__ == "__main__":
    main(sys.argv[1:])
