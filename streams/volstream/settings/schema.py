"""All settings, validated. They are built from the merged file, environment and flags."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from volmodels.catalog import KINDS, spec_class
from volmodels.model import ModelSpec
from volstream.errors import UserError, suggestion
from volstream.settings.connections import KafkaSettings, RedisSettings
from volstream.settings.events import ListedEvent
from volstream.settings.formats import InputSettings, OutputSettings, RegistrySettings
from volstream.settings.monitoring import MetricsSettings
from volstream.settings.section import Section, convert
from volstream.settings.symbols import SymbolSettings
from volstream.settings.training import TrainerSettings

SettingsTable = dict[str, Any]


class _File(Section, frozen=True):
    prefix: str = ""
    portfolios: tuple[str, ...] = ()
    books: tuple[str, ...] = ()
    events: tuple[str | ListedEvent, ...] = ()
    max_symbols: Annotated[int, Meta(ge=1)] = 50_000
    defaults: SettingsTable = {}  # noqa: RUF012
    symbols: dict[str, SettingsTable] = {}  # noqa: RUF012
    models: dict[str, SettingsTable] = {}  # noqa: RUF012
    kafka: KafkaSettings = KafkaSettings()
    redis: RedisSettings = RedisSettings()
    input: InputSettings = InputSettings()
    output: OutputSettings = OutputSettings()
    schema_registry: RegistrySettings = RegistrySettings()
    trainer: TrainerSettings = TrainerSettings()
    metrics: MetricsSettings = MetricsSettings()


@dataclass(frozen=True)
class ModelDefinition:
    name: str
    kind: str
    weight: float
    options: SettingsTable  # as the user wrote them
    source: str

    @cached_property
    def spec(self) -> ModelSpec:
        return convert(self.options, spec_class(self.kind), self.source, f"models.{self.name}")


class Settings:
    """`table` has the structure of the settings file. `source` names that file in errors."""

    def __init__(self, table: SettingsTable | None = None, source: str = "settings") -> None:
        self.table = table or {}
        file = convert(self.table, _File, source)
        if not re.fullmatch(r"[A-Za-z0-9._-]{0,100}", file.prefix):
            raise UserError(
                f"The prefix {file.prefix!r} is not valid in a topic name: "
                "use up to 100 letters, digits, dots, dashes and underscores."
            )
        self.prefix = file.prefix
        self.portfolios = [Path(path) for path in file.portfolios]
        self.books = [Path(path) for path in file.books]
        self.events = file.events  # the names of files, and single events
        self.max_symbols = file.max_symbols
        self.kafka = file.kafka
        self.redis = file.redis
        self.input = file.input
        self.output = file.output
        self.schema_registry = file.schema_registry
        self.trainer = file.trainer
        self.metrics = file.metrics
        self.models = {
            name: _define_model(name, file.models.get(name, {}), source)
            for name in KINDS | file.models
        }
        self._source = source
        self._defaults = file.defaults
        self._patterns = file.symbols
        self._resolved: dict[tuple[str, ...], SymbolSettings] = {}
        self.defaults = self._resolve(())
        # The defaults and each pattern on top of them, so that a mistake is found at startup.
        self.variants = [self.defaults, *(self._resolve((pattern,)) for pattern in file.symbols)]

    def for_symbol(self, symbol: str) -> SymbolSettings:
        """The defaults, then every pattern that matches, in the order of the file."""
        return self._resolve(
            tuple(p for p in self._patterns if p == symbol or fnmatchcase(symbol, p))
        )

    def models_of(self, settings: SymbolSettings) -> list[ModelDefinition]:
        """In the order of definition, so that results do not depend on the order of a list."""
        chosen = settings.models or self.models
        return [model for name, model in self.models.items() if name in chosen]

    def _resolve(self, patterns: tuple[str, ...]) -> SymbolSettings:
        if patterns not in self._resolved:
            table = dict(self._defaults)
            for pattern in patterns:
                table |= self._patterns[pattern]
            place = f'symbols."{patterns[-1]}"' if patterns else "defaults"
            settings = convert(table, SymbolSettings, self._source, place)
            for name in settings.models or ():
                if name not in self.models:
                    raise UserError(f"Unknown model {name!r}; {suggestion(name, self.models)}")
            self._resolved[patterns] = settings
        return self._resolved[patterns]


def _define_model(name: str, table: SettingsTable, source: str) -> ModelDefinition:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name) or name in ("combined", "naive"):
        raise UserError(
            f"{source}: {name!r} cannot name a model: use up to 40 letters, digits, dashes and "
            "underscores, other than 'combined' and 'naive'."
        )
    options = dict(table)
    kind = convert(options.pop("kind", name), str, source, f"models.{name}.kind")
    if kind not in KINDS:
        raise UserError(f"{source}: models.{name} needs a known kind; {suggestion(kind, KINDS)}")
    weight_type: Any = Annotated[float, Meta(ge=0, le=1e6)]
    weight = options.pop("weight", KINDS[kind].weight)
    weight = convert(weight, weight_type, source, f"models.{name}.weight")
    definition = ModelDefinition(name, kind, weight, options, source)
    if options:
        _ = definition.spec
    return definition
