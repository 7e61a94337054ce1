"""What the topics hold: the tables `[input]`, `[output]` and `[schema_registry]`."""

import re
from typing import Literal
from urllib.parse import urlsplit

from volstream.errors import suggestion
from volstream.messages.price import PRICES_TOPIC, Price
from volstream.settings.section import Section

Format = Literal["json", "json_schema", "avro", "protobuf"]
Constant = str | int | bool

REPARTITIONED_TOPIC = "prices.repartitioned"


class InputSettings(Section, frozen=True):
    topic: str = PRICES_TOPIC  # without the prefix
    format: Format = "json"
    fields: dict[str, str] = {}  # noqa: RUF012  # ours = their path; "" is not read
    batch: str | None = None  # the path of a list of prices
    only: dict[str, Constant | list[Constant]] = {}  # noqa: RUF012  # other messages are skipped
    repartition: bool = False  # for a topic in which a symbol's prices are on several partitions

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,149}", self.topic):
            raise ValueError("topic must be up to 149 letters, digits, dots, dashes, underscores")
        for name in self.fields:
            if name not in Price.__struct_fields__:
                raise ValueError(
                    f"fields has our names on the left, and {name!r} is not one; "
                    + suggestion(name, Price.__struct_fields__)
                )
        if "" in (self.fields.get("symbol"), self.fields.get("time")):
            raise ValueError("fields.symbol and fields.time cannot be empty")
        paths = [*filter(None, self.fields.values()), *self.only]
        for path in paths if self.batch is None else [*paths, self.batch]:
            if "" in path.split(".") or path.startswith("$.") or "[" in path:
                raise ValueError(f"{path!r} is not a path such as 'quote.bids.0.price'")
        if [] in self.only.values():
            raise ValueError("an empty list in only would skip every message")

    @property
    def is_mapped(self) -> bool:
        """False for our own messages in plain JSON."""
        return self.format != "json" or bool(self.fields or self.batch or self.only)

    def source_of(self, topic: str) -> str:
        """The Kafka topic that feeds the stage of `topic`. State stays under the stage's name."""
        if topic != PRICES_TOPIC:
            return topic
        return REPARTITIONED_TOPIC if self.repartition else self.topic


class OutputSettings(Section, frozen=True):
    format: Format = "json"


class RegistrySettings(Section, frozen=True):
    url: str | None = None  # with commas between several
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None  # by default, the system's certificate authorities
    cert_file: str | None = None  # a client certificate, for mutual TLS
    key_file: str | None = None

    def __post_init__(self) -> None:
        if any("@" in url for url in self.urls):
            raise ValueError("url cannot hold a login: set username and password")
        if not all(map(_is_http, self.urls)):
            raise ValueError("url must be http(s)://host:port, with commas between several")
        if (self.username is None) != (self.password is None):
            raise ValueError("a login needs both username and password")
        if (self.ca_file or self.cert_file) and not any(u.startswith("https") for u in self.urls):
            raise ValueError("a certificate needs a url that starts with https://")

    @property
    def urls(self) -> list[str]:
        return [url.strip().rstrip("/") for url in self.url.split(",")] if self.url else []

    def __repr__(self) -> str:
        return f"RegistrySettings({self.url})"  # never the password


def _is_http(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(re.fullmatch(r"https?://[!-~]+", url) and parts.hostname and parts.port != 0)
    except ValueError:
        return False
