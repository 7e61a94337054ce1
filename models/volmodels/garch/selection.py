"""Chooses among models by an information criterion."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from volmodels.errors import DataError
from volmodels.garch.estimate import fit
from volmodels.garch.form import GarchModel
from volmodels.garch.inference import criteria
from volmodels.model import Floats

Criterion = Literal["aic", "bic"]


class Candidate(NamedTuple):
    model: GarchModel
    log_likelihood: float
    criteria: dict[str, float]


def rank(
    models: Iterable[GarchModel],
    returns: Floats,
    criterion: Criterion,
    advance: Callable[[int], None] = lambda fits: None,
) -> list[Candidate]:
    """Best first, without those that had no usable fit. All are scored on the same returns."""
    candidates = []
    for model in models:
        found = fit(model, returns)
        if found.usable:
            candidates.append(Candidate(model, found.log_likelihood, criteria(found)))
        advance(1)
    if not candidates:
        raise DataError("None of the candidate models could be fitted to these returns.")
    return sorted(candidates, key=lambda candidate: candidate.criteria[criterion])
