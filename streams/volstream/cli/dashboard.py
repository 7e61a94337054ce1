"""`volstream dashboard`: the live page, from the output topics."""

from typing import Annotated

import msgspec
import typer

from volstream.cli.arguments import Host
from volstream.cli.console import notice, until_stopped
from volstream.cli.options import Config
from volstream.kafka.follow import follow_json
from volstream.kafka.topics import ensure_topics
from volstream.messages.alert import Alert
from volstream.messages.book import BookRisk
from volstream.messages.car import Car
from volstream.messages.forecast import Forecast
from volstream.settings.loading import load_settings
from volstream.topology import needed_topics
from volstream.web.dashboard_state import DashboardState
from volstream.web.server import DEFAULT_PORT, serving

_TOPICS = (Forecast.topic, Alert.topic, Car.topic, BookRisk.topic)
_decode = msgspec.json.Decoder(Forecast | Alert | Car | BookRisk).decode


def command(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="For the page; 0 takes a free one.")
    ] = DEFAULT_PORT,
    host: Host = "127.0.0.1",
    from_now: Annotated[
        bool, typer.Option("--from-now", help="Skip the messages that are already there.")
    ] = False,
    config: Config = None,
) -> None:
    """Serve the live page from the output topics.

    /api/forecast/SYMBOL gives a symbol's latest forecast as JSON.
    """
    settings = load_settings(config)
    topics = needed_topics(settings, _TOPICS)
    state = DashboardState(f"Following {', '.join(settings.prefix + topic for topic in topics)}.")
    state.activity = "Following Kafka"
    with until_stopped(), serving(state, host, port) as address:
        ensure_topics(settings.kafka, settings.prefix, topics)
        notice(f"Live page: {address}  (Ctrl-C stops it)")
        reported = set()
        deliveries = follow_json(settings, topics, notice, from_beginning=not from_now)
        for topic, value in deliveries:
            try:
                state.add([_decode(value)])
            except (ValueError, ArithmeticError, RecursionError) as error:
                if topic not in reported:
                    reported.add(topic)
                    notice(f"Skipping invalid messages on {topic}: {error}.")
