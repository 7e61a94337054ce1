"""The keywords of `fit`: the options of `volstream fit MODEL`, with their types and limits."""

import re
from typing import Annotated, Any, Literal, get_args

import msgspec
import numpy as np
from msgspec import Meta

from volmodels.garch.form import Distribution
from volmodels.model import LONGEST_HORIZON
from volstream.errors import UserError, suggestion
from volstream.files.options import Values

Horizon = Annotated[int, Meta(ge=1, le=LONGEST_HORIZON)]
Heading = str | int
Order = str | tuple[int, int, int]


class Options(msgspec.Struct, forbid_unknown_fields=True):
    symbol: str | None = None
    column: Heading | list[Heading] | None = None
    values: Values | None = None
    start: str | int | None = None  # --from
    end: str | int | None = None  # --to


class ReturnOptions(Options):
    percent: bool = False
    drop_zeros: bool = False


class FamilyOptions(ReturnOptions):
    """`GarchModel` checks the orders and the decay."""

    distribution: Distribution | None = None
    constant: bool = True
    ar: int | None = None
    ma: int | None = None
    select: Literal["aic", "bic"] | None = None


class GarchOptions(FamilyOptions):
    p: int | None = None
    q: int | None = None


class EwmaOptions(FamilyOptions):
    decay: float | None = None


class HarOptions(ReturnOptions):
    horizon: Horizon | list[Horizon] | None = None


class KernelOptions(ReturnOptions):
    method: Literal["m2", "m1", "m1-split", "ar"] = "m2"
    exponent: float | None = None
    trend_width: float | None = None
    variance_width: float | None = None
    input: Heading | list[Heading] | None = None


class SvOptions(ReturnOptions):
    model: Literal["log-variance", "published", "one-factor"] = "log-variance"
    method: Literal["liu-west", "pmmh", "samcmc", "samcmc-resampling", "bootstrap", "auxiliary"] = (
        "liu-west"
    )
    prior: dict[str, float | str | tuple[float, float]] | str | list[str] | None = None
    particles: int | str | None = None
    iterations: Annotated[int, Meta(ge=10, le=10_000_000)] | None = None
    runs: Annotated[int, Meta(ge=1, le=16)] | None = None
    seed: Annotated[int, Meta(ge=0)] = 0


class LevelOptions(Options):
    monthly: bool = False


class ArimaOptions(LevelOptions):
    order: Order | None = None
    differences: Annotated[int, Meta(ge=0, le=2)] | None = None
    seasonal: Order | None = None
    period: Annotated[int, Meta(ge=2, le=52)] = 12
    steps: Horizon = 12


class CirOptions(LevelOptions):
    quoted_in: Literal["percent", "decimal"] | None = None
    per_year: Annotated[float, Meta(ge=0.1)] | None = None
    shift: Annotated[float, Meta(ge=0)] | None = None


def parse_options(model: str, shape: type[Options], keywords: dict[str, Any]) -> Options:
    try:
        plain = msgspec.to_builtins(keywords, enc_hook=_to_builtin)
        return msgspec.convert(plain, shape)
    except TypeError as error:
        raise UserError(f"The options of {model} are numbers, text and lists: {error}.") from None
    except msgspec.ValidationError as error:
        raise UserError(_explain(model, shape, keywords, str(error))) from None


def _to_builtin(value: Any) -> Any:
    """Dates and periods become text."""
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist") and not isinstance(value, np.datetime64):
        return value.tolist()
    return str(value)


def _explain(model: str, shape: type[Options], keywords: dict[str, Any], error: str) -> str:
    types = {field.name: field.type for field in msgspec.structs.fields(shape)}
    if unknown := [name for name in keywords if name not in types]:
        return f"{model} has no option {unknown[0]!r}; {suggestion(unknown[0], types)}"
    problem, _, place = error.partition(" - at ")
    name = re.findall(r"\$\.(\w+)", place)[0]
    words = [word for part in get_args(types[name]) for word in get_args(part) or [part]]
    if choices := [word for word in words if isinstance(word, str)]:
        advice = suggestion(str(keywords[name]), choices)
    else:
        advice = f"{problem[0].lower()}{problem[1:].replace(' | null', '')}."
    return f"`{name}` cannot be {keywords[name]!r:.80}: {advice}"
