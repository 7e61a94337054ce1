"""From a [[debt]] or [[plan]] table, or a row of a list, to a checked instrument."""

from collections.abc import Mapping
from dataclasses import dataclass

from volmodels.debt.instruments import Debt, InstrumentKind, Issue, Payments, Tenor, Terms, Unit
from volmodels.debt.scenarios import FactorKind
from volstream.engine.car.portfolio import FactorQuote
from volstream.portfolios.fields import Location
from volstream.portfolios.schema import DebtTable, PlanTable, TermsTable

_TABLES: dict[FactorKind, str] = {"currency": "fx", "rate": "rates", "index": "indices"}
_COMMON = {"name", "kind", "currency", "rate", "reference", "spread", "floor", "cap", "day_count"}
_DATED = {"amount", "issued", "matures", "refinance", "tenor", "share"}
FIELDS = {
    "bill": _COMMON | _DATED,
    "fixed": _COMMON | _DATED | {"every", "repayment"},
    "floating": _COMMON - {"rate"} | _DATED | {"every", "repayment", "reset"},
    "linked": _COMMON | _DATED | {"every", "repayment", "index", "index_base"},
    "schedule": {"name", "kind", "currency", "index", "amounts"},
}


@dataclass(frozen=True)
class InstrumentReader:
    home: str  # the portfolio's currency
    quotes: Mapping[str, FactorQuote]

    def debt(self, table: DebtTable, name: str, where: Location) -> Debt | Payments:
        if table.kind is None:
            raise where.error("kind", f"is missing: choose from {', '.join(FIELDS)}.")
        _reject_other_fields(table, table.kind, where)
        if table.kind == "schedule":
            if not table.amounts:
                raise where.error("amounts", 'give them like { "2027-01" = 1500 }, or a `file`.')
            amounts: dict[int, float] = {}
            for written, amount in table.amounts.items():
                month = where.month("amounts", written)
                amounts[month] = amounts.get(month, 0.0) + amount
            return Payments(name=name, unit=self.unit(table, where), amounts=amounts)

        terms = self._terms(table, table.kind, name, where)
        if table.amount is None:
            raise where.error("amount", "is missing: give the face value.")
        if table.matures is None:
            raise where.error("matures", "is missing: give the day of the last payment.")
        repayment = table.repayment or "bullet"
        if table.issued is None:
            set_at_issue = terms.reference and terms.kind != "floating"
            if terms.kind == "bill" or repayment != "bullet" or set_at_issue:
                raise where.error("issued", "is missing: give the day that interest starts.")
        elif table.issued >= table.matures:
            raise where.error("matures", f"{table.matures} must come after {table.issued}.")
        if repayment == "annuity" and terms.reference:
            raise where.error("repayment", 'an annuity needs a known `rate`: use "linear".')
        return Debt(
            terms=terms,
            amount=table.amount / (table.index_base or 1.0),
            issued=where.day("issued", table.issued) if table.issued else None,
            matures=where.day("matures", table.matures),
            repayment=repayment,
            refinanced=table.refinance is not False,
        )

    def issue(self, table: PlanTable, where: Location) -> Issue:
        _reject_other_fields(table, table.kind, where)
        terms = self._terms(table, table.kind, table.name or f"{table.kind} {table.tenor}", where)
        return Issue(terms=terms, tenor=where.period("tenor", table.tenor, longest_years=100))

    def is_unit(self, heading: str) -> bool:
        """Whether a schedule's column is headed by a currency or an index."""
        name = self._canonical(heading)
        return name == self.home or (name in self.quotes and self.quotes[name].kind != "rate")

    def unit_named(self, heading: str) -> Unit:
        name = self._canonical(heading)
        return () if name == self.home else (name,)

    def unit(self, table: TermsTable, where: Location) -> Unit:
        unit: list[str] = []
        if table.currency is not None:
            unit += self.unit_named(self._factor("currency", table.currency, "currency", where))
        if table.index is not None:
            unit.append(self._factor("index", table.index, "index", where))
        return tuple(unit)

    def _terms(self, table: TermsTable, kind: InstrumentKind, name: str, where: Location) -> Terms:
        if table.reference is None:
            if kind == "floating":
                raise where.error("reference", "is missing: name the entry of [rates] it follows.")
            if table.rate is None:
                raise where.error("rate", "is missing: give it, or a `reference` from [rates].")
            for field in ("spread", "floor", "cap"):
                if getattr(table, field) is not None:
                    raise where.error(field, "needs a `reference` from [rates]: add or remove one.")
            rate = where.rate("rate", table.rate)
        elif table.rate is not None:
            raise where.error("rate", "give either it or a `reference`; a margin is `spread`.")
        else:
            rate = where.rate("spread", table.spread or 0.0)
        if kind == "linked" and table.index is None:
            raise where.error("index", "is missing: name the entry of [indices] it follows.")
        floor = None if table.floor is None else where.rate("floor", table.floor)
        cap = None if table.cap is None else where.rate("cap", table.cap)
        if floor is not None and cap is not None and cap < floor:
            raise where.error("cap", "must not be below the floor.")
        every = Tenor(28 if kind == "floating" else 182, "days")
        return Terms(
            name=name,
            kind=kind,
            unit=self.unit(table, where),
            rate=rate,
            reference=table.reference and self._factor("reference", table.reference, "rate", where),
            every=where.period("every", table.every, longest_years=1) if table.every else every,
            day_count=table.day_count or "actual/360",
            compounded=table.reset != "period",
            floor=floor,
            cap=cap,
        )

    def _canonical(self, name: str) -> str:
        """The name as the portfolio spells it, ignoring case."""
        names = (self.home, *self.quotes)
        alike = (known for known in names if known.casefold() == name.casefold())
        return name if name in names else next(alike, name)

    def _factor(self, field: str, name: str, kind: FactorKind, where: Location) -> str:
        names = [quote.name for quote in self.quotes.values() if quote.kind == kind]
        home = [self.home] if kind == "currency" else []
        return where.choose(field, self._canonical(name), home + names, _TABLES[kind])


def _reject_other_fields(table: TermsTable, kind: str, where: Location) -> None:
    for field in table.__struct_fields__:
        if field not in FIELDS[kind] and getattr(table, field) not in (None, {}, []):
            remedy = "its margin is `spread`" if field == "rate" else "remove it"
            raise where.error(field, f"does not apply to the kind {kind!r}: {remedy}.")
