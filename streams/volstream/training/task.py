"""What a round of training is given, and what it returns."""

from collections.abc import Sequence
from typing import NamedTuple

from volmodels.model import Bar
from volmodels.neural.description import NetworkDescription
from volstream.training.lineage import Lineage, Slot, Version


class TrainingTask(NamedTuple):
    """A network that the settings ask for, and the series that it learns from."""

    slot: Slot
    description: NetworkDescription
    series: list[Sequence[Bar]]
    gap_bars: int


class RoundResult(NamedTuple):
    lineage: Lineage
    message: str
    version: Version | None = None  # None where no challenger was trained
    payload: bytes = b""
    rolled_back: bool = False
    is_notable: bool = False  # a replay has hundreds of rounds, and reports only these
