"""`volstream publish`."""

from volstream.cli.console import notice, progress
from volstream.cli.options import Config, with_option_groups
from volstream.cli.reading import Files, Reading
from volstream.kafka.publish import publish_prices
from volstream.messages.price import PRICES_TOPIC, Price
from volstream.messages.rejected import Rejected
from volstream.settings.loading import load_settings


@with_option_groups
def command(files: Files, reading: Reading, config: Config = None) -> None:
    """Send the prices in files to Kafka, oldest first, keyed by symbol."""
    settings = load_settings(config)
    prices = unreadable = 0
    with progress("Publishing") as advance:
        messages = reading.prices(files, settings)
        for sent in publish_prices(settings.kafka, settings.prefix, messages):
            prices += isinstance(sent, Price)
            unreadable += not isinstance(sent, Price)
            advance(1)
    notice(f"Sent {prices:,} prices to {settings.prefix}{PRICES_TOPIC}.")
    if unreadable:
        notice(
            f"Also sent {unreadable:,} lines that are not valid prices: "
            f"{settings.prefix}{Rejected.topic} will say why."
        )
