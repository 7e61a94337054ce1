"""The time and memory of a valuation, from stored closes to the message, and of the optimizer.

No library computes Cost-at-Risk, so the reference for the machine is NumPy drawing as many normal
numbers as the scenarios need. A revaluation of a short window reuses those numbers from a
cache. The histories are made up: speed does not depend on them.

python -m benchmarks.car
"""

import resource
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import compare
from volstream.engine.car.tracker import no_closes
from volstream.engine.car.valuation import Valuation
from volstream.messages.factor import FactorClose
from volstream.portfolios.frontier import optimize
from volstream.portfolios.loading import load_portfolio
from volstream.times import day_number

TODAY = date(2025, 12, 15)
CURRENCIES = ["USD", "EUR", "JPY", "CAD", "GBP"]
TENORS = ["28d", "91d", "182d", "364d", "2y", "3y", "5y", "7y", "10y", "20y", "30y"]
RATES = [f"r{tenor}" for tenor in TENORS] + ["overnight"]


def portfolio_text(instruments, months, generator, on_curve):
    """Eighteen factors, every kind of instrument, and a plan that sells thirteen more."""
    lines = ['currency = "MXN"', 'rates_in = "percent"', f"debt_as_of = {TODAY}"]
    lines += [f"window = {{ months = {months} }}", 'indices = { UDI = "UDI" }']
    lines += [f'fx.{name} = "{name}MXN"' for name in CURRENCIES]
    lines += [f'rates.{name} = {{ symbol = "{name}", quoted_in = "percent" }}' for name in RATES]
    if on_curve:
        tenors = ", ".join(f'{tenor} = "r{tenor}"' for tenor in TENORS)
        lines += [f'curves.MXN = {{ quoted_in = "percent", tenors = {{ {tenors} }} }}']
        lines += ["optimize = { by_year = true, max_share = 0.4, min_maturity_years = 5 }"]
    for number in range(instruments):
        kind = ("fixed", "floating", "bill", "linked", "fixed")[number % 5]
        life = generator.integers(30, 360 if kind == "bill" else 7000)
        lines += ["[[debt]]", f'kind = "{kind}"', f"amount = {generator.uniform(1e8, 1e10)}"]
        lines += [f"issued = {TODAY - timedelta(3)}", f"matures = {TODAY + timedelta(int(life))}"]
        if kind == "floating":
            lines += [f'reference = "{generator.choice(["overnight", "r28d", "r91d"])}"']
            lines += [f"spread = {generator.uniform(0, 2)}"]
        else:
            lines += [f"rate = {generator.uniform(3, 9)}"]
        if kind == "linked":
            lines += ['index = "UDI"']
        elif kind != "bill":
            lines += [f'currency = "{[*CURRENCIES, "MXN"][number // 5 % 6]}"']
    plan = [("bill" if "d" in tenor else "fixed", tenor, f"r{tenor}") for tenor in TENORS]
    for kind, tenor, rate in [*plan, ("floating", "5y", "overnight"), ("linked", "10y", "r10y")]:
        lines += ["[[plan]]", f'kind = "{kind}"', f'tenor = "{tenor}"', f'reference = "{rate}"']
        lines += [f"share = {1 / 13}", 'index = "UDI"' if kind == "linked" else ""]
    return "\n".join(lines)


def ten_years_of_closes(portfolio, generator):
    days = np.busday_offset(TODAY, np.arange(-2700, 1)).astype(str)
    closes = no_closes(portfolio)
    for symbol, kind in portfolio.symbols.items():
        levels = 7 * np.exp(np.cumsum(generator.normal(0, 0.005, len(days))))
        forecast = {22: 0.6 if kind == "rate" else 0.1}
        for day, level in zip(days, levels, strict=True):
            closes[symbol].add(
                FactorClose(
                    schema=1,
                    id="",
                    portfolio=portfolio.name,
                    symbol=symbol,
                    bar="1d",
                    time=str(day),
                    close=level,
                    annualized=forecast,
                    difference=kind == "rate",
                )
            )
    return closes


def measure(instruments, months, rounds, on_curve=False, search=False):
    generator = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "benchmark.toml")
        path.write_text(portfolio_text(instruments, months, generator, on_curve))
        portfolio = load_portfolio(path)
    closes = ten_years_of_closes(portfolio, generator)
    factors = len(portfolio.quotes)

    def revalue():
        valuation = Valuation(portfolio, closes, day_number(TODAY))
        optimize(valuation) if search else valuation.message()
        return 1

    def draw():
        for _ in range(months + 1):
            generator.standard_normal((factors, portfolio.paths))
        return 1

    size = (
        f"{instruments:,} debts, {factors} factors, {months + 1} months, {portfolio.paths:,} paths"
    )
    size += ", on a curve" * on_curve + ", frontier of 13 issues by year" * search
    compare(size, revalue, "NumPy's normal draws alone", draw, rounds)


if __name__ == "__main__":
    measure(instruments=30, months=12, rounds=15)
    measure(instruments=30, months=12, rounds=15, on_curve=True)
    measure(instruments=1000, months=120, rounds=3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Peak memory so far: {peak / (1e6 if sys.platform == 'darwin' else 1e3):,.0f} MB")
    measure(instruments=30, months=60, rounds=2, on_curve=True, search=True)
    measure(instruments=30, months=120, rounds=1, on_curve=True, search=True)
