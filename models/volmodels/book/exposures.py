"""Positions as the mathematics sees them, and their profit when symbols move."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volmodels.model import Floats, Integers

Moves = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Exposures:
    """A position gains delta × g × (1 + f) + value × f, in the book's currency.

    g is the simple return of its symbol, or the difference of a yield, and f the simple return of
    its currency. A share has a delta equal to its value, a future no value, and cash no delta.
    """

    symbols: Integers  # by position, as are the next three
    deltas: Floats
    values: Floats
    currencies: Integers  # 0 is the book's own
    powers: Floats  # (currencies, symbols): a currency's log return is this times the symbols'

    @cached_property
    def linear(self) -> Floats:
        """By symbol: the book's profit for a small log return."""
        own = np.bincount(self.symbols, self.deltas, self.powers.shape[1])
        return np.asarray(own + self._values @ self.powers)

    def attribute(self, per_symbol: Floats) -> Floats:
        """By position: its part of `linear @ per_symbol`."""
        by_currency = self.powers @ per_symbol
        return self.deltas * per_symbol[self.symbols] + self.values * by_currency[self.currencies]

    def linear_profits(self, shocks: Moves, sizes: Floats) -> Moves:
        """(positions, scenarios), to first order. A log move is a shock times its symbol's size."""
        kind, legs = shocks.dtype, self._legs
        profits = shocks.take(self.symbols, axis=0)
        profits *= (self.deltas * sizes[self.symbols]).astype(kind)[:, None]
        if len(legs):
            on_legs = self.values[:, None] * (self.powers[:, legs] * sizes[legs])[self.currencies]
            profits += on_legs.astype(kind) @ shocks[legs]
        return profits

    def total(self, gains: Moves) -> Floats:
        """The book's profit in each scenario. `gains` are (symbols, scenarios)."""
        local = (self._deltas.astype(gains.dtype) @ gains).astype(np.float64)
        if len(self._legs):
            local += (local + self._values[:, None]) * self._currency_gains(gains)
        return np.asarray(local.sum(axis=0))

    def profits(self, gains: Moves) -> Moves:
        """The same, as (positions, scenarios)."""
        profits = gains.take(self.symbols, axis=0)
        profits *= self.deltas[:, None].astype(gains.dtype)
        if len(self._legs):
            exposed = profits + self.values[:, None].astype(gains.dtype)
            exposed *= self._currency_gains(gains).take(self.currencies, axis=0)
            profits += exposed
        return profits

    def _currency_gains(self, gains: Moves) -> Moves:
        powers = self.powers[:, self._legs].astype(gains.dtype)
        return np.asarray(np.expm1(powers @ np.log1p(gains[self._legs])))

    @cached_property
    def _deltas(self) -> Floats:
        """(currencies, symbols)"""
        cells = self.currencies * self.powers.shape[1] + self.symbols
        totals = np.bincount(cells, self.deltas, self.powers.size)
        return np.asarray(totals, np.float64).reshape(self.powers.shape)

    @cached_property
    def _values(self) -> Floats:
        return np.asarray(np.bincount(self.currencies, self.values, len(self.powers)), np.float64)

    @cached_property
    def _legs(self) -> Integers:
        """The symbols that give the currencies."""
        return np.flatnonzero(self.powers.any(axis=0))
