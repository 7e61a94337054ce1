"""The parts of the pipeline that few runs need, and that are slow to import."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from volstream.settings.schema import Settings

if TYPE_CHECKING:
    from volstream.engine.car.stage import CarStage
    from volstream.training.retraining import Retraining

SOURCE = "input"  # as rejections name it


def car_stage(settings: Settings, notify: Callable[[str], None]) -> "CarStage | None":
    if not settings.portfolios:
        return None
    from volstream.engine.car.stage import CarStage
    from volstream.portfolios.loading import load_portfolios

    return CarStage(load_portfolios(settings.portfolios, notify), SOURCE)


def start_retraining(settings: Settings, notify: Callable[[str], None]) -> "Retraining":
    from volstream.training.retraining import Retraining

    return Retraining(settings, notify)
