"""How to reach Kafka and Redis: the tables `[kafka]` and `[redis]`."""

from collections.abc import Mapping

from volstream.settings.section import Section

# Environment variable: (table, setting).
ENVIRONMENT: Mapping[str, tuple[str, str]] = {
    "VOLSTREAM_KAFKA": ("kafka", "servers"),
    "VOLSTREAM_REDIS": ("redis", "url"),
}


class KafkaSettings(Section, frozen=True):
    servers: str = "127.0.0.1:9092"


class RedisSettings(Section, frozen=True):
    url: str = "redis://127.0.0.1:6379/0"
