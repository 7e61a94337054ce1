"""Every trained version, in one Redis hash, so that each change to it is atomic.

    revision           random bytes, which change with every write
    lineage/BAR/MODEL  a `Lineage` as JSON, with its `format`
    weights/VERSION    as `volmodels.neural.weights` encodes them, with a format of their own

Every later release must open these: `tests/volstream/training/` has a sample of each format.
"""

import logging
import secrets
import time
from collections.abc import Mapping
from typing import NamedTuple, cast

import msgspec
from redis import Redis

from volmodels.model import Artifact
from volstream.training.lineage import FORMAT, Lineage, Slot, VersionResolver

log = logging.getLogger(__name__)

# A worker relies on what it has read for this long, so a write waits this long before it returns.
_LEASE_SECONDS = 0.05

# ARGV: the lineage's field, its value as the caller read it, then pairs of field and new value,
# where an empty value deletes.
_REPLACE = """
if (redis.call('HGET', KEYS[1], ARGV[1]) or '') ~= ARGV[2] then return 0 end
for i = 3, #ARGV, 2 do
    if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[i])
    else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
return 1
"""


class RegistrySnapshot(NamedTuple):
    revision: bytes | None
    resolver: VersionResolver
    stored: Mapping[Slot, bytes]  # each lineage as it was read
    unreadable: Mapping[Slot, str]  # an error message for each lineage that `resolver` lacks


class Registry:
    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis, self.key = redis, f"{prefix}networks"

    def revision(self) -> bytes | None:
        return cast(bytes | None, self._redis.hget(self.key, "revision"))

    def read(self) -> RegistrySnapshot:
        fields = cast(dict[bytes, bytes], self._redis.hgetall(self.key))
        stored, lineages, payloads, unreadable = {}, {}, {}, {}
        for field, value in fields.items():
            match field.decode(errors="replace").split("/", 2):
                case ["weights", name]:
                    payloads[name] = value
                case ["lineage", bar, model]:
                    stored[Slot(model, bar)] = value
        for slot, value in stored.items():
            try:
                lineages[slot] = _decode_lineage(value)
            except ValueError as error:
                unreadable[slot] = f"The versions of {slot} {error}."
        resolver = VersionResolver(lineages, payloads)
        return RegistrySnapshot(fields.get(b"revision"), resolver, stored, unreadable)

    def replace(
        self, seen: RegistrySnapshot, slot: Slot, lineage: Lineage, payload: bytes = b""
    ) -> bool:
        """Store a lineage, with the weights of its newest version if those are new.

        Does nothing, and returns False, if someone has changed the lineage since `seen`.
        """
        field = f"lineage/{slot.bar}/{slot.model}"
        encoded = msgspec.json.encode(msgspec.structs.replace(lineage, format=FORMAT))
        changes = {field: encoded, "revision": secrets.token_bytes(8)}
        if payload:
            changes[f"weights/{lineage.versions[-1].name}"] = payload
        lineages = {**seen.resolver.lineages, slot: lineage}
        kept = {version.name for each in lineages.values() for version in each.versions}
        for version in seen.resolver.lineages.get(slot, Lineage()).versions:
            if version.name not in kept:
                changes[f"weights/{version.name}"] = b""
        pairs = [part for change in changes.items() for part in change]
        script = self._redis.register_script(_REPLACE)
        is_stored = bool(script([self.key], [field, seen.stored.get(slot, b""), *pairs]))
        time.sleep(_LEASE_SECONDS)
        return is_stored


class _Header(msgspec.Struct):
    """The one field that every format has."""

    format: int


def _decode_lineage(value: bytes) -> Lineage:
    try:
        found = msgspec.json.decode(value, type=_Header).format
        if found <= FORMAT:
            return msgspec.json.decode(value, type=Lineage)  # format 2 only adds fields
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"are damaged ({error})") from error
    raise ValueError(
        f"have format {found}, and this volstream reads up to format {FORMAT}: upgrade volstream"
    )


class RegistryArtifacts:
    """An `ArtifactSource` for a worker. What it serves changes only in `refresh`."""

    def __init__(self, redis: Redis, prefix: str) -> None:
        self._registry = Registry(redis, prefix)
        self._revision: bytes | None = None
        self._resolver = VersionResolver({}, {})
        self._lease_ends = 0.0

    def refresh(self) -> None:
        """Sees every write that has returned, mostly without a request. Raises Redis' errors."""
        if (now := time.monotonic()) >= self._lease_ends:
            if self._registry.revision() != self._revision:
                self._read()
            self._lease_ends = now + _LEASE_SECONDS

    def _read(self) -> None:
        snapshot = self._registry.read()
        self._revision, self._resolver = snapshot.revision, snapshot.resolver
        for slot, version in self._resolver.refused:
            log.warning("Refused the damaged version %s of %s.", version, slot)
        for problem in snapshot.unreadable.values():
            log.warning("%s Only the shipped weights are used.", problem)

    def serving(self, model: str, bar: str, time: int) -> Artifact | None:
        return self._resolver.serving(model, bar, time)
