"""From a [[debt]] or [[plan]] table, or a row of a list, to a checked instrument."""

from collections.abc import Mapping
from dataclasses import dataclass

from volmodels.debt.instruments import Debt, Issue, Kind, Payments, Period, Terms, Unit
from volmodels.debt.scenarios import FactorKind
from volstream.engine.car.portfolio import Quote
from volstream.portfolios.fields import Place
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
    quotes: Mapping[str, Quote]

    def debt(self, table: DebtTable, name: str, place: Place) -> Debt | Payments:
        if table.kind is None:
            raise place.error("kind", f"is missing: choose from {', '.join(FIELDS)}.")
        _refuse_other_fields(table, table.kind, place)
        if table.kind == "schedule":
            if not table.amounts:
                raise place.error("amounts", 'give them like { "2027-01" = 1500 }, or a `file`.')
            amounts: dict[int, float] = {}
            for written, amount in table.amounts.items():
                month = place.month("amounts", written)
                amounts[month] = amounts.get(month, 0.0) + amount
            return Payments(name=name, unit=self.unit(table, place), amounts=amounts)

        terms = self._terms(table, table.kind, name, place)
        if table.amount is None:
            raise place.error("amount", "is missing: give the face value.")
        if table.matures is None:
            raise place.error("matures", "is missing: give the day of the last payment.")
        repayment = table.repayment or "bullet"
        if table.issued is None:
            set_at_issue = terms.reference and terms.kind != "floating"
            if terms.kind == "bill" or repayment != "bullet" or set_at_issue:
                raise place.error("issued", "is missing: give the day that interest starts.")
        elif table.issued >= table.matures:
            raise place.error("matures", f"{table.matures} must come after {table.issued}.")
        if repayment == "annuity" and terms.reference:
            raise place.error("repayment", 'an annuity needs a known `rate`: use "linear".')
        return Debt(
            terms=terms,
            amount=table.amount / (table.index_base or 1.0),
            issued=place.day("issued", table.issued) if table.issued else None,
            matures=place.day("matures", table.matures),
            repayment=repayment,
            refinanced=table.refinance is not False,
        )

    def issue(self, table: PlanTable, place: Place) -> Issue:
        _refuse_other_fields(table, table.kind, place)
        terms = self._terms(table, table.kind, table.name or f"{table.kind} {table.tenor}", place)
        return Issue(terms=terms, tenor=place.period("tenor", table.tenor, longest_years=100))

    def is_unit(self, heading: str) -> bool:
        """Whether a schedule's column is headed by a currency or an index."""
        name = self._spelled(heading)
        return name == self.home or (name in self.quotes and self.quotes[name].kind != "rate")

    def unit_named(self, heading: str) -> Unit:
        name = self._spelled(heading)
        return () if name == self.home else (name,)

    def unit(self, table: TermsTable, place: Place) -> Unit:
        unit: list[str] = []
        if table.currency is not None:
            unit += self.unit_named(self._factor("currency", table.currency, "currency", place))
        if table.index is not None:
            unit.append(self._factor("index", table.index, "index", place))
        return tuple(unit)

    def _terms(self, table: TermsTable, kind: Kind, name: str, place: Place) -> Terms:
        if table.reference is None:
            if kind == "floating":
                raise place.error("reference", "is missing: name the entry of [rates] it follows.")
            if table.rate is None:
                raise place.error("rate", "is missing: give it, or a `reference` from [rates].")
            for field in ("spread", "floor", "cap"):
                if getattr(table, field) is not None:
                    raise place.error(field, "needs a `reference` from [rates]: add or remove one.")
            rate = place.rate("rate", table.rate)
        elif table.rate is not None:
            raise place.error("rate", "give either it or a `reference`; a margin is `spread`.")
        else:
            rate = place.rate("spread", table.spread or 0.0)
        if kind == "linked" and table.index is None:
            raise place.error("index", "is missing: name the entry of [indices] it follows.")
        floor = None if table.floor is None else place.rate("floor", table.floor)
        cap = None if table.cap is None else place.rate("cap", table.cap)
        if floor is not None and cap is not None and cap < floor:
            raise place.error("cap", "must not be below the floor.")
        every = Period(28 if kind == "floating" else 182, "days")
        return Terms(
            name=name,
            kind=kind,
            unit=self.unit(table, place),
            rate=rate,
            reference=table.reference and self._factor("reference", table.reference, "rate", place),
            every=place.period("every", table.every, longest_years=1) if table.every else every,
            day_count=table.day_count or "actual/360",
            compounded=table.reset != "period",
            floor=floor,
            cap=cap,
        )

    def _spelled(self, name: str) -> str:
        """As the portfolio writes it, if it differs only in capitals."""
        names = (self.home, *self.quotes)
        alike = (known for known in names if known.casefold() == name.casefold())
        return name if name in names else next(alike, name)

    def _factor(self, field: str, name: str, kind: FactorKind, place: Place) -> str:
        names = [quote.name for quote in self.quotes.values() if quote.kind == kind]
        home = [self.home] if kind == "currency" else []
        return place.choose(field, self._spelled(name), home + names, _TABLES[kind])


def _refuse_other_fields(table: TermsTable, kind: str, place: Place) -> None:
    for field in table.__struct_fields__:
        if field not in FIELDS[kind] and getattr(table, field) not in (None, {}, []):
            remedy = "its margin is `spread`" if field == "rate" else "remove it"
            raise place.error(field, f"does not apply to the kind {kind!r}: {remedy}.")
