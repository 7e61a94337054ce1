"""`volstream tail`."""

import sys
from typing import Annotated, Any

import msgspec
import typer

from volstream.cli.console import notice, printable
from volstream.cli.options import Config
from volstream.kafka.follow import follow_json
from volstream.messages.forecast import Forecast
from volstream.messages.price import PRICES_TOPIC
from volstream.settings.loading import load_settings
from volstream.topology import TOPICS


def command(
    topic: Annotated[
        str, typer.Argument(metavar="TOPIC", help=f"One of {', '.join(TOPICS)}.")
    ] = Forecast.topic,
    from_beginning: Annotated[
        bool, typer.Option("--from-beginning", help="Start with what the topic already holds.")
    ] = False,
    to_end: Annotated[
        bool, typer.Option("--to-end", help="Print what the topic holds now, and exit.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print each message as JSON.")] = False,
    config: Config = None,
) -> None:
    """Follow a topic, without duplicates: one line for each message."""
    settings = load_settings(config)
    if topic not in (*TOPICS, settings.input.topic):
        topic = topic.removeprefix(settings.prefix)
    deliveries = follow_json(
        settings,
        [settings.input.topic if topic == PRICES_TOPIC else topic],
        notice,
        from_beginning=from_beginning or to_end,
        to_end=to_end,
    )
    for _, value in deliveries:
        sys.stdout.buffer.write((value if as_json else describe(value).encode()) + b"\n")
        sys.stdout.buffer.flush()


def describe(value: bytes) -> str:
    """One readable line. A message of an unknown kind is printed unchanged."""
    try:
        return printable(_summary(msgspec.json.decode(value)))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return printable(value.decode(errors="replace"))


def _summary(message: dict[str, Any]) -> str:
    match message["type"]:
        case "volatility":
            return _forecast(message)
        case "alert":
            return "{time}  {symbol:<10} {kind} {state} ({severity}): {message}".format_map(message)
        case "car":
            return (
                "{time}  {portfolio}  expected cost {expected_cost:,.0f}  "
                "CaR {level:.1%} {car:,.0f} {currency}".format_map(message)
            )
        case "book_risk" if message["var"] is not None:
            return (
                "{time}  {book}  VaR {level:.1%} {var:,.0f}  ES {es:,.0f} {currency}  "
                "{status}".format_map(message)
            )
        case "rejected":
            return "{source} at {offset}  {reason}: {detail}".format_map(message)
    raise KeyError("type")


def _forecast(message: dict[str, Any]) -> str:
    """No percent signs: a yield's figures are in the units of its quotes."""
    parts = ["{time}  {symbol:<10} {bar:>3}  close {close:<10.6g}".format_map(message)]
    if annualized := message["annualized"]:
        parts.append(f"annualized {next(iter(annualized.values())):<8.3g}")
    if risks := message["risk"]:
        risk = min(risks, key=lambda risk: (risk["horizon"], -risk["level"]))
        parts.append("VaR {level:.1%} {var_long:<8.3g}  ES {es_long:<8.3g}".format_map(risk))
    if message["status"] != "ok":
        parts.append(message["status"])
    if message.get("provisional"):
        parts.append("provisional")
    if message.get("revision"):
        parts.append("revision {revision}".format_map(message))
    return "  ".join(parts).rstrip()
