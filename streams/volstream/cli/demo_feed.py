"""`volstream demo --publish`: the bundled exchange rates as a feed for workers."""

from collections.abc import Iterator
from typing import cast

from volstream.cli.console import notice
from volstream.kafka.publish import publish_input
from volstream.messages.price import Price
from volstream.replay.bundled import CREDIT, bundled_prices, early_and_late, paced_days
from volstream.settings.schema import Settings
from volstream.state.connection import connect, explaining_errors


def publish_rates(settings: Settings, speed: float | None) -> None:
    """Redis keeps the last day sent, so that a restart does not send the past again."""
    redis, key = connect(settings.redis), f"{settings.prefix}demo:sent_through"

    def paced(prices: list[Price], speed: float) -> Iterator[Price]:
        for day in paced_days(prices, speed):
            yield from day
            redis.set(key, day[0].time)

    with explaining_errors(settings.redis):
        sent_through = cast(bytes, redis.get(key) or b"").decode()
        prices = [price for price in bundled_prices() if str(price.time) > sent_through]
        at_once, later = early_and_late(prices) if speed else (prices, [])
        sent = sum(1 for _ in publish_input(settings, at_once))
        if at_once:
            redis.set(key, at_once[-1].time)
        if speed and later:
            notice(f"Sending {speed:g} days a second, from {later[0].time}.")
            sent += sum(1 for _ in publish_input(settings, paced(later, speed)))
    notice(f"Sent {sent:,} prices: the replay has ended. {CREDIT}")
