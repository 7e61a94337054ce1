"""Reads portfolio files. A mistake is reported with its file, its field and a remedy."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from volmodels.debt.arima_cir import ArimaCirModel
from volmodels.debt.cost import Shock
from volmodels.debt.instruments import Debt, Issue, Payments
from volmodels.debt.live import LiveModel
from volmodels.debt.months import month_name, month_of
from volmodels.debt.plan import IssuancePlan, Shares
from volstream.engine.car.portfolio import FactorQuote, Portfolio
from volstream.errors import UserError
from volstream.files.options import Notify
from volstream.portfolios.fields import Location
from volstream.portfolios.instruments import InstrumentReader
from volstream.portfolios.lists import read_debt_file
from volstream.portfolios.quotes import read_quotes
from volstream.portfolios.schema import (
    DebtTable,
    PlanTable,
    PortfolioFile,
    ScenariosTable,
    ShockTable,
    WindowTable,
)
from volstream.settings.section import read_toml

_MAX_WINDOW_MONTHS = 120
_OWN_STRATEGY = "plan"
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
    path: Path, notify: Notify = lambda text: None, **scenarios: str | int | float
) -> Portfolio:
    """Keyword arguments override the fields of the file's [scenarios] table."""
    table = read_toml(path)
    if isinstance(own := table.setdefault("scenarios", {}), dict):
        own |= scenarios
    file = Location(str(path)).read(table, PortfolioFile)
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
    reader = InstrumentReader(file.currency, quotes)
    debts = list(_debts(file, path.parent, reader, where, notify))
    issues, shares = _issues(file, reader, where)
    if not debts and not (issues and file.borrowing):
        raise where.error("debt", "there is none: add a [[debt]] table for each loan or list.")
    used = _used(debts, issues)
    first_month, months = _window(file.window, where)
    return Portfolio(
        name=name,
        description=file.description,
        currency=file.currency,
        level=file.level,
        budget=file.budget,
        basis=file.basis,
        first_month=first_month,
        months=months,
        quotes=[quote for quote in quotes.values() if quote.name in used],
        debts=debts,
        plan=_plan(file, issues, where),
        shares=shares,
        strategies=_strategies(file, issues, shares, where),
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


def _entry(where: Location, kind: str, number: int, table: Mapping[str, object]) -> Location:
    return where.inside(
        f"[[{kind}]] {number}" + (f" ({table['name']!r})" if "name" in table else "")
    )


def _debts(
    file: PortfolioFile, folder: Path, reader: InstrumentReader, where: Location, notify: Notify
) -> Iterator[Debt | Payments]:
    for number, table in enumerate(file.debt, 1):
        here = _entry(where, "debt", number, table)
        entry = here.read(table, DebtTable)
        if entry.file is None:
            yield reader.debt(entry, entry.name or f"{entry.kind} {number}", here)
        elif entry.amounts:
            raise here.error("amounts", "give either them or a `file`.")
        else:
            yield from read_debt_file(entry, folder, reader, here, notify)


def _issues(
    file: PortfolioFile, reader: InstrumentReader, where: Location
) -> tuple[list[Issue], Shares]:
    issues: list[Issue] = []
    shares = []
    for number, table in enumerate(file.plan, 1):
        here = _entry(where, "plan", number, table)
        entry = here.read(table, PlanTable)
        issue = reader.issue(entry, here)
        if any(issue.terms.name == other.terms.name for other in issues):
            raise here.error("name", f"{issue.terms.name!r} is used twice: rename one.")
        issues.append(issue)
        shares.append(entry.share)
    return issues, _normalized(shares, "[[plan]] share", where) if issues else ()


def _normalized(shares: Sequence[float], field: str, where: Location) -> Shares:
    total = sum(shares)
    if min(shares) < 0 or not abs(total - 1) <= 0.0011:  # lets three thirds be 0.333
        raise where.error(field, f"the shares add up to {total:g}: they must add up to 1.")
    return tuple(share / total for share in shares)


def _plan(file: PortfolioFile, issues: Sequence[Issue], where: Location) -> IssuancePlan | None:
    if not issues:
        if file.borrowing or file.strategies:
            field = "borrowing" if file.borrowing else "strategies"
            raise where.error(field, "there is nothing to issue: add a [[plan]] table.")
        return None
    if file.debt_as_of is None:
        raise where.error(
            "debt_as_of",
            "a plan refinances what matures after the day on which the debt was listed: "
            "put that day at the top of the portfolio, like debt_as_of = 2026-12-31.",
        )
    starts_after = where.day("debt_as_of", file.debt_as_of)
    first = month_of(starts_after + 1)
    borrowing: dict[int, float] = {}
    for written, amount in file.borrowing.items():
        is_year = re.fullmatch(r"\d{4}", written)
        start = where.month("borrowing", f"{written}-01" if is_year else written)
        months = range(max(start, first), start + (12 if is_year else 1))
        if not months:
            raise where.error("borrowing", f"{written} is before the plan's {month_name(first)}.")
        for month in months:
            borrowing[month] = borrowing.get(month, 0.0) + amount / len(months)
    return IssuancePlan(issues=issues, starts_after=starts_after, borrowing=borrowing)


def _strategies(
    file: PortfolioFile, issues: Sequence[Issue], own: Shares, where: Location
) -> dict[str, Shares]:
    names = [issue.terms.name for issue in issues]
    strategies = {_OWN_STRATEGY: own} if file.strategies else {}
    for name, shares in file.strategies.items():
        field = f"strategies.{name}"
        if name == _OWN_STRATEGY:
            raise where.error(field, "that name is reserved for the [[plan]]: use another.")
        for issue in shares:
            where.choose(field, issue, names)
        strategies[name] = _normalized([shares.get(issue, 0.0) for issue in names], field, where)
    return strategies


def _used(debts: Sequence[Debt | Payments], issues: Sequence[Issue]) -> set[str]:
    """The names of the factors that some instrument depends on."""
    used: set[str] = set()
    for instrument in (*debts, *issues):
        if isinstance(instrument, Payments):
            used.update(instrument.unit)
        else:
            used.update(instrument.terms.unit, filter(None, [instrument.terms.reference]))
    return used


def _shocks(
    file: PortfolioFile, quotes: Mapping[str, FactorQuote], used: set[str], where: Location
) -> Iterator[Shock]:
    for table in _DEFAULT_SHOCKS if file.shocks is None else file.shocks:
        only = [
            where.choose(f"[[shocks]] {table.name!r}: only", n, quotes) for n in table.only or ()
        ]
        sizes = {
            "rate": table.rates_bp / 10_000,
            "currency": table.fx_percent / 100,
            "index": table.indices_percent / 100,
        }
        moved = [quotes[n] for n in only or quotes if n in used and sizes[quotes[n].kind]]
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
