"""`volstream state`: the state in Redis, or with `--state` the state in a folder."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from volstream.cli.console import notice, print_json, print_table
from volstream.cli.options import Config, Json
from volstream.engine.inspection import StoredSeries, stored_series
from volstream.engine.records import DamagedRecord
from volstream.errors import UserError
from volstream.kafka.placement import RedisBackend
from volstream.settings.loading import load_settings
from volstream.state.archive import Records, read_archive, write_archive
from volstream.state.backend import FolderBackend, Owner, StateBackend, by_owner
from volstream.state.connection import connect, explaining_errors
from volstream.state.folder import StateFolder
from volstream.topology import PRICES, STAGES

_OWNER_KINDS = {stage.key: stage.owner_of for stage in STAGES}

command = typer.Typer(no_args_is_help=True, help="List, show, reset, export and import state.")

Folder = Annotated[
    Path | None,
    typer.Option("--state", metavar="DIR", help="A folder of `run --state`, instead of Redis."),
]
Names = Annotated[list[str] | None, typer.Argument(metavar="NAME", help="Symbols or portfolios.")]


class _Entry(msgspec.Struct, omit_defaults=True):
    kind: str
    name: str
    bytes: int
    series: list[StoredSeries] = []
    damage: str | None = None


@command.command("list")
def list_(folder: Folder = None, config: Config = None, as_json: Json = False) -> None:
    """Every symbol and portfolio that has state."""
    with _backend(folder, config) as backend:
        entries = [_describe(owner, records) for owner, records in backend.read()]
    entries.sort(key=lambda entry: (entry.kind != PRICES.key, entry.name))
    if as_json:
        print_json(entries)
        return
    rows = []
    for entry in entries:
        size = f"{entry.bytes / 1000:,.0f}"
        if not entry.series:
            rows.append([entry.name, "", "", "", "damaged" if entry.damage else entry.kind, size])
        for series in entry.series:
            last = series.forecast
            ending = [last.time, last.status] if last else ["", "warming_up"]
            rows.append([entry.name, series.bar, f"{series.bars:,}", *ending, size])
    print_table("Stored state", ["name", "bar", "bars", "last bar", "status", "KB"], rows)


@command.command()
def show(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    folder: Folder = None,
    config: Config = None,
) -> None:
    """One symbol's models, alerts and last forecast, as JSON."""
    with _backend(folder, config) as backend:
        for owner, records in _read_named(backend, [name]):
            print(msgspec.json.format(msgspec.json.encode(_describe(owner, records))).decode())


@command.command()
def reset(
    names: Names = None,
    everything: Annotated[bool, typer.Option("--all", help="Every one.")] = False,
    folder: Folder = None,
    config: Config = None,
) -> None:
    """Forget symbols or portfolios. Each starts again at its next price."""
    if everything == bool(names):
        raise UserError("Name what to reset, or give --all; not both.")
    with _backend(folder, config) as backend:
        found = {owner.name for owner, _ in _read_named(backend, names)}
        backend.remove(found)
    notice(f"Reset {_counted(len(found))}.")


@command.command()
def export(names: Names = None, folder: Folder = None, config: Config = None) -> None:
    """Write all the state, or that of the given names, to standard output."""
    with _backend(folder, config) as backend:
        groups = (records for _, records in _read_named(backend, names))
        notice(f"Exported {_counted(write_archive(sys.stdout.buffer, groups))}.")


@command.command("import")
def import_(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="What `export` wrote, or - for standard input.")
    ],
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite existing state.")] = False,
    folder: Folder = None,
    config: Config = None,
) -> None:
    """Import exported state. Running workers pick it up."""
    try:
        piped = str(file) == "-"
        with sys.stdin.buffer if piped else file.open("rb") as stream:
            records = read_archive(stream, "The input" if piped else str(file))
            state = by_owner(records, _OWNER_KINDS)
    except OSError as error:
        raise UserError(f"Cannot read {file}: {error.strerror}.") from error
    for owner, records in state.items():
        if damage := _describe(owner, records).damage:
            raise UserError(f"{file}: the state of {owner.name} is damaged ({damage}).")
    with _backend(folder, config, create=True) as backend:
        names = {owner.name for owner in state}
        if not replace and (taken := [o.name for o, _ in backend.read(names) if o in state]):
            others = f" and {len(taken) - 1:,} more" if len(taken) > 1 else ""
            raise UserError(f"There is state for {taken[0]}{others}: --replace overwrites it.")
        backend.replace(state)
    notice(f"Imported {_counted(len(state))}.")


@command.command("repartition")
def repartition_(config: Config = None) -> None:
    """Move state after a change of the partitions of `prices`, or of the partitioner."""
    settings = load_settings(config)
    with explaining_errors(settings.redis):
        backend = RedisBackend(
            connect(settings.redis), settings.kafka, settings.prefix, settings.input
        )
        count, moved = backend.repartition()
    notice(f"The state now follows {count:,} partitions; {moved:,} symbols moved.")


def _counted(owners: int) -> str:
    return "1 symbol or portfolio" if owners == 1 else f"{owners:,} symbols and portfolios"


@contextmanager
def _backend(
    folder: Path | None, config: Path | None, create: bool = False
) -> Iterator[StateBackend]:
    if folder:
        with StateFolder(folder, create) as opened:
            yield FolderBackend(opened, _OWNER_KINDS)
        return
    settings = load_settings(config)
    with explaining_errors(settings.redis):
        yield RedisBackend(connect(settings.redis), settings.kafka, settings.prefix, settings.input)


def _read_named(
    backend: StateBackend, names: Sequence[str] | None
) -> Iterator[tuple[Owner, Records]]:
    if not names:
        return backend.read()
    found = list(backend.read(names))
    if missing := set(names) - {owner.name for owner, _ in found}:
        raise UserError(f"There is no state for {min(missing)!r}: see `volstream state list`.")
    return iter(found)


def _describe(owner: Owner, records: Records) -> _Entry:
    entry = _Entry(owner.kind, owner.name, sum(map(len, records.values())))
    if owner.kind == PRICES.key:
        try:
            entry.series = stored_series(records)
        except DamagedRecord as damage:
            entry.damage = str(damage)
    return entry
