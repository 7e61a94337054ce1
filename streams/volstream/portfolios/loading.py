"""Reads portfolio files. A mistake is reported with its file, its field and a remedy."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec import structs

from volmodels.debt.arima_cir import ArimaCirModel
from volmodels.debt.cost import Shock, Strategy
from volmodels.debt.hedges import Hedge, Swap
from volmodels.debt.instruments import Debt, Issue, Measure, Payments, Terms
from volmodels.debt.live import LiveModel
from volstream.engine.car.portfolio import CurveQuote, FactorQuote, Portfolio
from volstream.errors import UserError
from volstream.files.options import Notify
from volstream.portfolios.fields import Location
from volstream.portfolios.hedges import read_hedge
from volstream.portfolios.instruments import InstrumentReader
from volstream.portfolios.lists import read_debt_file
from volstream.portfolios.quotes import read_curves, read_quotes, tied_to_curves
from volstream.portfolios.schema import (
    DebtTable,
    HedgeTable,
    PortfolioFile,
    ScenariosTable,
    ShockTable,
    WindowTable,
)
from volstream.portfolios.strategies import read_issues, read_limits, read_plan, read_strategies
from volstream.settings.section import read_toml

_MAX_WINDOW_MONTHS = 120
_DEFAULT_SHOCKS = (
    ShockTable(name="rates +100 bp", rates_bp=100),
    ShockTable(name="rates +300 bp", rates_bp=300),
    ShockTable(name="foreign currencies +10%", fx_percent=10),
    ShockTable(name="foreign currencies +30%", fx_percent=30),
    ShockTable(name="price indices +5%", indices_percent=5),
)


def load_portfolios(
    paths: Iterable[Path | str], notify: Notify = lambda text: None
) -> list[Portfolio]:
    """The portfolios of one stream."""
    portfolios: dict[str, Portfolio] = {}
    is_rate: dict[str, bool] = {}
    for path in paths:
        portfolio = load_portfolio(Path(path), notify)
        if portfolio.name in portfolios:
            raise UserError(f"{path}: name: another portfolio is called {portfolio.name!r} too.")
        if not portfolio.symbols:
            raise UserError(
                f"{path}: its cost depends on no symbol, so no price would ever revalue it: "
                "take it out of `portfolios`, and use `volstream car`."
            )
        for symbol, kind in portfolio.symbols.items():
            if is_rate.setdefault(symbol, kind == "rate") != (kind == "rate"):
                raise UserError(f"{path}: {symbol} is a rate in one portfolio, a price in another.")
        portfolios[portfolio.name] = portfolio
    return list(portfolios.values())


def load_portfolio(
    source: Path | Mapping[str, Any],
    notify: Notify = lambda text: None,
    measure: Measure | None = None,
    **scenarios: str | int | float,
) -> Portfolio:
    """From a file, or from its table, whose lists of loans are then in the working folder.

    `measure` overrides the file's, and other keywords the fields of its [scenarios] table.
    """
    path = source if isinstance(source, Path) else Path("portfolio")
    table = read_toml(source) if isinstance(source, Path) else dict(source)
    if isinstance(own := table.get("scenarios", {}), dict):
        table["scenarios"] = own | scenarios
    file = Location(str(path)).read(table, PortfolioFile)
    if measure and measure != file.measure:  # the file's bounds are for its own measure
        optimize = structs.replace(file.optimize, max_tail_mean=None)
        file = structs.replace(file, measure=measure, budget=None, optimize=optimize)
    where = Location(str(path), file.rates_in)
    name = path.stem if file.name is None else file.name
    if not (0 < len(name) <= 100 and name.isprintable() and "/" not in name):
        raise where.error("name", "give 1 to 100 printable characters, without a slash.")
    if not 0.5 <= file.level <= 0.999:
        raise where.error("level", "give a probability from 0.5 to 0.999, such as 0.95.")
    if file.scenarios.paths * (1 - file.level) < 9.999:
        minimum = math.ceil(round(10 / (1 - file.level), 6))
        raise where.error("scenarios.paths", f"this level needs at least {minimum}.")

    quotes = read_quotes(file, where)
    every_curve = read_curves(file, quotes, where)
    quotes = tied_to_curves(quotes, every_curve, where)
    holidays = tuple(where.day("holidays", day) for day in file.holidays)
    reader = InstrumentReader(file.currency, quotes, every_curve, holidays)
    debts = list(_debts(file, path.parent, reader, where, notify))
    issues, shares = read_issues(file, reader, where)
    if not debts and not (issues and file.borrowing):
        raise where.error("debt", "there is none: add a [[debt]] table for each loan or list.")
    hedges, ratios = _hedges(file, debts, issues, reader, where)
    strategy, used = Strategy(shares, ratios), _used(debts, issues, hedges)
    curves, curve_notes = _curves(reader, used, file.scenarios.model == "live")
    bases = {"gdp": file.gdp, "revenue": file.revenue}
    first_month, months = _window(file.window, where)
    return Portfolio(
        name=name,
        description=file.description,
        currency=file.currency,
        level=file.level,
        budget=file.budget,
        measure=file.measure,
        basis=file.basis,
        first_month=first_month,
        months=months,
        quotes=[quote for quote in quotes.values() if quote.name in used],
        curves=curves,
        debts=debts,
        hedges=hedges,
        plan=read_plan(file, issues, where),
        strategy=strategy,
        strategies=read_strategies(file, issues, hedges, strategy, where),
        share_limits=read_limits(file, issues, where),
        max_tail_mean=file.optimize.max_tail_mean,
        ratio_bases={
            name: where.by_year(name, base) for name, base in bases.items() if base is not None
        },
        notes=[*curve_notes, *reader.notes()],
        shocks=list(_shocks(file, quotes, used, where)),
        model=_model(file.scenarios, quotes, where),
        paths=file.scenarios.paths,
        seed=file.scenarios.seed,
        history_months=file.scenarios.history_months,
        wait_minutes=file.stream.wait_minutes,
        backfill_every_day=file.stream.backfill == "every-day",
    )


def _window(table: WindowTable, where: Location) -> tuple[int | None, int]:
    first = None if table.first is None else where.month("window.from", table.first)
    if table.months is not None and table.last is None:
        months = table.months
    elif first is not None and table.last is not None and table.months is None:
        months = where.month("window.to", table.last) + 1 - first
    else:
        raise where.error(
            "window", 'write { from = "2027-01", to = "2027-12" } or { months = 12 }.'
        )
    if not 1 <= months <= _MAX_WINDOW_MONTHS:
        raise where.error("window", "it must run forward, for one month to ten years.")
    return first, months


def _debts(
    file: PortfolioFile, folder: Path, reader: InstrumentReader, where: Location, notify: Notify
) -> Iterator[Debt | Payments]:
    for number, table in enumerate(file.debt, 1):
        here = where.entry("debt", number, table)
        entry = here.read(table, DebtTable)
        if entry.file is None:
            yield reader.debt(entry, entry.name or f"{entry.kind} {number}", here)
        elif entry.amounts:
            raise here.error("amounts", "give either them or a `file`.")
        else:
            yield from read_debt_file(entry, folder, reader, here, notify)


def _hedges(
    file: PortfolioFile,
    debts: Sequence[Debt | Payments],
    issues: Sequence[Issue],
    reader: InstrumentReader,
    where: Location,
) -> tuple[list[Hedge], tuple[float, ...]]:
    """The hedges, and their ratios."""
    hedges, ratios, names = [], [], {issue.terms.name for issue in issues}
    for number, table in enumerate(file.hedges, 1):
        here = where.entry("hedges", number, table)
        entry = here.read(table, HedgeTable)
        entry = structs.replace(entry, name=entry.name or f"{entry.kind} {number}")
        if entry.name in names:
            raise here.error("name", f"{entry.name!r} is used twice: rename one.")
        names.add(entry.name)
        hedges.append(read_hedge(entry, debts, reader, here))
        ratios.append(entry.ratio)
    return hedges, tuple(ratios)


def _used(
    debts: Sequence[Debt | Payments], issues: Sequence[Issue], hedges: Sequence[Hedge]
) -> set[str]:
    """The names of the factors that some instrument depends on."""
    contracts = [contract for hedge in hedges for contract in hedge.contracts]
    instruments = (*debts, *issues, *(contract.underlying for contract in contracts))
    terms = [each if isinstance(each, Payments) else each.terms for each in instruments]
    terms += [
        leg for each in contracts if isinstance(each, Swap) for leg in (each.paid, each.received)
    ]
    references = {each.reference for each in terms if isinstance(each, Terms) and each.reference}
    return references.union(*(each.unit for each in terms))


def _curves(
    reader: InstrumentReader, used: set[str], with_carry: bool
) -> tuple[list[CurveQuote], list[str]]:
    """The curves that give a reference, a hedge's price or a carry; and notes on missing ones."""
    quotes = [quote for quote in reader.quotes.values() if quote.name in used]
    needed = reader.pricing_curves | {quote.tenor_of[0] for quote in quotes if quote.tenor_of}
    without_carry = []
    for quote in quotes:
        if with_carry and reader.curves and quote.kind == "currency" and not quote.forwards:
            if {quote.name, reader.home} <= reader.curves.keys():
                needed |= {quote.name, reader.home}
            else:
                without_carry.append(quote.name)
    note = f"No carry for {', '.join(without_carry)}: it needs a curve for both currencies."
    curves = [curve for currency, curve in reader.curves.items() if currency in needed]
    return curves, [note] if without_carry else []


def _shocks(
    file: PortfolioFile, quotes: Mapping[str, FactorQuote], used: set[str], where: Location
) -> Iterator[Shock]:
    for table in _DEFAULT_SHOCKS if file.shocks is None else file.shocks:
        # "USD curve" stands for all the tenors of that curve.
        names = {name: [name] for name in quotes}
        names.update({f"{currency} curve": [] for currency in file.curves})
        for quote in quotes.values():
            if quote.tenor_of:
                names[f"{quote.tenor_of[0]} curve"].append(quote.name)
        field = f"[[shocks]] {table.name!r}: only"
        only = [
            name for each in table.only or () for name in names[where.choose(field, each, names)]
        ]
        sizes = {
            "rate": table.rates_bp / 10_000,
            "currency": table.fx_percent / 100,
            "index": table.indices_percent / 100,
        }
        chosen = [quotes[name] for name in (only if table.only else quotes) if name in used]
        moved = [quote for quote in chosen if sizes[quote.kind]]
        if moved or file.shocks is not None:
            yield Shock(
                name=table.name,
                added={each.name: sizes["rate"] for each in moved if each.kind == "rate"},
                multiplied={each.name: sizes[each.kind] for each in moved if each.kind != "rate"},
            )


def _model(
    table: ScenariosTable, quotes: Mapping[str, FactorQuote], where: Location
) -> LiveModel | ArimaCirModel:
    prices = [name for name, quote in quotes.items() if quote.kind != "rate"]
    for field in ("arima_order", "arima_seasonal"):
        for name in getattr(table, field):
            where.choose(f"scenarios.{field}", name, prices)
    if table.model == "live":
        return LiveModel(tail_degrees=table.tail_degrees)
    for quote in quotes.values():
        if quote.forwards:
            raise where.error(f"{quote.name}.forwards", 'only model = "live" follows forwards.')
    return ArimaCirModel(
        orders=table.arima_order, seasons=table.arima_seasonal, sigma_estimator=table.cir_sigma
    )
