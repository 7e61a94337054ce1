"""García Castillo's (2019) Cost-at-Risk of Mexico's debt in 2019, beside ours.

python -m studies.car_published mxn_crosses.csv mx_auction_curve_monthly.csv \\
    mx_tiie28.csv mx_udi.csv
"""

import sys
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from time import time_ns

import numpy as np

from volmodels.debt.live import LiveModel
from volmodels.debt.published import PublishedModel, checked_fit
from volstream.engine.car.valuation import Valuation
from volstream.files import ReadOptions, read_prices
from volstream.portfolios.history import closes_from
from volstream.portfolios.loading import load_portfolio
from volstream.settings.schema import Settings
from volstream.times import day_number

EXAMPLES = Path(__file__).parent.parent / "examples"
VALUED_ON = day_number(date(2018, 11, 30))
PAID_BY = day_number(date(2019, 12, 31))


@dataclass(frozen=True, kw_only=True)
class SourceModel(PublishedModel):
    """As the source simulates: one shock for all currencies, and with its slip σ² for σ."""

    slip: bool

    def simulate(self, factors, simulation, notes):
        shocks = [simulation.draws(month, 1).shocks[0] for month in simulation.months[1:]]
        levels = {}
        for factor in factors:
            response, _ = self.fit(factor, simulation, notes)
            sample = simulation.sample(factor.averages)
            prices = sample[~np.isnan(sample)].tobytes()
            sigma = checked_fit(prices, self.orders[factor.name], None)[0].sigma
            ahead = response(np.array(shocks) * (sigma if self.slip else 1))
            levels[factor.name] = np.vstack((np.full(simulation.paths, factor.averages[-1]), ahead))
        return levels


class RandomWalk(LiveModel):
    """Normal shocks at the historical variance: the live model without what makes it live."""

    def simulate(self, factors, simulation, notes):
        unforecast = [replace(factor, volatility=None) for factor in factors]
        return LiveModel(tail_degrees=np.inf).simulate(unforecast, simulation, notes)


def history(portfolio, files):
    """The closes of the portfolio's symbols, with the engine's forecasts."""
    prices = read_prices([Path(file) for file in files], ReadOptions(), tell)
    wanted = (price for price in prices if getattr(price, "symbol", None) in portfolio.symbols)
    return closes_from(wanted, portfolio, Settings(), time_ns() // 1000, tell)


def tell(text):
    print(text, file=sys.stderr)


def print_row(label, car):
    money = (f"{amount / 1e9:.2f}" for amount in (car.expected_cost, car.car))
    print(f"| {label} | {' | '.join(money)} ± {car.standard_error / 1e9:.2f} ", end="")
    print(f"| {car.relative_car:.3f} | {car.extreme_car:.3f} |")


def print_heading(title, published):
    print(f"\n| {title} | Expected cost | CaR | Relative | Extreme |\n" + "| --- " * 5 + "|")
    print(f"| Published | {published} |")


def main(files):
    external = load_portfolio(EXAMPLES / "mx_external_2019.toml")
    closes, orders = history(external, files), external.model.orders
    print_heading("External debt", "83.00 | 85.72 | 1.033 | 1.041")
    for label, model in {
        "Its method, with its slip": SourceModel(orders=orders, slip=True),
        "Its method, corrected": SourceModel(orders=orders, slip=False),
        "`arima`: corrected, with correlated shocks": external.model,
        "Driftless correlated random walk": RandomWalk(),
        "`live`": LiveModel(),
    }.items():
        print_row(label, Valuation(replace(external, model=model), closes, VALUED_ON).message())
    came = Valuation(external, closes, PAID_BY).message().paid
    print(f"| At the rates that came | {came / 1e9:.2f} | | | |")

    path = EXAMPLES / "mx_domestic_2019.toml"
    closes = history(load_portfolio(path), files)
    print_heading("Domestic debt", "299.98 | 305.74 | 1.019 | 1.025")
    for model in ("arima", "live"):
        car = Valuation(load_portfolio(path, model=model), closes, VALUED_ON).message()
        print_row(f"Illustrative portfolio, `{model}`", car)

    print("\n| Strategy, `live` | Expected cost | CaR | CaR - expected | Refixed | Maturity |")
    print("| --- " * 6 + "|")
    for each in car.strategies:
        amounts = (each.expected_cost, each.car, each.car_minus_expected)
        print(f"| {each.name} | {' | '.join(f'{amount / 1e9:.2f}' for amount in amounts)} ", end="")
        print(f"| {each.debt.refixed_share:.0%} | {each.debt.average_maturity_years:.1f} years |")


if __name__ == "__main__":
    main(sys.argv[1:])
