"""What `/metrics` exports: the table `[metrics]`."""

from typing import Annotated

from msgspec import Meta

from volstream.settings.section import Section


class MetricsSettings(Section, frozen=True):
    """Limits for each worker. A symbol counts once for each of its bar sizes."""

    max_symbols: Annotated[int, Meta(ge=0)] = 200  # series that get every metric
    max_alerting: Annotated[int, Meta(ge=0)] = 2000  # more series, with only what alerts need
    watch: tuple[str, ...] = ()  # symbols or patterns that come first among `max_symbols`
