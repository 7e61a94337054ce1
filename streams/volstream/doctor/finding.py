"""The result of one check."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from volmodels.errors import DataError
from volstream.errors import UserError

# `danger`: a worker would run, and data is at risk. `error`: a worker could not start.
Level = Literal["ok", "warning", "danger", "error"]


class Finding(NamedTuple):
    level: Level
    check: str
    text: str  # unless it is ok, it says what to change


def guarded(check: str, findings: Iterable[Finding]) -> Iterator[Finding]:
    """A `UserError` becomes the last finding, so that the other checks still run."""
    try:
        yield from findings
    except (UserError, DataError) as error:
        yield Finding("error", check, str(error))


def listed(names: Iterable[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
