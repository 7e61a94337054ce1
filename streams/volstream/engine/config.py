"""A symbol's settings in the form that the engine uses. Symbols with equal settings share one."""

from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from volmodels.ensemble import EnsembleConfig, Member
from volstream.engine.clock.grid import Grid
from volstream.engine.clock.hours import Hours, trading_hours
from volstream.engine.return_type import ReturnType
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings


@dataclass(frozen=True)
class SymbolConfig:
    settings: SymbolSettings
    returns: ReturnType
    hours: Hours
    zone: tzinfo  # of times that have none
    grace: int
    provisional_every: int | None
    grids: list[Grid]  # shortest first
    horizons: list[int]
    risk_columns: tuple[list[float], list[int]]  # the level and the horizon of each risk figure
    ensemble: EnsembleConfig


def make_config(settings: Settings, own: SymbolSettings) -> SymbolConfig:
    hours = trading_hours(own.hours, own.timezone)
    members = [
        Member(model.name, model.spec, model.weight, settings_key(model.kind, model.spec))
        for model in settings.models_of(own)
    ]
    if not any(member.weight for member in members):
        members = [member._replace(weight=1.0) for member in members]
    return SymbolConfig(
        settings=own,
        returns=ReturnType.LOG if own.returns == "log" else ReturnType.DIFFERENCE,
        hours=hours,
        zone=ZoneInfo(own.timezone) if own.timezone else hours.zone,
        grace=own.grace_length,
        provisional_every=own.provisional_length,
        grids=[Grid(size, hours) for size in own.bar_sizes],
        horizons=own.all_horizons,
        risk_columns=([level for level, _ in own.risk_points], [h for _, h in own.risk_points]),
        ensemble=EnsembleConfig(members, np.array(own.all_horizons, np.int64), own.risk_points),
    )


def settings_key(kind: str, spec: object) -> str:
    """Covers every setting of a model, so that a changed default is noticed too."""
    return msgspec.json.encode([kind, spec], order="sorted").decode()
