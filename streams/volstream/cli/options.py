"""Options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Config = Annotated[
    Path | None, typer.Option(metavar="FILE.toml", help="Settings; or set VOLSTREAM_CONFIG.")
]
Models = Annotated[str | None, typer.Option(metavar="A,B", help="The models to run.")]
BarSizes = Annotated[
    str | None, typer.Option("--bar", metavar="SIZE", help="Bar sizes, such as 1d or 5m,1h.")
]
Retrain = Annotated[
    bool, typer.Option("--retrain", help="Retrain the networks along the way, on the past only.")
]
Processes = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Use at most N cores.  [default: all]")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def _check_settings(config: Path | None) -> Path | None:
    if config is not None:
        from volstream.settings.loading import load_settings

        load_settings(config)
    return config


# Every command takes --config, so that a script may pass it to all.
CheckedConfig = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.toml", callback=_check_settings, help="Validated, but not used here."
    ),
]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take dataclasses, whose fields Typer then sees as options, after its own."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
        else:
            parameters.append(parameter)
    for group in groups.values():
        parameters += inspect.signature(group).parameters.values()

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**fields)
        command(**values)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    flat.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat
