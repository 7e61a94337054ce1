"""Stored state by owner, a symbol or a portfolio, alike in Redis and in a folder."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple, Protocol

from redis import Redis

from volstream.engine.records import symbol_of
from volstream.kafka.placement import import_state
from volstream.messages.factor import FactorClose
from volstream.messages.price import PRICES_TOPIC
from volstream.settings.schema import Settings
from volstream.state.archive import Records
from volstream.state.folder import StateFolder
from volstream.state.stored import StoredState


class Owner(NamedTuple):
    kind: str  # "symbol" or "portfolio"
    name: str


class Shelf(Protocol):
    def read(self, names: Collection[str] | None = None) -> Iterator[tuple[Owner, Records]]: ...

    def remove(self, names: Collection[str]) -> None: ...

    def replace(self, state: Mapping[Owner, Records]) -> None: ...


def portfolio_of(key: str) -> str | None:
    return key.split("/")[1] if key.startswith("car/") else None


_OWNERS = {"symbol": (symbol_of, PRICES_TOPIC), "portfolio": (portfolio_of, FactorClose.topic)}


def by_owner(records: Records) -> dict[Owner, Records]:
    grouped: dict[Owner, Records] = {}
    for key, record in sorted(records.items()):
        for kind, (owner_of, _) in _OWNERS.items():
            if (name := owner_of(key)) is not None:
                grouped.setdefault(Owner(kind, name), {})[key] = record
    return grouped


class FolderShelf:
    def __init__(self, folder: StateFolder) -> None:
        self._folder = folder

    def read(self, names: Collection[str] | None = None) -> Iterator[tuple[Owner, Records]]:
        for owner, records in by_owner(self._folder.read()).items():
            if names is None or owner.name in names:
                yield owner, records

    def remove(self, names: Collection[str]) -> None:
        self._folder.write({key: None for _, records in self.read(names) for key in records})

    def replace(self, state: Mapping[Owner, Records]) -> None:
        old = {key: None for owner, records in self.read() if owner in state for key in records}
        self._folder.write(old | {k: v for records in state.values() for k, v in records.items()})


class RedisShelf:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._settings = settings
        self.stages = {
            kind: StoredState(redis, settings.prefix, owner_of, topic)
            for kind, (owner_of, topic) in _OWNERS.items()
        }

    def read(self, names: Collection[str] | None = None) -> Iterator[tuple[Owner, Records]]:
        for kind, stage in self.stages.items():
            for name, records in stage.export(names):
                yield Owner(kind, name), records

    def remove(self, names: Collection[str]) -> None:
        for stage in self.stages.values():
            stage.remove(names)

    def replace(self, state: Mapping[Owner, Records]) -> None:
        for kind, stage in self.stages.items():
            if own := {o.name: records for o, records in state.items() if o.kind == kind}:
                import_state(self._settings.kafka, self._settings.prefix, stage, own)
