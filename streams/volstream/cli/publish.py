"""`volstream publish`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from volstream.cli.console import notice, progress
from volstream.cli.options import Config, with_option_groups
from volstream.cli.reading import Reading
from volstream.errors import UserError
from volstream.kafka.publish import publish_input
from volstream.messages.price import Price, Unreadable
from volstream.messages.rejected import Rejected
from volstream.settings.loading import load_settings


@with_option_groups
def command(
    reading: Reading,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Price files, or - for standard input."),
    ] = None,
    config: Config = None,
) -> None:
    """Send the prices in files to Kafka, oldest first, keyed by symbol."""
    if not (files or reading.events):
        raise UserError("Missing argument 'FILE': give price files, or --events.")
    settings = load_settings(config)
    if reading.options.holds_returns:
        notice(
            "Returns are sent as an index that starts at 100. To continue a symbol that workers "
            "know, the file must start at the same row as before, or its next return is wrong."
        )
    prices = events = unreadable = 0
    with progress("Publishing") as advance:
        messages = reading.messages(files or (), settings)
        if settings.input.format != "json":
            messages = _without_unreadable(messages)
        for sent in publish_input(settings, messages):
            events += isinstance(sent, Price) and sent.is_event
            prices += isinstance(sent, Price) and not sent.is_event
            unreadable += not isinstance(sent, Price)
            advance(1)
    also = f" and {events:,} events" if events else ""
    notice(f"Sent {prices:,} prices{also} to {settings.prefix}{settings.input.topic}.")
    if unreadable:
        notice(
            f"Also sent {unreadable:,} lines that are not valid prices: "
            f"{settings.prefix}{Rejected.topic} will say why."
        )


def _without_unreadable(messages: Iterable[Price | Unreadable]) -> Iterator[Price]:
    """On a topic with a schema, such a line would stop its other consumers."""
    for message in messages:
        if isinstance(message, Price):
            yield message
        else:
            notice(f"{message.source}, line {message.line}: not a valid price, and not sent.")
