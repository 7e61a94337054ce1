"""Cost-at-Risk from price histories, with the closes that the stream's first stage would route."""

from collections.abc import Callable, Iterable

from volmodels.errors import DataError
from volstream.engine.car.portfolio import Portfolio
from volstream.engine.car.tracker import no_closes
from volstream.engine.car.valuation import Valuation
from volstream.engine.join.closes import Closes
from volstream.errors import UserError, suggestion
from volstream.messages.price import Price, Unreadable
from volstream.replay.factors import factor_closes
from volstream.settings.schema import Settings
from volstream.times import DAY, to_date, wall_clock
from volstream.topology import Topology


def closes_from(
    prices: Iterable[Price | Unreadable],
    portfolio: Portfolio,
    settings: Settings,
    last_day: int | None = None,
    notify: Callable[[str], None] = lambda _: None,
    advance: Callable[[int], None] = lambda _: None,
) -> dict[str, Closes]:
    """The closes of the portfolio's symbols. Prices after `last_day` are not used."""
    topology, found = Topology(settings, notify, portfolios=[portfolio]), set[str]()
    closes = no_closes(portfolio)
    for close in factor_closes(prices, topology, portfolio.symbols, found, last_day, advance):
        closes[close.symbol].add(close)
    if missing := [symbol for symbol in portfolio.symbols if symbol not in found]:
        problem = f"{portfolio.name} needs the history of {', '.join(missing)}"
        others = sorted(found - portfolio.symbols.keys())[:30]
        hint = f", or for {missing[0]} {suggestion(missing[0], others)}" if others else "."
        raise UserError(f"{problem}: add a file that has it{hint}")
    return closes


def value_on(day: int | None, portfolio: Portfolio, closes: dict[str, Closes]) -> Valuation:
    """By default, on the day of the last close."""
    if day is None:
        today = wall_clock() // DAY
        day = max((kept.counts_from[-1] for kept in closes.values() if kept.days), default=today)
    try:
        return Valuation(portfolio, closes, day)
    except DataError as error:
        raise UserError(f"{portfolio.name} cannot be valued on {to_date(day)}: {error}") from None
