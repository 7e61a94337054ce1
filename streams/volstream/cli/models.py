"""`volstream models`: the versions in the registry, and which of them serves."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from volmodels.neural.champion_challenger import HORIZONS
from volmodels.neural.live import format_cutoff
from volstream.cli.console import notice, print_json, print_table
from volstream.cli.options import Config, Json
from volstream.errors import UserError, suggestion
from volstream.settings.durations import parse_bar_size
from volstream.settings.loading import load_settings
from volstream.settings.schema import Settings
from volstream.state.connection import connect, explaining_errors
from volstream.training.lineage import Lineage, Slot, VersionResolver
from volstream.training.registry import Registry, RegistrySnapshot
from volstream.training.rounds import networks

command = typer.Typer(
    help="List the versions of networks, newest first, with their QLIKE over their rival's. "
    "Or pin one, or roll one back: workers follow at their next batch.",
    rich_markup_mode=None,
)

Model = Annotated[str, typer.Option(metavar="NAME", help="The network.")]
BarSize = Annotated[str, typer.Option("--bar", metavar="SIZE", help="Its bar size.")]


@command.callback(invoke_without_command=True)
def _root(context: typer.Context, as_json: Json = False, config: Config = None) -> None:
    context.obj = config
    if context.invoked_subcommand is None:
        list_versions(context, as_json, config)


@command.command("list")
def list_versions(context: typer.Context, as_json: Json = False, config: Config = None) -> None:
    """The same as `volstream models` alone."""
    settings = _settings(context, config)
    with explaining_errors(settings.redis):
        snapshot = Registry(connect(settings.redis), settings.prefix).read()
    for problem in snapshot.unreadable.values():
        notice(problem)
    resolver = VersionResolver(
        _expected(settings) | dict(snapshot.resolver.lineages), snapshot.resolver.payloads
    )
    listed = {slot: _versions(slot, resolver) for slot in sorted(resolver.lineages)}
    if as_json:
        print_json([row for rows in listed.values() for row in rows])
        return
    headings = ["Version", "Status", "Trained through", "Rival", *(f"QLIKE {h}" for h in HORIZONS)]
    for slot, rows in listed.items():
        title = str(slot) if rows else f"{slot}: not trained yet"
        print_table(title, [*headings, "t", "Bars", "Series"], map(_cells, rows))


@command.command()
def pin(
    context: typer.Context,
    version: Annotated[
        str, typer.Argument(metavar="VERSION", help="As `volstream models` lists it, or just v3.")
    ],
    model: Model = "hybrid",
    bar: BarSize = "1d",
    config: Config = None,
) -> None:
    """Serve this version, and train no other, until `unpin`."""
    _change(_settings(context, config), model, bar, lambda lineage, _: lineage.pinned_to(version))


@command.command()
def unpin(
    context: typer.Context, model: Model = "hybrid", bar: BarSize = "1d", config: Config = None
) -> None:
    """Serve the newest promoted version, and train again."""
    _change(_settings(context, config), model, bar, lambda lineage, _: lineage.pinned_to(None))


@command.command()
def rollback(
    context: typer.Context, model: Model = "hybrid", bar: BarSize = "1d", config: Config = None
) -> None:
    """Withdraw the version that serves, for the one before it."""
    _change(_settings(context, config), model, bar, Lineage.rolled_back)


def _settings(context: typer.Context, config: Path | None) -> Settings:
    """`--config` may come before the subcommand or after it."""
    return load_settings(config or context.obj)


def _expected(settings: Settings) -> dict[Slot, Lineage]:
    """What the settings ask for, whether or not a trainer has run."""
    descriptions = networks(settings)
    return {
        Slot(model.name, size.name): Lineage(description=descriptions[model.name])
        for variant in settings.variants
        for model in settings.models_of(variant)
        for size in variant.bar_sizes
        if model.name in descriptions
    }


def _change(
    settings: Settings, model: str, bar: str, change: Callable[[Lineage, str | None], Lineage]
) -> None:
    """`change` is given the lineage and the version that serves."""
    try:
        slot = Slot(model, parse_bar_size(bar).name)
    except ValueError as error:
        raise UserError(f"{error}.") from None
    with explaining_errors(settings.redis):
        registry = Registry(connect(settings.redis), settings.prefix)
        while True:
            seen = registry.read()
            lineage = _lineage(settings, seen, slot)
            changed = change(lineage, _serving(slot, lineage, seen))
            if (slot, changed.pinned) in VersionResolver(
                {slot: changed}, seen.resolver.payloads
            ).refused:
                raise UserError(f"The weights of {changed.pinned} are damaged: it cannot serve.")
            if changed == lineage or registry.replace(seen, slot, changed):
                break
    serving = _serving(slot, changed, seen)
    if changed.pinned not in (None, serving):
        notice(
            f"{changed.pinned} is pinned, but serves only bars later than those it learned from."
        )
    print(f"{slot} serves {serving or 'nothing'}.")


def _lineage(settings: Settings, seen: RegistrySnapshot, slot: Slot) -> Lineage:
    if slot in seen.unreadable:
        raise UserError(seen.unreadable[slot])
    known = _expected(settings) | dict(seen.resolver.lineages)
    if slot not in known:
        hint = suggestion(str(slot), map(str, known)) if known else "the settings use none."
        raise UserError(f"There is no network {str(slot)!r}; {hint}")
    return known[slot]


def _serving(slot: Slot, lineage: Lineage, seen: RegistrySnapshot) -> str | None:
    artifact = VersionResolver({slot: lineage}, seen.resolver.payloads).current(slot)
    return artifact.version if artifact else None


def _versions(slot: Slot, resolver: VersionResolver) -> list[dict[str, Any]]:
    lineage, serving = resolver.lineages[slot], resolver.current(slot)
    found = [
        (v.name, v.status, v.trained_through, {"rival": v.rival, "score": v.score})
        for v in reversed(lineage.versions)
    ]
    return [
        {
            **slot._asdict(),
            "version": name,
            "status": "damaged" if (slot, name) in resolver.refused else status,
            "serving": serving is not None and name == serving.version,
            "pinned": name == lineage.pinned,
            "trained_through": format_cutoff(trained_through),
            **contest,
        }
        for name, status, trained_through, contest in (
            *found,
            *((v.version, "shipped", v.trained_through, {}) for v in lineage.vintages()),
        )
    ]


def _cells(row: dict[str, Any]) -> list[str]:
    marks = [row["status"], *(mark for mark in ("serving", "pinned") if row[mark])]
    cells = [row["version"], ", ".join(marks), row["trained_through"]]
    if score := row.get("score"):
        cells += [row["rival"], *(f"{ratio:.3f}" for ratio in score.ratios.values())]
        cells += [f"{score.t_statistic:.1f}", str(score.bars), str(score.symbols)]
    return cells
