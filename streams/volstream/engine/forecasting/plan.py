"""What a symbol's settings come to, worked out once for all the symbols that share them."""

from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from volmodels.ensemble import Member, Recipe
from volstream.engine.clock.grid import Grid
from volstream.engine.clock.hours import Hours, trading_hours
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings


@dataclass(frozen=True)
class Plan:
    settings: SymbolSettings
    signed: bool  # returns are differences, and prices may be zero or negative
    hours: Hours
    zone: tzinfo  # of times that name none
    grace: int
    provisional_every: int | None
    grids: list[Grid]  # shortest first
    horizons: list[int]
    recipe: Recipe


def make_plan(settings: Settings, own: SymbolSettings) -> Plan:
    hours = trading_hours(own.hours, own.timezone)
    members = [
        Member(
            model.name,
            model.spec,
            model.weight,
            msgspec.json.encode([model.kind, model.options], order="sorted").decode(),
        )
        for model in settings.models_of(own)
    ]
    if not any(member.weight for member in members):
        members = [member._replace(weight=1.0) for member in members]
    return Plan(
        settings=own,
        signed=own.returns == "difference",
        hours=hours,
        zone=ZoneInfo(own.timezone) if own.timezone else hours.zone,
        grace=own.grace_length,
        provisional_every=own.provisional_length,
        grids=[Grid(size, hours) for size in own.bar_sizes],
        horizons=own.all_horizons,
        recipe=Recipe(members, np.array(own.all_horizons, dtype=np.int64), own.risk_points),
    )
