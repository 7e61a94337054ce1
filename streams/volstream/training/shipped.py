"""The weights that come with the package: vintages, each trained through the end of a year."""

from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from volmodels.model import Artifact
from volstream.times import from_datetime

FOLDER = Path(__file__).with_name("weights")


class ShippedArtifacts:
    """An `ArtifactSource`. The inputs are scale-free, so one network serves every bar size."""

    def __init__(self, vintages: Iterable[Artifact]) -> None:
        self.vintages = sorted(vintages, key=lambda vintage: -vintage.trained_through)

    def serving(self, model: str, bar: str, time: int) -> Artifact | None:
        return first_trained_before(time, self.vintages)


def first_trained_before(time: int, artifacts: Iterable[Artifact]) -> Artifact | None:
    for artifact in artifacts:
        if artifact.trained_through < time:
            return artifact
    return None


@cache
def shipped_artifacts() -> ShippedArtifacts:
    return ShippedArtifacts(
        Artifact(path.stem, end_of_year(int(path.stem.removeprefix("shipped-"))), path.read_bytes())
        for path in FOLDER.glob("shipped-*.weights")
    )


def end_of_year(year: int) -> int:
    return from_datetime(datetime(year + 1, 1, 1, tzinfo=UTC))
