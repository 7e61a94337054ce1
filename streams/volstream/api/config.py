"""The keyword `config`: a settings file, or its table."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from volstream.settings.loading import read_settings
from volstream.settings.schema import SettingsTable

Config: TypeAlias = str | PathLike[str] | Mapping[str, Any]


def read_config(config: Config | None) -> SettingsTable:
    return read_settings(Path(config)) if isinstance(config, str | PathLike) else dict(config or {})
