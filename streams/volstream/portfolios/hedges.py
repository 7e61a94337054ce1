"""From a [[hedges]] table to a checked hedge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from volmodels.debt.hedges import Forward, Hedge, Swap
from volmodels.debt.instruments import Debt, Payments, Tenor, Terms
from volmodels.debt.months import month_of
from volstream.portfolios.fields import Location
from volstream.portfolios.instruments import InstrumentReader, reject_other_fields
from volstream.portfolios.schema import DebtTable, HedgeTable

_COMMON = {"name", "kind", "debt", "ratio", "start", "matures"}
_FIXED_LEG = {"rate", "fixed_every", "fixed_day_count"}
_FLOATING_LEG = {"reference", "spread", "reset", "fixing_days"}
_FIELDS = {
    "swap": _FIXED_LEG | _FLOATING_LEG | {"pay"},
    "cap": {"cap", "premium"},
    "floor": {"floor", "premium"},
    "collar": {"cap", "floor", "premium"},
    "cross-currency swap": _FIXED_LEG | _FLOATING_LEG | {"fx_rate"},
    "forward": {"fx_rate", "covers"},
}
# A hedge that names no debt describes its own notional with these, as a [[debt]] table does.
_NOTIONAL = {"amount", "currency", "every", "day_count", "repayment", "calendar", "roll"}
_NOTIONAL |= {"accrual_dates", "compounding"}
_NOTIONAL_RATE = {"reference", "reset", "fixing_days", "fixings"}
_RECEIVED = {"receive_rate", "receive_reference", "receive_spread"}


def read_hedge(
    table: HedgeTable, debts: Sequence[Debt | Payments], reader: InstrumentReader, where: Location
) -> Hedge:
    allowed = _COMMON | _FIELDS[table.kind]
    if table.debt is None:
        allowed |= {"amount", "currency"} if table.kind == "forward" else _NOTIONAL | _NOTIONAL_RATE
        allowed |= _RECEIVED if table.kind == "cross-currency swap" else set()
    what = f"a {table.kind}" + (" that names its `debt`" if table.debt else "")
    reject_other_fields(table, allowed, what, where)
    if table.start and table.matures and table.start >= table.matures:
        raise where.error("matures", f"{table.matures} must come after {table.start}.")
    return _HedgeReader(table, reader, where).hedge(debts)


@dataclass(frozen=True)
class _HedgeReader:
    table: HedgeTable
    reader: InstrumentReader
    where: Location

    def hedge(self, debts: Sequence[Debt | Payments]) -> Hedge:
        table, where = self.table, self.where
        underlyings = self._named(debts) if table.debt else [self._notional()]
        start = where.day("start", table.start) if table.start else None
        end = where.day("matures", table.matures) if table.debt and table.matures else None
        dated = [each for each in underlyings if isinstance(each, Debt)]
        if dated and start is not None and start >= max(debt.matures for debt in dated):
            raise where.error("start", f"must come before {table.debt!r} matures.")
        if table.kind == "forward":
            forwards = tuple(map(self._forward, underlyings))
            return Hedge(name=table.name, contracts=forwards, start=start, end=end)
        if len(dated) < len(underlyings):
            raise where.error("debt", f"{table.debt!r} is a schedule: only a forward can hedge it.")
        return Hedge(
            name=table.name,
            contracts=tuple(map(self._swap, dated)),
            start=start,
            end=None if end and end >= max(debt.matures for debt in dated) else end,
            premium=self._premium(dated),
        )

    def _named(self, debts: Sequence[Debt | Payments]) -> list[Debt | Payments]:
        terms = [debt.terms if isinstance(debt, Debt) else debt for debt in debts]
        name = self.where.choose("debt", self.table.debt or "", {each.name: 0 for each in terms})
        units = {each.unit for each in terms if each.name == name}
        if any(self.reader.quotes[factor].kind == "index" for unit in units for factor in unit):
            raise self.where.error("debt", f"{name!r} is indexed, and no hedge covers an index.")
        if len(units) > 1:
            raise self.where.error(
                "debt", f"{name!r} is in several currencies: give each its own name."
            )
        return [debt for debt, each in zip(debts, terms, strict=True) if each.name == name]

    def _notional(self) -> Debt | Payments:
        table, where = self.table, self.where
        if table.amount is None or table.matures is None:
            raise where.error("debt", "name the debt to hedge, or give `amount` and `matures`.")
        if table.kind == "forward":
            if table.covers not in ("interest", "principal"):
                raise where.error("covers", 'say if it hedges "interest" or "principal".')
            unit = self.reader.unit(DebtTable(currency=table.currency), where)
            day = where.day("matures", table.matures)
            if table.covers == "interest":
                return Payments(name=table.name, unit=unit, amounts={month_of(day): table.amount})
            terms = Terms(name=table.name, kind="bill", unit=unit, every=Tenor(1, "months"))
            return Debt(terms=terms, amount=table.amount, issued=None, matures=day)
        if table.start is None and table.repayment not in (None, "bullet"):
            raise where.error("start", "is missing: give the day on which the notional starts.")
        fields = {field: getattr(table, field) for field in _NOTIONAL | _NOTIONAL_RATE}
        fields["kind"] = "floating"
        if table.kind == "cross-currency swap":
            if (table.receive_rate is None) == (table.receive_reference is None):
                raise where.error("receive_rate", "give either it or `receive_reference`.")
            fields |= {"reference": table.receive_reference, "spread": table.receive_spread}
            if table.receive_rate is not None:
                fields |= dict.fromkeys(_NOTIONAL_RATE) | {
                    "kind": "fixed",
                    "rate": table.receive_rate,
                }
        debt = DebtTable(issued=table.start, matures=table.matures, **fields)
        return self.reader.debt(debt, table.name, where)

    def _swap(self, debt: Debt) -> Swap:
        table, own = self.table, replace(debt.terms, name=self.table.name)
        if table.kind == "cross-currency swap":
            currency = self._foreign(own.unit)
            if (table.rate if table.reference else table.spread) is not None:
                raise self.where.error("rate", "pay either it, or a `reference` with its `spread`.")
            home = replace(own, unit=(), floor=None, cap=None, annual_compounding=False)
            paid = self._floating(home) if table.reference else self._fixed(home, debt)
            at_par = self._needs_curves(
                "rate", table.reference or table.rate, (currency, self.reader.home)
            )
            return Swap(
                underlying=debt, received=own, paid=paid, at_par=at_par, fx_rate=table.fx_rate
            )
        if table.kind != "swap":
            return self._option(debt, own)
        if own.kind != "floating" and table.reference is None:
            raise self.where.error("reference", "is missing: name the floating rate to pay.")
        fixed, floating = self._fixed(own, debt), self._floating(own)
        currency = own.unit[0] if own.unit else self.reader.home
        at_par = self._needs_curves("rate", table.rate, (currency,))
        if (table.pay or ("fixed" if own.kind == "floating" else "floating")) == "fixed":
            return Swap(underlying=debt, received=floating, paid=fixed, at_par=at_par)
        return Swap(underlying=debt, received=fixed, paid=floating, at_par=at_par)

    def _option(self, debt: Debt, own: Terms) -> Swap:
        table, where = self.table, self.where
        if own.kind != "floating":
            raise where.error("debt", f"{table.debt!r} does not float: a {table.kind} needs that.")
        for field in sorted(_FIELDS[table.kind]):
            if getattr(table, field) is None:
                what = "what it costs, or 0" if field == "premium" else "the strike rate"
                raise where.error(field, f"is missing: give {what}.")
        floor, cap = self.reader.limits(table, where)
        plain = replace(own, rate=0.0, floor=None, cap=None)
        limited = replace(plain, floor=floor, cap=cap)
        # A floor alone is bought, and pays below its strike. In a collar the floor is sold.
        received, paid = (limited, plain) if table.kind == "floor" else (plain, limited)
        return Swap(underlying=debt, received=received, paid=paid)

    def _fixed(self, own: Terms, debt: Debt) -> Terms:
        table, where = self.table, self.where
        rate = where.rate("rate", table.rate or 0.0)
        terms = replace(own, kind="fixed", rate=rate, reference=None, floor=None, cap=None)
        if table.fixed_every:
            if debt.repayment != "bullet":
                raise where.error("fixed_every", "an amortizing swap follows its debt: remove it.")
            terms = replace(terms, every=where.period("fixed_every", table.fixed_every, 1))
        if table.fixed_day_count:
            terms = replace(
                terms, day_count=self.reader.day_count(table.fixed_day_count, terms, where)
            )
        return terms

    def _floating(self, own: Terms) -> Terms:
        """A floating debt's own floor and cap stay in the leg, so that the two cancel."""
        table, where = self.table, self.where
        terms = replace(own, kind="floating", rate=where.rate("spread", table.spread or 0.0))
        if table.reset or own.kind != "floating":
            terms = replace(terms, compounded=table.reset == "daily")
        if table.fixing_days is not None:
            terms = replace(terms, fixing_days=table.fixing_days)
        if table.reference:
            terms = replace(
                terms, reference=self.reader.reference(table.reference, terms, None, where)
            )
        return terms

    def _forward(self, debt: Debt | Payments) -> Forward:
        covers = self.table.covers or "both"
        currency = self._foreign((debt.terms if isinstance(debt, Debt) else debt).unit)
        if isinstance(debt, Payments) and covers == "principal":
            raise self.where.error("covers", "a schedule has only interest: remove it.")
        if isinstance(debt, Debt) and debt.terms.reference and covers != "principal":
            raise self.where.error("covers", 'floating interest is not known: write "principal".')
        self._needs_curves("fx_rate", self.table.fx_rate, (currency, self.reader.home))
        return Forward(
            underlying=debt,
            covers_interest=covers != "principal",
            covers_principal=covers != "interest",
            fx_rate=self.table.fx_rate,
        )

    def _foreign(self, unit: tuple[str, ...]) -> str:
        if not unit:
            field = "debt" if self.table.debt else "currency"
            raise self.where.error(field, f"a {self.table.kind} needs a foreign currency.")
        return unit[0]

    def _needs_curves(self, field: str, price: object, currencies: Sequence[str]) -> bool:
        """Whether the price is left to the curves, which must then exist."""
        if price is not None:
            return False
        if missing := [f"[curves.{each}]" for each in currencies if each not in self.reader.curves]:
            raise self.where.error(field, f"is missing: give it, or add {' and '.join(missing)}.")
        self.reader.pricing_curves.update(currencies)
        return True

    def _premium(self, debts: Sequence[Debt]) -> float:
        """At a hedge ratio of 1. An amount is that of the ratio in the table."""
        written = self.table.premium
        if isinstance(written, str):
            return self.where.rate("premium", written) * sum(debt.amount for debt in debts)
        return (written or 0.0) / (self.table.ratio or 1.0)
