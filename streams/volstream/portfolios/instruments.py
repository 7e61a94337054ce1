"""From a [[debt]] or [[plan]] table, or a row of a list, to a checked instrument."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as default

from msgspec import structs

from volmodels.debt.conventions import DayCount
from volmodels.debt.instruments import Debt, InstrumentKind, Issue, Payments, Tenor, Terms, Unit
from volmodels.debt.market import FactorKind
from volstream.engine.car.portfolio import CurveQuote, FactorQuote
from volstream.portfolios.conventions import read_calendar, read_day_count, read_roll
from volstream.portfolios.fields import Location
from volstream.portfolios.quotes import tenors_by_symbol
from volstream.portfolios.schema import DebtTable, PlanTable, TermsTable

_TABLES: dict[FactorKind, str] = {"currency": "fx", "rate": "rates", "index": "indices"}
_COMMON = {"name", "kind", "currency", "rate", "reference", "spread", "floor", "cap", "day_count"}
_DATED = {"amount", "issued", "matures", "refinance", "tenor", "share", "compounding"}
_DATED |= {"calendar", "roll", "accrual_dates", "fixing_days", "fixings", "fixing", "fixing_date"}
FIELDS = {
    "bill": _COMMON | _DATED,
    "fixed": _COMMON | _DATED | {"every", "repayment"},
    "floating": _COMMON - {"rate"} | _DATED | {"every", "repayment", "reset"},
    "linked": _COMMON | _DATED | {"every", "repayment", "index", "index_base"},
    "schedule": {"name", "kind", "currency", "index", "amounts"},
}
_MAX_NAMES_IN_NOTE = 3


@dataclass(frozen=True)
class InstrumentReader:
    """Reading adds each tenor that is referenced to `quotes`, and records the defaults applied."""

    home: str  # the portfolio's currency
    quotes: dict[str, FactorQuote]
    curves: Mapping[str, CurveQuote]
    holidays: tuple[int, ...]
    pricing_curves: set[str] = default(default_factory=set)  # those that price a hedge
    _defaults: dict[str, dict[str, None]] = default(default_factory=dict)  # the names, by default

    def debt(self, table: DebtTable, name: str, where: Location) -> Debt | Payments:
        if table.kind is None:
            raise where.error("kind", f"is missing: choose from {', '.join(FIELDS)}.")
        reject_other_fields(table, FIELDS[table.kind], f"the kind {table.kind!r}", where)
        if table.kind == "schedule":
            if not table.amounts:
                raise where.error("amounts", 'give them like { "2027-01" = 1500 }, or a `file`.')
            amounts: dict[int, float] = {}
            for written, amount in table.amounts.items():
                month = where.month("amounts", written)
                amounts[month] = amounts.get(month, 0.0) + amount
            return Payments(name=name, unit=self.unit(table, where), amounts=amounts)

        if table.amount is None:
            raise where.error("amount", "is missing: give the face value.")
        if table.matures is None:
            raise where.error("matures", "is missing: give the day of the last payment.")
        if table.issued and table.issued >= table.matures:
            raise where.error("matures", f"{table.matures} must come after {table.issued}.")
        repayment = table.repayment or "bullet"
        days = (table.matures - (table.issued or table.matures)).days
        life = Tenor(days, "days") if days < 365 else Tenor(Tenor(days, "days").months, "months")
        terms = replace(
            self._terms(table, table.kind, name, life, where),
            roll=read_roll(table.roll or "none", where),
            adjusted_accrual=table.accrual_dates != "unadjusted",
            fixing_days=table.fixing_days or 0,
        )
        debt = Debt(
            terms=terms,
            amount=table.amount / (table.index_base or 1.0),
            issued=where.day("issued", table.issued) if table.issued else None,
            matures=where.day("matures", table.matures),
            repayment=repayment,
            refinanced=table.refinance is not False,
            fixings=tuple(_fixings(table, terms, where)),
        )
        needs_issue = terms.kind == "bill" or repayment != "bullet" or debt.needs_rates_from_issue
        if needs_issue and table.issued is None:
            raise where.error("issued", "is missing: give the day that interest starts.")
        if repayment == "annuity" and terms.floats_daily:
            raise where.error("reset", 'an annuity is set as each period starts: write "period".')
        return debt

    def issue(self, table: PlanTable, where: Location) -> Issue:
        """Without a rate or a reference, it is priced on the curve of its currency."""
        reject_other_fields(table, FIELDS[table.kind], f"the kind {table.kind!r}", where)
        tenor = where.period("tenor", table.tenor, longest_years=100)
        currency = self._canonical(table.currency or self.home)
        is_unpriced = table.rate is None and table.reference is None
        if is_unpriced and table.kind != "linked" and currency in self.curves:
            table = structs.replace(table, reference=currency)
        name = table.name or f"{table.kind} {table.tenor}"
        return Issue(terms=self._terms(table, table.kind, name, tenor, where), tenor=tenor)

    def notes(self) -> Iterator[str]:
        for assumption, names in self._defaults.items():
            shown, others = list(names)[:_MAX_NAMES_IN_NOTE], len(names) - _MAX_NAMES_IN_NOTE
            more = f" and {others:,} more" if others > 0 else ""
            yield f"Default applied: {assumption}, for {', '.join(shown)}{more}."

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

    def reference(self, written: str, terms: Terms, life: Tenor | None, where: Location) -> str:
        """An entry of [rates], a tenor of a curve, or a curve: then the instrument's own tenor."""
        is_named = self._canonical(written) in self.quotes.keys() - self.curves.keys()
        by_symbol = tenors_by_symbol(self.curves)
        currency, _, tenor_text = written.partition(" ")
        currency = self._canonical(currency)
        if is_named or not (currency in self.curves or written in by_symbol):
            return self._factor("reference", written, "rate", where)
        if written in by_symbol:
            currency, tenor = by_symbol[written]
        elif tenor_text:
            tenor = where.period("reference", tenor_text, longest_years=100)
        elif terms.floats_daily:
            tenor = next(iter(self.curves[currency].symbols))
        else:
            tenor = life if life and terms.kind != "floating" else terms.every
        name, longest = f"{currency} {tenor}", list(self.curves[currency].symbols)[-1]
        if tenor.years > longest.years:
            self._assume(f"{name} takes the yield of {longest}, the longest tenor", terms.name)
        quote = FactorQuote(name=name, kind="rate", powers={}, tenor_of=(currency, tenor.years))
        self.quotes.setdefault(name, quote)
        return name

    def limits(self, table: TermsTable, where: Location) -> tuple[float | None, float | None]:
        floor = where.optional_rate("floor", table.floor)
        cap = where.optional_rate("cap", table.cap)
        if floor is not None and cap is not None and cap < floor:
            raise where.error("cap", "must not be below the floor.")
        return floor, cap

    def day_count(self, written: str, terms: Terms, where: Location) -> DayCount:
        by_months = terms.every.unit == "months" and terms.kind != "bill"
        day_count, is_ambiguous = read_day_count(
            written, by_months and terms.kind != "floating", where
        )
        if day_count == "actual/actual ICMA" and not by_months:
            raise where.error("day_count", f'{day_count} needs coupons like every = "6m".')
        if is_ambiguous:
            self._assume(f'"{written}" is read as {day_count}', terms.name)
        return day_count

    def _terms(
        self, table: TermsTable, kind: InstrumentKind, name: str, life: Tenor, where: Location
    ) -> Terms:
        if table.reference is None:
            if kind == "floating":
                raise where.error("reference", "is missing: name the rate that it follows.")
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
        floor, cap = self.limits(table, where)
        terms = Terms(
            name=name,
            kind=kind,
            unit=self.unit(table, where),
            rate=rate,
            every=Tenor(28 if kind == "floating" else 182, "days"),
            floor=floor,
            cap=cap,
            calendar=read_calendar(table.calendar, self.holidays, where),
        )
        terms = self._with_conventions(terms, table, where)
        return replace(
            terms, reference=table.reference and self.reference(table.reference, terms, life, where)
        )

    def _with_conventions(self, terms: Terms, table: TermsTable, where: Location) -> Terms:
        if table.every:
            terms = replace(terms, every=where.period("every", table.every, longest_years=1))
        elif terms.kind != "bill":
            self._assume(f'every = "{terms.every}"', terms.name)
        if table.day_count:
            terms = replace(terms, day_count=self.day_count(table.day_count, terms, where))
        else:
            self._assume(f'day_count = "{terms.day_count}"', terms.name)
        reset = "period" if getattr(table, "repayment", None) == "annuity" else "daily"
        if terms.kind == "floating" and not table.reset:
            self._assume(f'reset = "{reset}"', terms.name)
        compounding = "annual" if terms.day_count == "business/252" else "simple"
        if compounding == "annual" and not table.compounding:
            self._assume('compounding = "annual"', terms.name)
        is_rolled = read_roll(getattr(table, "roll", None) or "none", where) != "none"
        if (is_rolled or compounding == "annual") and not (table.calendar or self.holidays):
            self._assume('calendar = "weekends"', terms.name)
        return replace(
            terms,
            compounded=(table.reset or reset) == "daily",
            annual_compounding=(table.compounding or compounding) == "annual",
        )

    def _assume(self, assumption: str, name: str) -> None:
        self._defaults.setdefault(assumption, {})[name] = None

    def _canonical(self, name: str) -> str:
        """The name as the portfolio spells it, ignoring case."""
        names = (self.home, *self.quotes)
        alike = (known for known in names if known.casefold() == name.casefold())
        return name if name in names else next(alike, name)

    def _factor(self, field: str, name: str, kind: FactorKind, where: Location) -> str:
        names = [quote.name for quote in self.quotes.values() if quote.kind == kind]
        home = [self.home] if kind == "currency" else []
        names += [f"{each} 3m" for each in self.curves if kind == "rate"]  # as a suggestion
        return where.choose(field, self._canonical(name), home + names, _TABLES[kind])


def _fixings(table: DebtTable, terms: Terms, where: Location) -> Iterator[tuple[int, float]]:
    stated = [(where.written_day("fixings", day), x) for day, x in (table.fixings or {}).items()]
    if table.fixing is not None:
        if table.fixing_date is None:
            raise where.error("fixing_date", "is missing: give the day on which `fixing` was set.")
        stated.append((where.day("fixing_date", table.fixing_date), table.fixing))
    if stated and (terms.reference is None or terms.floats_daily):
        raise where.error("fixings", 'they need a `reference`, and reset = "period" if it floats.')
    for day, rate in sorted(stated, key=lambda pair: pair[0]):
        if table.matures and day >= where.day("matures", table.matures):
            raise where.error("fixings", f"each must be dated before {table.matures}.")
        yield day, where.rate("fixings", rate)


def reject_other_fields(
    table: TermsTable, allowed: Collection[str], what: str, where: Location
) -> None:
    for field in table.__struct_fields__:
        if field not in allowed and getattr(table, field) not in (None, {}, []):
            remedy = "remove it"
            if field == "rate" and (other := {"spread", "fx_rate", "cap", "floor"} & set(allowed)):
                remedy = f"use `{'spread' if 'spread' in other else min(other)}`"
            raise where.error(field, f"does not apply to {what}: {remedy}.")
