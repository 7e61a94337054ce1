"""The tables [fx], [rates], [curves] and [indices]: which symbols give each risk factor."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from volmodels.debt.instruments import Tenor
from volstream.engine.car.portfolio import CurveQuote, FactorQuote
from volstream.portfolios.fields import Location
from volstream.portfolios.schema import (
    CurrencyTable,
    CurveTable,
    PortfolioFile,
    RateTable,
    SeriesTable,
)


def read_quotes(file: PortfolioFile, where: Location) -> dict[str, FactorQuote]:
    quotes = [read_currency(name, entry, file.currency, where) for name, entry in file.fx.items()]
    quotes += [_rate(name, entry, where) for name, entry in file.rates.items()]
    quotes += [_index(name, entry, where) for name, entry in file.indices.items()]
    named: dict[str, FactorQuote] = {}
    is_rate: dict[str, bool] = {}
    for quote in quotes:
        if quote.name == file.currency:
            raise where.error(quote.name, "is the portfolio's own currency: remove its entry.")
        if quote.name in named:
            raise where.error(quote.name, "names two risk factors: rename one.")
        named[quote.name] = quote
        for symbol in quote.powers:
            if is_rate.setdefault(symbol, quote.kind == "rate") != (quote.kind == "rate"):
                raise where.error(quote.name, f"{symbol} cannot be both a rate and a price.")
    return named


def read_curves(
    file: PortfolioFile, quotes: Mapping[str, FactorQuote], where: Location
) -> dict[str, CurveQuote]:
    prices = {symbol for each in quotes.values() if each.kind != "rate" for symbol in each.powers}
    curves = {}
    for currency, entry in file.curves.items():
        field = f"curves.{currency}"
        where.choose("curves", currency, [file.currency, *file.fx], "fx")
        table = where.read(entry, CurveTable, field)
        if table.quoted_in is None:
            raise where.error(field, 'say how it is quoted: quoted_in = "percent", or "decimal".')
        tenors = {where.period(f"{field}.tenors", t, 100): s for t, s in table.tenors.items()}
        distinct = {len({tenor.years for tenor in tenors}), len(set(tenors.values()))}
        if not tenors or distinct != {len(table.tenors)}:
            raise where.error(f"{field}.tenors", 'give each tenor once, like { 3m = "DGS3MO" }.')
        for symbol in sorted(prices.intersection(tenors.values())):
            raise where.error(field, f"{symbol} cannot be both a rate and a price.")
        curves[currency] = CurveQuote(
            currency=currency,
            symbols=dict(sorted(tenors.items(), key=lambda pair: pair[0].years)),
            scale=0.01 if table.quoted_in == "percent" else 1.0,
            yield_type=table.yields,
            lower_bound=where.optional_rate(f"{field}.lower_bound", table.lower_bound),
            stale_after_days=table.stale_after_days,
        )
    return curves


def tenors_by_symbol(curves: Mapping[str, CurveQuote]) -> dict[str, tuple[str, Tenor]]:
    return {
        symbol: (currency, tenor)
        for currency, curve in curves.items()
        for tenor, symbol in curve.symbols.items()
    }


def tied_to_curves(
    quotes: Mapping[str, FactorQuote], curves: Mapping[str, CurveQuote], where: Location
) -> dict[str, FactorQuote]:
    """An entry of [rates] whose symbol is a tenor of a curve moves with that curve."""
    tied, tenors = dict(quotes), tenors_by_symbol(curves)
    for name, quote in quotes.items():
        for symbol in quote.powers.keys() & tenors.keys():
            currency, tenor = tenors[symbol]
            if quote.scale != curves[currency].scale:
                raise where.error(f"rates.{name}", f"quoted_in must be that of curves.{currency}.")
            tied[name] = replace(quote, tenor_of=(currency, tenor.years))
    return tied


def _table(entry: Any) -> Any:
    return {"symbol": entry} if isinstance(entry, str) else entry


def read_currency(name: str, entry: Any, home: str, where: Location) -> FactorQuote:
    field = f"fx.{name}"
    table = where.read(_table(entry), CurrencyTable, field)
    if table.times and table.divided_by:
        raise where.error(field, "give `times` or `divided_by`, not both.")
    other = table.times or table.divided_by
    if other == table.symbol:
        raise where.error(field, "a cross needs two different symbols.")
    letters = re.sub(r"[^A-Z]", "", table.symbol.upper())
    if table.inverted is None and not other and f"{home}{name}".upper() in letters:
        raise where.error(
            field,
            f"{table.symbol} reads as {name} for one {home}, and {home} for one {name} is needed: "
            f'write {name} = {{ symbol = "{table.symbol}", inverted = true }}, or false if not.',
        )
    sign = -1 if table.inverted else 1
    powers = {table.symbol: sign}
    if other:
        powers[other] = sign if table.times else -sign
    return FactorQuote(
        name=name,
        kind="currency",
        powers=powers,
        scale=table.per**-sign,
        forwards={where.month(f"{field}.forwards", m): x for m, x in table.forwards.items()},
        stale_after_days=table.stale_after_days,
    )


def _rate(name: str, entry: Any, where: Location) -> FactorQuote:
    field = f"rates.{name}"
    table = where.read(_table(entry), RateTable, field)
    if table.quoted_in is None:
        raise where.error(
            field,
            f'say how it is quoted: {name} = {{ symbol = "{table.symbol}", '
            'quoted_in = "percent" }, or "decimal".',
        )
    within = f"{field}.forwards"
    return FactorQuote(
        name=name,
        kind="rate",
        powers={table.symbol: 1},
        scale=0.01 if table.quoted_in == "percent" else 1.0,
        forwards={where.month(within, m): where.rate(within, x) for m, x in table.forwards.items()},
        lower_bound=where.optional_rate(f"{field}.lower_bound", table.lower_bound),
        stale_after_days=table.stale_after_days,
    )


def _index(name: str, entry: Any, where: Location) -> FactorQuote:
    table = where.read(_table(entry), SeriesTable, f"indices.{name}")
    return FactorQuote(
        name=name, kind="index", powers={table.symbol: 1}, stale_after_days=table.stale_after_days
    )
