"""Portfolios from text, and made-up histories to value them on."""

import json
import tempfile
from datetime import date
from pathlib import Path

import numpy as np

from volstream.engine.car.tracker import no_closes
from volstream.engine.car.valuation import Valuation
from volstream.messages.factor import FactorClose
from volstream.portfolios.loading import load_portfolio
from volstream.times import day_number

EXAMPLES = Path(__file__).parents[2] / "examples"


def portfolio_from(text, **files):
    """Each keyword is a CSV file beside the portfolio, which is called `book`."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, f"{name}.csv").write_text(content, encoding="utf-8")
        Path(folder, "book.toml").write_text(text, encoding="utf-8")
        return load_portfolio(Path(folder, "book.toml"))


def weekdays(first, last):
    days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    return days[np.is_busday(days)].astype(str).tolist()


def flat(level, first="2016-01-01", last="2018-12-31"):
    return dict.fromkeys(weekdays(first, last), level)


def walk(level, daily, seed, first="2016-01-01", last="2018-12-31"):
    """A random walk in logarithms that ends at `level`."""
    days = weekdays(first, last)
    path = np.cumsum(np.random.default_rng(seed).normal(0, daily, len(days)))
    return dict(zip(days, (level * np.exp(path - path[-1])).tolist(), strict=True))


def factor_closes(symbol, series, annualized=None, difference=False):
    return [
        FactorClose(
            schema=1,
            id=f"{symbol}/{time}",
            portfolio="book",
            symbol=symbol,
            bar="1d",
            time=time,
            close=level,
            annualized=annualized and {22: annualized},
            difference=difference,
        )
        for time, level in series.items()
    ]


def valuation(text, histories=None, on="2018-12-31", forecasts=None):
    portfolio = portfolio_from(text)
    closes = no_closes(portfolio)
    for symbol, kind in portfolio.symbols.items():
        forecast = (forecasts or {}).get(symbol)
        for close in factor_closes(symbol, histories[symbol], forecast, kind == "rate"):
            closes[symbol].add(close)
    return Valuation(portfolio, closes, day_number(date.fromisoformat(on)))


def car_of(*arguments, **keywords):
    return valuation(*arguments, **keywords).message()


def table(name, /, **fields):
    """A TOML table in an array of tables, such as [[debt]]."""
    lines = (f"{key} = {_toml(value)}" for key, value in fields.items() if value is not None)
    return "\n".join(("", f"[[{name}]]", *lines, ""))


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return str(value) if isinstance(value, date) else json.dumps(value)


def by_month(car):
    """The expected cost of each month that has one."""
    return {month.month: month.expected_cost for month in car.by_month if month.expected_cost}


def write_prices(path, **histories):
    rows = sorted((day, s, x) for s, series in histories.items() for day, x in series.items())
    path.write_text("date,symbol,close\n" + "".join(f"{d},{s},{x:.6f}\n" for d, s, x in rows))
    return path
