"""The parts of the pipeline as the settings describe them. Those not in use are not imported."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from volmodels.model import ArtifactSource
from volstream.engine.core import Engine
from volstream.settings.schema import Settings

if TYPE_CHECKING:
    from volstream.engine.car.stage import CarStage
    from volstream.training.retraining import Retraining

_SOURCE = "input"


def engine_maker(settings: Settings, artifacts: ArtifactSource) -> Callable[[], Engine]:
    if not settings.portfolios:
        return lambda: Engine(settings, _SOURCE, artifacts)
    from volstream.engine.car.stage import difference_symbols, factor_routes
    from volstream.portfolios.loading import load_portfolios

    portfolios = load_portfolios(settings.portfolios)
    routes, rates = factor_routes(portfolios), difference_symbols(portfolios)
    return lambda: Engine(settings, _SOURCE, artifacts, routes, differences=rates)


def car_stage(settings: Settings) -> "CarStage | None":
    if not settings.portfolios:
        return None
    from volstream.engine.car.stage import CarStage
    from volstream.portfolios.loading import load_portfolios

    return CarStage(load_portfolios(settings.portfolios), _SOURCE)


def start_retraining(settings: Settings, notify: Callable[[str], None]) -> "Retraining":
    from volstream.training.retraining import Retraining

    return Retraining(settings, notify)
