"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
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
    """Let a command take dataclasses, also nested, whose fields Typer then sees as options."""

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        _call_with_groups(command, values)

    keywords = [each.replace(kind=each.KEYWORD_ONLY) for each in _flat_parameters(command)]
    flat.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return flat


def _flat_parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    parameters = inspect.signature(function).parameters.values()
    own = [each for each in parameters if not is_dataclass(each.annotation)]
    groups = [each.annotation for each in parameters if each not in own]
    return own + [each for group in groups for each in _flat_parameters(group)]


def _call_with_groups(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        kind: Any = parameter.annotation
        is_group: bool = is_dataclass(kind)
        arguments[name] = _call_with_groups(kind, values) if is_group else values[name]
    return function(**arguments)
