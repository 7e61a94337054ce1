"""How to reach Kafka and Redis: the tables `[kafka]` and `[redis]`."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

from msgspec import Meta

from volstream.settings.durations import parse_duration
from volstream.settings.section import Section

# Environment variable: (table, setting).
ENVIRONMENT: Mapping[str, tuple[str, str]] = {
    "VOLSTREAM_KAFKA": ("kafka", "servers"),
    "VOLSTREAM_KAFKA_SECURITY_PROTOCOL": ("kafka", "security_protocol"),
    "VOLSTREAM_KAFKA_SASL_MECHANISM": ("kafka", "sasl_mechanism"),
    "VOLSTREAM_KAFKA_USERNAME": ("kafka", "username"),
    "VOLSTREAM_KAFKA_PASSWORD": ("kafka", "password"),
    "VOLSTREAM_KAFKA_CA_FILE": ("kafka", "ca_file"),
    "VOLSTREAM_KAFKA_TOKEN_URL": ("kafka", "token_url"),
    "VOLSTREAM_KAFKA_INSTANCE_ID": ("kafka", "instance_id"),
    "VOLSTREAM_KAFKA_RACK": ("kafka", "rack"),
    "VOLSTREAM_REDIS": ("redis", "url"),
    "VOLSTREAM_REDIS_PASSWORD": ("redis", "password"),
    "VOLSTREAM_REDIS_SENTINEL_PASSWORD": ("redis", "sentinel_password"),
    "VOLSTREAM_REDIS_CA_FILE": ("redis", "ca_file"),
    "VOLSTREAM_SCHEMA_REGISTRY": ("schema_registry", "url"),
    "VOLSTREAM_SCHEMA_REGISTRY_USERNAME": ("schema_registry", "username"),
    "VOLSTREAM_SCHEMA_REGISTRY_PASSWORD": ("schema_registry", "password"),
}

Partitioner = Literal["murmur2", "crc32"]

_ADDRESS = re.compile(r"(?P<host>[\w.-]+|\[[0-9a-fA-F:]+\])(:(?P<port>\d{1,5}))?")


class KafkaSettings(Section, frozen=True):
    servers: str = "127.0.0.1:9092"
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "PLAIN"
    username: str | None = None  # for OAUTHBEARER, the client id
    password: str | None = None  # for OAUTHBEARER, the client secret
    ca_file: str | None = None  # by default, the system's certificate authorities
    cert_file: str | None = None  # a client certificate, for mutual TLS
    key_file: str | None = None
    partitions: Annotated[int, Meta(ge=1, le=10_000)] = 12  # of the topics that we create
    partitioner: Partitioner = "murmur2"  # how the producers of prices hash a symbol
    session_timeout_seconds: Annotated[float, Meta(ge=1, le=300)] = 20
    request_timeout_seconds: Annotated[float, Meta(ge=1, le=60)] = 10
    retention: str = "30d"  # of the topics that we create
    instance_id: str | None = None  # Kafka's group.instance.id
    rack: str | None = None  # Kafka's client.rack
    token_url: str | None = None
    token_parameters: dict[str, str] = {}  # such as scope and audience  # noqa: RUF012
    sasl_extensions: dict[str, str] = {}  # noqa: RUF012

    def __post_init__(self) -> None:
        if not self.addresses:
            raise ValueError("servers must be host:port, with commas between several")
        if self.uses_sasl and not (self.username and self.password):
            raise ValueError(f"{self.security_protocol} needs a username and a password")
        if self.password and not self.uses_sasl:
            raise ValueError("a password needs security_protocol SASL_SSL or SASL_PLAINTEXT")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("a certificate needs security_protocol SSL or SASL_SSL")
        if self.instance_id and not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.instance_id):
            raise ValueError("instance_id takes up to 200 letters, digits, dots and dashes")
        if self.retention_ms == 0:
            raise ValueError('retention must be a duration such as "30d", or "forever"')
        self._check_oauth()

    def _check_oauth(self) -> None:
        if not (self.uses_sasl and self.sasl_mechanism == "OAUTHBEARER"):
            if self.token_url or self.token_parameters or self.sasl_extensions:
                raise ValueError("token settings need SASL_SSL with sasl_mechanism OAUTHBEARER")
        elif not re.fullmatch(r"https?://[^/@\s]+(/[!-~]*)?", self.token_url or ""):
            raise ValueError("OAUTHBEARER needs a token_url such as https://host/oauth/token")

    @property
    def retention_ms(self) -> int:
        """As Kafka's retention.ms takes it; 0 if it is malformed."""
        try:
            duration = -1000 if self.retention == "forever" else parse_duration(self.retention)
        except ValueError:
            return 0
        return duration // 1000

    @property
    def request_timeout_ms(self) -> int:
        return round(self.request_timeout_seconds * 1000)

    @property
    def addresses(self) -> list[tuple[str, int]]:
        """Empty if any is malformed."""
        addresses = []
        for server in self.servers.split(","):
            found = _ADDRESS.fullmatch(server.strip())
            if not found or not 0 < (port := int(found["port"] or 9092)) < 65536:
                return []
            addresses.append((found["host"], port))
        return addresses

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    def __repr__(self) -> str:
        return f"KafkaSettings({self.servers})"  # never the password


class RedisSettings(Section, frozen=True):
    """`url` may list hosts: nodes of a cluster, a primary and its replicas, or Sentinels."""

    url: str = "redis://127.0.0.1:6379/0"
    password: str | None = None  # unless the URL holds one
    ca_file: str | None = None  # for rediss://; by default, the system's certificate authorities
    sentinel_password: str | None = None
    wait_for_replicas: Annotated[int, Meta(ge=0, le=100)] = 0  # before output is published

    def __post_init__(self) -> None:
        if not re.match(r"(rediss?(\+sentinel)?|unix)://", self.url):
            raise ValueError(
                "url must start with redis://, rediss://, redis+sentinel://, rediss+sentinel:// "
                "or unix://"
            )
        if self.ca_file and not self.url.startswith("rediss"):
            raise ValueError("ca_file needs a url that starts with rediss://")
        if self.sentinel_password and not self.uses_sentinel:
            raise ValueError("sentinel_password needs a url that starts with redis+sentinel://")

    @property
    def uses_sentinel(self) -> bool:
        return self.url.partition("://")[0].endswith("+sentinel")

    @property
    def address(self) -> str:
        """The URL without its user, password and options, which may be secret."""
        location, _, options = self.url.partition("://")[2].partition("?")
        if "@" in options:  # either side of it could be a password
            return "the given URL"
        return location.rpartition("@")[2]

    def __repr__(self) -> str:
        return f"RedisSettings({self.address})"
