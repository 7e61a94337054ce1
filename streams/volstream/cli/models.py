"""`volstream models`: the versions in the registry, and which one is in use."""

from pathlib import Path
from typing import Annotated, Any

import typer

from volmodels.neural.champion_challenger import HORIZONS
from volstream.cli.console import notice, print_json, print_table
from volstream.cli.options import Config, Json
from volstream.errors import UserError
from volstream.settings.durations import parse_bar_size
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings
from volstream.state.connection import connect, explaining_errors
from volstream.training.lineage import Lineage, Slot
from volstream.training.registry import Registry
from volstream.training.versions import LineageChange, change_lineage, list_versions

command = typer.Typer(
    help="List the versions of networks, newest first, with their QLIKE over the champion's. "
    "Or pin one, or roll one back: workers switch at their next batch.",
    rich_markup_mode=None,
)

Network = Annotated[str, typer.Option(metavar="NAME", help="The network.")]
BarSize = Annotated[str, typer.Option("--bar", metavar="SIZE", help="Its bar size.")]


@command.callback(invoke_without_command=True)
def _root(context: typer.Context, as_json: Json = False, config: Config = None) -> None:
    context.obj = config
    if context.invoked_subcommand is None:
        print_versions(context, as_json, config)


@command.command("list")
def print_versions(context: typer.Context, as_json: Json = False, config: Config = None) -> None:
    """The same as `volstream models` alone."""
    settings = _settings(context, config)
    with explaining_errors(settings.redis):
        snapshot = Registry(connect(settings.redis), settings.prefix).read()
    for problem in snapshot.unreadable.values():
        notice(problem)
    listed = list_versions(settings, snapshot)
    if as_json:
        print_json([row for rows in listed.values() for row in rows])
        return
    headings = ["Version", "Status", "Trained through", "Rival", *(f"QLIKE {h}" for h in HORIZONS)]
    for slot, rows in listed.items():
        title = str(slot) if rows else f"{slot}: not trained yet"
        print_table(title, [*headings, "t", "Bars", "Series", "Adapted at"], map(_cells, rows))


@command.command()
def pin(
    context: typer.Context,
    version: Annotated[
        str, typer.Argument(metavar="VERSION", help="As `volstream models` lists it, or just v3.")
    ],
    model: Network = "hybrid",
    bar: BarSize = "1d",
    config: Config = None,
) -> None:
    """Serve this version, and train no other, until `unpin`."""
    _change(_settings(context, config), model, bar, lambda lineage, _: lineage.pinned_to(version))


@command.command()
def unpin(
    context: typer.Context, model: Network = "hybrid", bar: BarSize = "1d", config: Config = None
) -> None:
    """Serve the newest promoted version, and train again."""
    _change(_settings(context, config), model, bar, lambda lineage, _: lineage.pinned_to(None))


@command.command()
def rollback(
    context: typer.Context, model: Network = "hybrid", bar: BarSize = "1d", config: Config = None
) -> None:
    """Withdraw the version in use, and serve the previous one."""
    _change(_settings(context, config), model, bar, Lineage.rolled_back)


def _settings(context: typer.Context, config: Path | None) -> Settings:
    """`--config` may come before the subcommand or after it."""
    return load_settings(config or context.obj)


def _change(settings: Settings, model: str, bar: str, change: LineageChange) -> None:
    try:
        slot = Slot(model, parse_bar_size(bar).name)
    except ValueError as error:
        raise UserError(f"{error}.") from None
    with explaining_errors(settings.redis):
        registry = Registry(connect(settings.redis), settings.prefix)
        lineage, in_use = change_lineage(settings, registry, slot, change)
    if lineage.pinned not in (None, in_use):
        notice(f"{lineage.pinned} is pinned, but is used only for bars after its training data.")
    print(f"{slot} serves {in_use or 'nothing'}.")


def _cells(row: dict[str, Any]) -> list[str]:
    marks = [row["status"], *(mark for mark in ("serving", "pinned") if row[mark])]
    cells = [row["version"], ", ".join(marks), row["trained_through"]]
    if score := row.get("score"):
        cells += [row["rival"], *(f"{ratio:.3f}" for ratio in score.ratios.values())]
        cells += [f"{score.t_statistic:.1f}", str(score.bars), str(score.symbols)]
        cells.append(", ".join(map(str, row["adapted"])))
    return cells
