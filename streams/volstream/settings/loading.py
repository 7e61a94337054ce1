"""Settings from flags, then the environment, then the file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from volstream.errors import UserError
from volstream.settings.connections import ENVIRONMENT
from volstream.settings.durations import parse_bar_size
from volstream.settings.schema import Settings, SettingsTable
from volstream.settings.section import read_toml


def load_settings(
    config: Path | None = None,
    models: str | None = None,
    bars: str | None = None,
    differences: bool = False,
    events: Sequence[Path] | None = None,
) -> Settings:
    """`models` and `bars` are the flags' text: names with commas between them.

    `differences` sets `returns = "difference"` for every symbol, as `--values levels` asks.
    `events` are calendars to add to those of the file.
    """
    if config is None and os.environ.get("VOLSTREAM_CONFIG"):
        config = Path(os.environ["VOLSTREAM_CONFIG"])
    table = read_settings(config) if config else {}
    _apply_environment(table)
    if models is not None:
        _apply_flag(table, "models", _names(models, "--models"))
    if bars is not None:
        try:
            _apply_flag(table, "bars", [parse_bar_size(b).name for b in _names(bars, "--bar")])
        except ValueError as error:
            raise UserError(f"--bar: {str(error).rstrip('.')}.") from None
    if differences:
        _apply_flag(table, "returns", "difference")
    if events and isinstance(listed := table.get("events", []), list):
        table["events"] = [*listed, *map(str, events)]
    return Settings(table, str(config or "settings"))


def read_settings(path: Path) -> SettingsTable:
    """The file's table, with the paths in it resolved against the file's folder."""
    table = read_toml(path)
    for setting in ("portfolios", "books", "events"):
        if isinstance(names := table.get(setting), list):
            table[setting] = [str(path.parent / n) if isinstance(n, str) else n for n in names]
    return table


def _apply_environment(table: SettingsTable) -> None:
    if "VOLSTREAM_PREFIX" in os.environ:
        table["prefix"] = os.environ["VOLSTREAM_PREFIX"]
    for variable, (section, name) in ENVIRONMENT.items():
        if os.environ.get(variable):
            _set(table.setdefault(section, {}), name, os.environ[variable])


def _apply_flag(table: SettingsTable, name: str, value: list[str] | str) -> None:
    _set(table.setdefault("defaults", {}), name, value)
    if isinstance(patterns := table.get("symbols"), dict):
        for section in patterns.values():
            _set(section, name, value)


def _set(section: Any, name: str, value: Any) -> None:
    if isinstance(section, dict):  # anything else is reported when the table is checked
        section[name] = value


def _names(text: str, flag: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names:
        raise UserError(f"{flag} needs at least one name.")
    return names
