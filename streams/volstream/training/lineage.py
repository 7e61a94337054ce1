"""The versions of one network for one bar size, and which of them serves."""

import hashlib
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from volmodels.model import Artifact
from volmodels.neural.champion_challenger import ChallengerScore
from volmodels.neural.description import PRESETS, NetworkDescription
from volmodels.neural.live import network_for
from volstream.errors import UserError, suggestion
from volstream.training.shipped import first_trained_before, shipped_artifacts

# The format of a stored lineage. Also raise it when the format of the weights changes, so that an
# older volstream reports such versions as newer, not as damaged.
FORMAT = 2
FOREVER = 2**62
_KEPT_VERSIONS = 10  # of those that were promoted, and as many of the rest

# Withdrawn: rolled back. Retired: trained for a description that the settings no longer give.
Status = Literal["promoted", "rejected", "withdrawn", "retired"]


class Slot(NamedTuple):
    """A network and a bar size. Each such pair has its own versions."""

    model: str
    bar: str

    def __str__(self) -> str:
        return f"{self.model} ({self.bar})"


class Version(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    trained_through: int  # the end of the last bar used to train or score it, in µs since 1970
    status: Status
    rival: str  # the version or the model that it was compared with
    score: ChallengerScore
    adapted: tuple[int, ...] = ()  # the horizons at which it corrects shipped weights, if it does


class AdaptationState(msgspec.Struct, frozen=True, kw_only=True):
    """What the rounds so far have learned about correcting the shipped weights."""

    vintage: str
    learned_through: int = -FOREVER  # the end of the last bar whose outcomes were known
    in_use: tuple[int, ...] = ()  # horizons
    sums: bytes = b""  # an encoded `Adaptation`


class Lineage(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    description: NetworkDescription = PRESETS["pooled"]
    versions: tuple[Version, ...] = ()  # oldest first
    versions_trained: int = 0  # including those that are no longer kept
    pinned: str | None = None
    history_through: int = FOREVER  # the end of the newest bar at the trainer's last run
    adaptation: AdaptationState | None = None

    def next_name(self, payload: bytes) -> str:
        """The digest makes names unique, even across registries."""
        return f"v{self.versions_trained + 1}-{hashlib.sha256(payload).hexdigest()[:8]}"

    def with_version(self, version: Version) -> "Lineage":
        versions = (*self.versions, version)
        promoted = [each for each in versions if each.status == "promoted"]
        others = [each for each in versions if each.status != "promoted"]
        kept = promoted[-_KEPT_VERSIONS:] + others[-_KEPT_VERSIONS:]
        versions = tuple(each for each in versions if each in kept)
        return replace(self, versions=versions, versions_trained=self.versions_trained + 1)

    def with_description(self, description: NetworkDescription) -> "Lineage":
        if description == self.description:
            return self
        retired = tuple(replace(version, status="retired") for version in self.versions)
        return replace(
            self, description=description, versions=retired, pinned=None, adaptation=None
        )

    def pinned_to(self, name: str | None) -> "Lineage":
        """A name may be given without its digest. None removes the pin."""
        if name is None:
            return replace(self, pinned=None)
        known = [version.name for version in self.versions if version.status != "retired"]
        known += [vintage.version for vintage in self.vintages()]
        for full_name in known:
            if name == full_name or (name[:1] == "v" and full_name.startswith(f"{name}-")):
                return replace(self, pinned=full_name)
        hint = suggestion(name, known) if known else "none has been trained yet."
        raise UserError(f"There is no version {name!r} to pin; {hint}")

    def rolled_back(self, name: str | None) -> "Lineage":
        """Withdraws `name`, which is the version in use."""
        if self.pinned:
            raise UserError(f"{self.pinned} is pinned: pin another version, or unpin it first.")
        if name not in [version.name for version in self.versions]:
            raise UserError("No promoted version serves, so there is none to roll back.")
        return self.without([name])

    def without(self, names: Collection[str | None]) -> "Lineage":
        versions = [replace(v, status="withdrawn") if v.name in names else v for v in self.versions]
        return replace(self, versions=tuple(versions))

    def vintages(self) -> list[Artifact]:
        """The shipped weights, if they fit this network."""
        return shipped_artifacts().vintages if self.description == PRESETS["pooled"] else []


class VersionResolver:
    """An `ArtifactSource`: the pinned version, else the newest promoted or shipped one.

    A version is skipped if it is damaged, or was trained on data up to the bar or later.
    """

    def __init__(self, lineages: Mapping[Slot, Lineage], payloads: Mapping[str, bytes]) -> None:
        self.lineages, self.payloads = lineages, payloads
        self.refused: list[tuple[Slot, str]] = []
        self._shipped = shipped_artifacts().vintages
        self._choices: dict[tuple[str, str], list[Artifact]] = {
            slot: self._in_order(slot, lineage) for slot, lineage in lineages.items()
        }

    def serving(self, model: str, bar: str, time: int) -> Artifact | None:
        return first_trained_before(time, self._choices.get((model, bar), self._shipped))

    def current(self, slot: Slot) -> Artifact | None:
        """The version for the stream's next bar. In a replay of old prices, it may be old too."""
        return self.serving(*slot, self.lineages.get(slot, Lineage()).history_through + 1)

    def _in_order(self, slot: Slot, lineage: Lineage) -> list[Artifact]:
        choices = list(lineage.vintages())
        for version in lineage.versions:
            if version.status == "promoted" or version.name == lineage.pinned:
                payload = self.payloads.get(version.name, b"")
                artifact = Artifact(version.name, version.trained_through, payload)
                if network_for(lineage.description, artifact):
                    choices.append(artifact)
                else:
                    self.refused.append((slot, version.name))
        return sorted(choices, key=lambda a: (a.version != lineage.pinned, -a.trained_through))
