"""What `/metrics` shows: the table `[metrics]`."""

from typing import Annotated

from msgspec import Meta

from volstream.settings.section import Section


class MetricsSettings(Section, frozen=True):
    """The limits are those of one worker. A symbol counts once for each of its bar sizes."""

    max_symbols: Annotated[int, Meta(ge=0)] = 200  # that get every metric
    max_alerting: Annotated[int, Meta(ge=0)] = 2000  # beyond those, that get what alerts need
    watch: tuple[str, ...] = ()  # symbols or patterns that come first among `max_symbols`
