"""The reverse of a field mapping: lays out our prices as `[input]` describes, for `publish`."""

import re
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from volstream.codecs.mapping import paths_of
from volstream.errors import UserError
from volstream.messages.price import Price
from volstream.settings.formats import InputSettings

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)


class MessageLayout(NamedTuple):
    kind: Any  # the type of the result, from which a schema is derived
    build: Callable[[Price], Any]
    default: Any = msgspec.NODEFAULT


def layout_of(settings: InputSettings) -> MessageLayout:
    if not (settings.fields or settings.batch or settings.only):
        return MessageLayout(Price, lambda price: price)
    ours = {field.name: field for field in msgspec.structs.fields(Price)}
    leaves = {
        path: MessageLayout(ours[name].type, attrgetter(name), ours[name].default)
        for name, path in paths_of(settings).items()
    }
    for path, wanted in settings.only.items():
        leaves.setdefault(path, _constant(wanted[0] if isinstance(wanted, list) else wanted))
    batch = settings.batch.split(".") if settings.batch else []
    tree: dict[str, Any] = {}
    for path, leaf in leaves.items():
        steps = path.split(".")
        # A path may repeat the end of the batch's.
        above = batch[: batch.index(steps[0])] if steps[0] in batch else batch
        *parents, last = *above, *steps
        node: Any = tree
        for step in parents:
            node = node.setdefault(step, {}) if isinstance(node, dict) else node
        is_name = settings.format.startswith("json") or all(map(_NAME.fullmatch, steps))
        if not (isinstance(node, dict) and last not in node and is_name):
            raise UserError(f"Cannot write a {settings.format} message with a field at {path!r}.")
        node[last] = leaf
    return _struct("Mapped", tree, batch)


def _constant(value: Any) -> MessageLayout:
    return MessageLayout(type(value), lambda _: value)


def _struct(name: str, tree: dict[str, Any], batch: list[str]) -> MessageLayout:
    parts = {}
    for key, node in tree.items():
        if isinstance(node, MessageLayout):
            parts[key] = node
        elif batch[:1] == [key]:
            parts[key] = _list_of(_struct(f"{name}_{key}", node, batch[1:]))
        else:
            parts[key] = _struct(f"{name}_{key}", node, [])
    fields = [
        (f"field{number}", part.kind, msgspec.field(default=part.default, name=key))
        for number, (key, part) in enumerate(parts.items())
    ]
    kind = msgspec.defstruct(name, fields, kw_only=True, omit_defaults=True)
    builders = {f"field{number}": part.build for number, part in enumerate(parts.values())}
    return MessageLayout(
        kind, lambda price: kind(**{f: build(price) for f, build in builders.items()})
    )


def _list_of(element: MessageLayout) -> MessageLayout:
    return MessageLayout(list[element.kind], lambda price: [element.build(price)])  # type: ignore[name-defined]
