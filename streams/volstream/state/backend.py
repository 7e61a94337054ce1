"""Stored state by owner, such as a symbol or a portfolio, for the `state` commands."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, Protocol

from volstream.state.archive import Records
from volstream.state.folder import StateFolder

# For each kind of owner, the function that gives the owner of a record's key, or None.
OwnerKinds = Mapping[str, Callable[[str], str | None]]


class Owner(NamedTuple):
    kind: str
    name: str


class StateBackend(Protocol):
    def read(self, names: Collection[str] | None = None) -> Iterator[tuple[Owner, Records]]: ...

    def remove(self, names: Collection[str]) -> None: ...

    def replace(self, state: Mapping[Owner, Records]) -> None: ...


def by_owner(records: Records, kinds: OwnerKinds) -> dict[Owner, Records]:
    grouped: dict[Owner, Records] = {}
    for key, record in sorted(records.items()):
        for kind, owner_of in kinds.items():
            if (name := owner_of(key)) is not None:
                grouped.setdefault(Owner(kind, name), {})[key] = record
    return grouped


class FolderBackend:
    def __init__(self, folder: StateFolder, kinds: OwnerKinds) -> None:
        self._folder, self._kinds = folder, kinds

    def read(self, names: Collection[str] | None = None) -> Iterator[tuple[Owner, Records]]:
        for owner, records in by_owner(self._folder.read(), self._kinds).items():
            if names is None or owner.name in names:
                yield owner, records

    def remove(self, names: Collection[str]) -> None:
        self._folder.write({key: None for _, records in self.read(names) for key in records})

    def replace(self, state: Mapping[Owner, Records]) -> None:
        old = {key: None for owner, records in self.read() if owner in state for key in records}
        self._folder.write(old | {k: v for records in state.values() for k, v in records.items()})
