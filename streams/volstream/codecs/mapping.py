"""Reads prices from other people's messages, by the paths in `[input]`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Annotated, Any

from msgspec import Meta, ValidationError, convert, defstruct, field
from msgspec.structs import astuple, fields

from volstream.codecs import connect
from volstream.codecs.advice import batch_key
from volstream.codecs.json import check_count
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection
from volstream.settings.formats import InputSettings

Row = dict[str, Any]

_REQUIRED = ("symbol", "time")
_BASIC_DATE = len("20240301")
_MAX_EPOCH_DIGITS = 30
_NOT_NAN = Annotated[float, Meta(ge=-1e308)]


def paths_of(settings: InputSettings) -> dict[str, str]:
    """A field that the settings leave out has its own name, unless another field is read there."""
    taken = set(settings.fields.values())
    own = {name: name for name in Price.__struct_fields__ if name not in taken or name in _REQUIRED}
    return {name: path for name, path in (own | settings.fields).items() if path}


class FieldMapping:
    """A row holds the fields of one price, and those of the envelopes around it.

    So a path may start at the price itself, or at any level above it.
    """

    def __init__(self, settings: InputSettings) -> None:
        self._paths = paths_of(settings)
        # msgspec needs a top-level key for each field: nested or shared values are copied to one.
        uses = Counter(self._paths.values())
        direct = {n: path for n, path in self._paths.items() if "." not in path and uses[path] == 1}
        self._keys = {name: direct.get(name, f"our {name}") for name in Price.__struct_fields__}
        self._names = {key: name for name, key in self._keys.items()}
        self._copied = [
            (self._keys[name], path, path.split("."))
            for name, path in self._paths.items()
            if name not in direct
        ]
        self._renamed = _renamed_price(self._keys)
        self._batch = settings.batch.split(".") if settings.batch else []
        self._only = [
            (path, wanted if isinstance(wanted, list) else [wanted])
            for path, wanted in settings.only.items()
        ]
        paths = [*self._paths.values(), *settings.only]
        self._inherited = {*paths, *(path.partition(".")[0] for path in paths)}

    def rows(self, document: Any) -> list[tuple[Any, Any]]:
        """Each with the part of the document that is its own. Raises `Rejection`."""
        if type(document) is dict and not (self._batch or self._only or "payload" in document):
            return [(document, document)]  # nearly every tick
        rows = list(self._walk(document, self._batch, {}))
        check_count(len(rows))
        return [(row, own) for row, own in rows if self._is_wanted(row)]

    def price(self, row: Any) -> Price:
        """Raises `Rejection`."""
        if type(row) is not dict:
            raise Rejection("bad_field", "The message is not an object with fields.")
        is_update = False
        if "op" in row or "__op" in row:
            row, is_update = _changed_row(row)
        for key, path, steps in self._copied:
            row[key] = row[path] if path in row else _follow(row, steps)
        try:
            renamed = convert(row, self._renamed, strict=False)
        except ValidationError:
            renamed = self._convert_leniently(row)
        price = Price(*astuple(renamed))
        if type(price.time) is not int:
            price.time = _read_time(price.time)
        if price.price is None and price.close is None and price == Price(price.symbol, price.time):
            raise Rejection("no_price", self._missing("price at the given paths", "fields", row))
        if is_update:
            price.correction = True
        return price

    def _convert_leniently(self, row: Row) -> Any:
        """Null is a missing value, and so is NaN, which producers that use pandas write."""
        values = {k: v for k in self._names if (v := row.get(k)) is not None and v == v}
        if type(symbol := values.get(self._keys["symbol"])) is int:
            values[self._keys["symbol"]] = str(symbol)
        try:
            return convert(values, self._renamed, strict=False)
        except ValidationError as error:
            raise Rejection("bad_field", self._explain(str(error), row, values)) from None

    def _walk(self, node: Any, batch: Sequence[str], outer: Row) -> Iterator[tuple[Any, Any]]:
        for own in node if isinstance(node, list) else [node]:
            if not isinstance(own, dict):
                yield own, own
            elif connect.has_schema(own):
                payload = connect.payload(own)
                rest = batch[1:] if batch and batch[0] == "payload" else batch
                for element in payload if isinstance(payload, list) else [payload]:
                    yield from self._walk(element, rest, outer | {"payload": element})
            elif batch and own.get(batch[0]) is not None:
                above = outer | {key: own[key] for key in self._inherited if key in own}
                inner = own[batch[0]]
                for element in inner if isinstance(inner, list) else [inner]:
                    yield from self._walk(element, batch[1:], above | {batch[0]: element})
            else:
                yield outer | own, own

    def _is_wanted(self, row: Any) -> bool:
        if not (self._only and isinstance(row, dict)):
            return True
        if isinstance(row.get("after"), dict) and connect.is_change_event(row):
            row = row | row["after"]
        return all(
            row.get(path, _follow(row, path.split("."))) in wanted for path, wanted in self._only
        )

    def _explain(self, error: str, row: Row, values: Row) -> str:
        for name in _REQUIRED:
            if self._keys[name] not in values:
                setting = f"fields.{name}"
                if not self._batch and (key := batch_key(row)):
                    setting += f', or batch = "{key}"'
                return self._missing(f"`{self._paths[name]}`", setting, row)
        problem, _, place = error.partition(" - at `$.")
        key = next((key for key in self._names if place in (f"{key}`", f"{key}[...]`")), "")
        name, value = self._names.get(key, ""), values.get(key)
        detail = f"`{self._paths.get(name)}` ([input] fields.{name}) is {_short(value)}: {problem}."
        if isinstance(value, bytes) or (isinstance(value, str) and _may_be_base64(value)):
            detail += (
                " If it is a decimal without its scale, set the converter's schemas.enable=true "
                "or decimal.format=NUMERIC, or Debezium's decimal.handling.mode=double."
            )
        return detail

    def _missing(self, what: str, setting: str, row: Row) -> str:
        names = ", ".join(key[:30] for key in list(row)[:20] if not key.startswith("our "))
        return f"The message has no {what}: set [input] {setting}. Its fields are: {names}."


def _renamed_price(keys: Mapping[str, str]) -> Any:
    """A type with the fields of `Price`, in their order, under other names."""
    declared = [
        (
            own.name,
            _NOT_NAN | None if own.type == float | None else own.type,
            field(name=keys[own.name], default=own.default),
        )
        for own in fields(Price)
    ]
    return defstruct("Renamed", declared, gc=False)


def _changed_row(row: Row) -> tuple[Row, bool]:
    """Debezium's new row, and whether it replaces one. `__op` is of a flattened event."""
    operation = row.get("__op")
    if connect.is_change_event(row):
        operation = row["op"]
        if isinstance(after := row.get("after"), dict):
            row = row | after
    if operation in ("d", "t"):
        raise Rejection(
            "deleted_row",
            "A price cannot be withdrawn: update its row instead, or skip deletions with "
            '[input] only = { op = ["c", "r", "u"] }.',
        )
    return row, operation == "u"


def _follow(value: Any, steps: Sequence[str]) -> Any:
    for step in steps:
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def _read_time(time: Any) -> Any:
    """An epoch may be written as text. Eight digits are an ISO date."""
    if isinstance(time, float) and not isfinite(time):
        return str(time)
    if isinstance(time, str) and len(time) <= _MAX_EPOCH_DIGITS:
        if time.isdecimal():
            return time if len(time) == _BASIC_DATE else int(time)
        if time.replace(".", "", 1).isdecimal():
            return float(time)
    return time


def _short(value: Any) -> str:
    return repr(value[:40] if isinstance(value, str | bytes) else value)[:60]


def _may_be_base64(text: str) -> bool:
    letters = text.rstrip("=").replace("+", "").replace("/", "")
    return len(text) % 4 == 0 and letters.isalnum()
