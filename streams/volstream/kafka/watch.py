"""Keeps an eye on Kafka and Redis from outside the engine's thread, which may be busy or stuck."""

import logging
import time

from kafka.errors import KafkaError
from redis import Redis

from volstream.kafka import clients
from volstream.kafka.survey import Survey, Surveyor
from volstream.settings.schema import Settings
from volstream.state import connection

_SILENT_SECONDS = 8

log = logging.getLogger(__name__)


class Watch:
    def __init__(self, settings: Settings, surveyor: Surveyor, redis: Redis) -> None:
        self.survey: Survey | None = None  # the latest; None while Kafka is away
        self._settings = settings
        self._surveyor = surveyor
        self._redis = redis
        self._error: str | None = None
        self._waiting: tuple[str, float] | None = None  # for whom, and since when

    def look(self) -> None:
        """Blocks for as long as the servers take."""
        error = None
        try:
            self._waiting = "Kafka", time.monotonic()
            self.survey = self._surveyor.survey()
            self._waiting = "Redis", time.monotonic()
            self._redis.ping()
        except KafkaError as failure:
            self.survey = None
            error = clients.explain(failure, self._settings.kafka)
        except connection.REDIS_ERRORS as failure:
            error = connection.explain(failure, self._settings.redis)
        if error and error != self._error:
            log.error("%s Waiting.", error)
        elif self._error and not error:
            log.info("Kafka and Redis answer again.")
        self._error, self._waiting = error, None

    def problem(self) -> str | None:
        waiting = self._waiting
        if waiting and time.monotonic() - waiting[1] > _SILENT_SECONDS:
            return f"{waiting[0]} does not answer."
        return self._error
