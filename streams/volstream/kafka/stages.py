"""What runs on a partition: the engine on `prices`, Cost-at-Risk on `portfolio.factors`."""

import logging
import time
from collections.abc import Callable
from functools import lru_cache

from redis import Redis

from volstream.engine.car.stage import CarStage, factors_of
from volstream.engine.core import Engine
from volstream.engine.stage import Stage
from volstream.kafka.survey import PartitionId
from volstream.kafka.topics import FACTORS_TOPIC
from volstream.messages.price import PRICES_TOPIC
from volstream.portfolios.loading import load_portfolios
from volstream.settings.schema import Settings
from volstream.state.directory import Directory
from volstream.training.registry import RegistryArtifacts

_REFUSAL_SECONDS = 10

log = logging.getLogger(__name__)


class Stages:
    def __init__(self, settings: Settings, redis: Redis) -> None:
        self._settings = settings
        self._portfolios = load_portfolios(settings.portfolios, log.warning)
        self._networks = RegistryArtifacts(redis, settings.prefix)
        self._directory = Directory(redis, settings.prefix, PRICES_TOPIC)
        self.topics = [PRICES_TOPIC, FACTORS_TOPIC] if self._portfolios else [PRICES_TOPIC]

    def refresh(self) -> None:
        """Take up the networks that the trainer has promoted. Call it between batches."""
        self._networks.refresh()

    def create(self, partition: PartitionId, source: str) -> Stage:
        topic, number = partition
        if topic == FACTORS_TOPIC:
            return CarStage(self._portfolios, source)
        factors = factors_of(self._portfolios)
        return Engine(self._settings, source, self._networks, factors, self._guard(number))

    def _guard(self, partition: int) -> Callable[[str], str | None]:
        """A symbol belongs to the partition that saw it first: two would publish two series."""

        # A refused symbol is new at each of its prices. Redis is asked again only now and then.
        @lru_cache(maxsize=10_000)
        def refusal(symbol: str, _period: float) -> str | None:
            home = self._directory.settle_home(symbol, partition)
            if home == partition:
                return None
            log.error("%r arrives on partition %d, but lives on %d.", symbol, partition, home)
            return (
                f"The symbol's state is on partition {home}, and this price came on {partition}: "
                "key every price by its symbol, with the same partitioner in all producers."
            )

        return lambda symbol: refusal(symbol, time.monotonic() // _REFUSAL_SECONDS)
