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
from volstream.kafka.placement import repartition
from volstream.settings.loading import load_settings
from volstream.state.archive import Records, read_archive, write_archive
from volstream.state.connection import connect, explaining_errors
from volstream.state.folder import StateFolder
from volstream.state.shelves import FolderShelf, Owner, RedisShelf, Shelf, by_owner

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
    with _shelf(folder, config) as shelf:
        entries = [_describe(owner, records) for owner, records in shelf.read()]
    entries.sort(key=lambda entry: (entry.kind != "symbol", entry.name))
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
    with _shelf(folder, config) as shelf:
        for owner, records in _read_named(shelf, [name]):
            print(msgspec.json.format(msgspec.json.encode(_describe(owner, records))).decode())


@command.command()
def reset(
    names: Names = None,
    everything: Annotated[bool, typer.Option("--all", help="Every one.")] = False,
    folder: Folder = None,
    config: Config = None,
) -> None:
    """Forget symbols or portfolios. Each starts afresh at its next price."""
    if everything == bool(names):
        raise UserError("Name what to reset, or give --all; not both.")
    with _shelf(folder, config) as shelf:
        found = {owner.name for owner, _ in _read_named(shelf, names)}
        shelf.remove(found)
    notice(f"Reset {_counted(len(found))}.")


@command.command()
def export(names: Names = None, folder: Folder = None, config: Config = None) -> None:
    """Write the state, or that of the named, to standard output."""
    with _shelf(folder, config) as shelf:
        groups = (records for _, records in _read_named(shelf, names))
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
    """Take in exported state. Running workers pick it up."""
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            state = by_owner(read_archive(stream, str(file)))
    except OSError as error:
        raise UserError(f"Cannot read {file}: {error.strerror}.") from error
    for owner, records in state.items():
        if damage := _describe(owner, records).damage:
            raise UserError(f"{file}: the state of {owner.name} is damaged ({damage}).")
    with _shelf(folder, config, create=True) as shelf:
        names = {owner.name for owner in state}
        if not replace and (taken := [o.name for o, _ in shelf.read(names) if o in state]):
            others = f" and {len(taken) - 1:,} more" if len(taken) > 1 else ""
            raise UserError(f"There is state for {taken[0]}{others}: --replace overwrites it.")
        shelf.replace(state)
    notice(f"Imported {_counted(len(state))}.")


@command.command("repartition")
def repartition_(config: Config = None) -> None:
    """Move state after a change of the partitions of `prices`, or of the partitioner."""
    settings = load_settings(config)
    with explaining_errors(settings.redis):
        symbols = RedisShelf(connect(settings.redis), settings).stages["symbol"]
        count, moved = repartition(settings.kafka, settings.prefix, symbols)
    notice(f"The state now follows {count:,} partitions; {moved:,} symbols moved.")


def _counted(owners: int) -> str:
    return "1 symbol or portfolio" if owners == 1 else f"{owners:,} symbols and portfolios"


@contextmanager
def _shelf(folder: Path | None, config: Path | None, create: bool = False) -> Iterator[Shelf]:
    if folder:
        with StateFolder(folder, create) as opened:
            yield FolderShelf(opened)
        return
    settings = load_settings(config)
    with explaining_errors(settings.redis):
        yield RedisShelf(connect(settings.redis), settings)


def _read_named(shelf: Shelf, names: Sequence[str] | None) -> Iterator[tuple[Owner, Records]]:
    if not names:
        return shelf.read()
    found = list(shelf.read(names))
    if missing := set(names) - {owner.name for owner, _ in found}:
        raise UserError(f"There is no state for {min(missing)!r}: see `volstream state list`.")
    return iter(found)


def _describe(owner: Owner, records: Records) -> _Entry:
    entry = _Entry(owner.kind, owner.name, sum(map(len, records.values())))
    if owner.kind == "symbol":
        try:
            entry.series = stored_series(records)
        except DamagedRecord as damage:
            entry.damage = str(damage)
    return entry
