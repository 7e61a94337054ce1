"""Swaps, caps, floors, collars and currency forwards, as the legs that they pay and receive.

A hedge follows the dates and balances of an underlying debt. That is one of the portfolio's, or a
notional one that only describes the hedge. A cap receives the reference rate and pays the capped
rate; floors and collars work in the same way.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from volmodels.debt.instruments import Debt, Payments, Tenor, Terms
from volmodels.debt.legs import Leg, Role, leg_of
from volmodels.debt.market import MarketData
from volmodels.debt.months import DAYS_A_YEAR, first_day, first_days, format_date
from volmodels.model import Floats, Integers


@dataclass(frozen=True, kw_only=True)
class Swap:
    underlying: Debt
    received: Terms
    paid: Terms
    at_par: bool = False  # the fixed rate is the one that makes the swap worth nothing
    fx_rate: float | None = 1.0  # the paid notional for one unit received; None for the spot rate


@dataclass(frozen=True, kw_only=True)
class Forward:
    """Buys the foreign currency that the underlying has to pay."""

    underlying: Debt | Payments
    covers_interest: bool
    covers_principal: bool
    fx_rate: float | None  # None for the forward rates of the curves

    @property
    def currency(self) -> str:
        debt = self.underlying
        return (debt.terms if isinstance(debt, Debt) else debt).unit[0]


@dataclass(frozen=True, kw_only=True)
class Hedge:
    """At a hedge ratio of 1."""

    name: str
    contracts: tuple[Swap | Forward, ...]
    start: int | None = None  # None: it covers the underlying's whole life
    end: int | None = None
    premium: float = 0.0  # in the underlying's currency
    priced_by: int | None = None  # missing prices are not taken from a later day

    def legs(
        self, ratio: float, window: range, market: MarketData, notes: list[str]
    ) -> list[Leg | Payments]:
        """Missing prices are those of the start, or of today if that is earlier.

        A hedge without a start is taken to be bought on the day before the window.
        """
        bought = first_day(window.start) - 1 if self.start is None else self.start
        priced_on = min(bought, market.day, self.priced_by or market.day)
        trade = _Trade(self, ratio, market, priced_on, notes)
        legs: list[Leg | Payments] = []
        for contract in self.contracts if ratio else ():
            legs += trade.swap(contract) if isinstance(contract, Swap) else trade.forward(contract)
        if self.premium and (dated := [leg for leg in legs if isinstance(leg, Leg)]):
            paid_on = first_day(window.start) if self.start is None else self.start
            legs += trade.premium(dated, paid_on)
        return legs


@dataclass(frozen=True)
class _Trade:
    hedge: Hedge
    ratio: float
    market: MarketData
    day: int  # on which it is priced
    notes: list[str]  # on the prices that were taken from the market

    def swap(self, swap: Swap) -> list[Leg]:
        if (fx_rate := swap.fx_rate) is None:
            fx_rate = self.market.spot(self._currency(swap.received), self.day)
            self._note(f"an exchange rate of {fx_rate:.6g}")
        received = self._leg(swap.underlying, swap.received, -1.0, "swap")
        paid = self._leg(swap.underlying, swap.paid, fx_rate, "swap")
        if received is None or paid is None:
            return []
        legs = [received, paid]
        if swap.at_par:
            fixed = int(paid.terms.reference is None)
            if (priced := self._at_par(legs[fixed], legs[1 - fixed])) is None:
                return []
            legs[fixed] = priced
        return legs

    def forward(self, forward: Forward) -> Iterator[Leg | Payments]:
        debt, name = forward.underlying, self.hedge.name
        if isinstance(debt, Payments):
            months = np.array(list(debt.amounts), np.int64)
            days = first_days(months) + 14
            amounts = self.ratio * np.array(list(debt.amounts.values())) * self._covers(days)
            for unit, price in ((debt.unit, -1.0), ((), self._fx_rates(forward, days))):
                by_month = dict(zip(debt.amounts, (price * amounts).tolist(), strict=True))
                yield Payments(name=name, unit=unit, amounts=by_month)
            return
        leg = leg_of(debt, self.day, self.market)
        rates, scale = self._fx_rates(forward, leg.paid_on), self.ratio * self._covers(leg.paid_on)
        if forward.covers_interest:
            for unit, price in ((debt.terms.unit, -1.0), ((), rates)):
                terms, balances = replace(leg.terms, name=name, unit=unit), leg.balances * scale
                yield replace(leg, terms=terms, balances=price * balances, role="coupons")
        if forward.covers_principal:
            repaid = leg.repayments * scale * (leg.paid_on > self.day)
            for period in np.flatnonzero(repaid):
                due = int(leg.paid_on[period])
                yield from self._purchase(forward, leg, repaid[period], due, rates[period])

    def premium(self, legs: list[Leg], paid_on: int) -> list[Leg]:
        """Paid at the start, and accrued evenly until the end."""
        end = max(int(leg.dates[-1]) for leg in legs)
        if end <= paid_on:
            return []
        amount = self.ratio * self.hedge.premium
        leg = self._one_period(legs[0].terms.unit, 1.0, amount, paid_on, end)
        return [replace(leg, paid_on=np.array([paid_on]), role="coupons")]

    def _purchase(
        self, forward: Forward, debt: Leg, amount: float, due: int, rate: float
    ) -> Iterator[Leg]:
        """A foreign deposit and a loan at home, whose interest is the forward points."""
        spot = self.market.spot(forward.currency, self.day)
        if forward.fx_rate is not None and self.hedge.start is None:
            self._note(f"forward points over a spot rate of {spot:.6g}, as it has no start")
        deposit = self._one_period(debt.terms.unit, -amount, 0.0, self.day, due)
        loan = self._one_period((), amount * spot, amount * (rate - spot), self.day, due)
        for leg in (deposit, loan):
            yield replace(leg, role="forward", refinanced=debt.refinanced)

    def _one_period(
        self, unit: tuple[str, ...], amount: float, interest: float, start: int, end: int
    ) -> Leg:
        terms = Terms(
            name=self.hedge.name,
            kind="fixed",
            unit=unit,
            rate=interest / amount * 360 / (end - start),
            every=Tenor(end - start, "days"),
        )
        return leg_of(Debt(terms=terms, amount=amount, issued=start, matures=end), 0, self.market)

    def _leg(self, debt: Debt, terms: Terms, scale: float, role: Role) -> Leg | None:
        """The underlying's periods, cut to the life of the hedge. None if none are left."""
        leg = leg_of(
            replace(debt, terms=replace(debt.terms, every=terms.every)), self.day, self.market
        )
        dates = np.clip(leg.dates, self.hedge.start, self.hedge.end)
        kept = np.flatnonzero(np.diff(dates) > 0)
        if not len(kept):
            return None
        floats_alike = debt.terms.kind == "floating" and terms.reference == debt.terms.reference
        starts = terms.calendar.before(dates[kept], terms.fixing_days)
        return replace(
            leg,
            terms=terms,
            dates=np.append(dates[kept], dates[kept[-1] + 1]),
            paid_on=np.where(dates[1:] < leg.dates[1:], dates[1:], leg.paid_on)[kept],
            fixed_on=leg.fixed_on[kept] if floats_alike else starts,
            stated=leg.stated[kept] if floats_alike else np.full(len(kept), np.nan),
            balances=self.ratio * scale * leg.balances[kept],
            role=role,
            reamortized=False,
        )

    def _at_par(self, fixed: Leg, other: Leg) -> Leg | None:
        """None for a swap that has ended, as one does when a rolling window passes it."""
        at_zero, annuity = self._value(replace(fixed, terms=replace(fixed.terms, rate=0.0)))
        if not annuity:
            return None
        rate = -(at_zero + self._value(other)[0]) / annuity
        self._note(f"a fixed rate of {rate:.3%}")
        return replace(fixed, terms=replace(fixed.terms, rate=rate))

    def _value(self, leg: Leg) -> tuple[float, float]:
        """In the portfolio's currency: the leg's present value, and that of a rate of 1."""
        currency, dates = self._currency(leg.terms), np.maximum(leg.dates, self.day)
        discount = self.market.discount(currency, self.day, (dates - self.day) / DAYS_A_YEAR)
        balances = leg.balances * self.market.spot(currency, self.day)
        annuity = float(balances * leg.years(dates[:-1], dates[1:]) @ discount[1:])
        # Borrowing at the curve's own forward rates is worth nothing, so a floating leg is worth
        # its spread. A fixed leg is worth its coupons less the interest at those rates.
        forward_interest = 0.0 if leg.terms.reference else float(balances @ -np.diff(discount))
        return leg.terms.rate * annuity - forward_interest, annuity

    def _fx_rates(self, forward: Forward, days: Integers) -> Floats:
        if forward.fx_rate is not None:
            return np.full(len(days), forward.fx_rate)
        years = np.maximum(days - self.day, 0) / DAYS_A_YEAR
        carry = self.market.carry(forward.currency, self.day, years)
        rates = self.market.spot(forward.currency, self.day) * carry
        self._note(f"a forward rate of {rates[np.argmax(days)]:.6g} for the last payment")
        return rates

    def _note(self, price: str) -> None:
        note = f"{self.hedge.name} is priced as on {format_date(self.day)}, with {price}."
        if note not in self.notes:
            self.notes.append(note)

    def _covers(self, days: Integers) -> np.ndarray:
        return np.asarray(np.clip(days, self.hedge.start, self.hedge.end) == days)

    def _currency(self, terms: Terms) -> str:
        return terms.unit[0] if terms.unit else self.market.currency
