"""How much is sold each month, given that new issues mature and are refinanced in their turn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volmodels.model import Floats


@dataclass(frozen=True)
class Rollover:
    """Arrays are (months, paths), or (months, 1) if certain. `shares` are (issues, months)."""

    needs: Floats  # before the maturities of new issues, in the portfolio's currency
    lives: Sequence[int]  # of each issue, in months
    values: Sequence[Floats]  # of each issue's unit

    def raised(self, shares: Floats) -> Floats:
        """The face value sold each month, in the portfolio's currency."""
        paths = max(each.shape[1] for each in (self.needs, *self.values))
        raised = np.zeros((len(self.needs), paths))
        surplus = np.zeros(paths)  # cash, kept until debt matures
        for month in range(len(raised)):
            need = self.needs[month] - surplus
            for share, life, value in zip(shares, self.lives, self.values, strict=True):
                if (sold := month - life) >= 0 and share[sold]:
                    need += raised[sold] * (share[sold] * value[month] / value[sold])
            raised[month], surplus = np.maximum(need, 0.0), np.maximum(-need, 0.0)
        return raised

    def sensitivities(
        self, shares: Floats, raised: Floats, unit_amounts: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """For each month, the derivative of Σ shares · raised · unit_amounts by its shares.

        `unit_amounts` are (issues, months, paths), and a derivative is (issues, paths). It runs
        back from the last month: selling an issue also causes the sale that refinances it.
        """
        months = len(raised)
        of_need = np.zeros((months + 1, unit_amounts.shape[2]))
        for month in reversed(range(months)):
            of_sale = unit_amounts[:, month].copy()
            for issue, (life, value) in enumerate(zip(self.lives, self.values, strict=True)):
                if (due := month + life) < months:
                    of_sale[issue] += of_need[due] * (value[due] / value[month])
            # With a surplus, a larger need only reduces the cash that is carried forward.
            is_selling = raised[month] > 0
            of_need[month] = np.where(is_selling, shares[:, month] @ of_sale, of_need[month + 1])
            yield month, raised[month] * of_sale
