"""`volstream fit garch`, `gjr`, `egarch` and `ewma`: their options."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Literal, get_args

import typer

from volmodels.garch.form import HIGHEST_ORDER, Distribution, Model, Process
from volstream.cli.fit.returns import File, Returns, Sampling
from volstream.cli.options import CheckedConfig, Json, with_option_groups
from volstream.cli.reading import Reading
from volstream.errors import UserError


def _order(flag: str, lowest: int, meaning: str) -> Any:
    return typer.Option(flag, metavar="N", min=lowest, max=HIGHEST_ORDER, help=meaning)


P = Annotated[int | None, _order("--p", 1, "Lags of the squared residual; 1 by default.")]
Q = Annotated[int | None, _order("--q", 0, "Lags of the variance; 1 by default.")]


@dataclass(frozen=True)
class Choices:
    """An option group: what every model of the family lets a user choose."""

    distribution: Annotated[
        Distribution | None, typer.Option(help="Of the standardized residuals; normal by default.")
    ] = None
    constant: Annotated[bool, typer.Option(help="Whether the mean has a constant.")] = True
    ar: Annotated[int | None, _order("--ar", 0, "Autoregressive lags in the mean.")] = None
    ma: Annotated[int | None, _order("--ma", 0, "Moving-average lags in the mean.")] = None
    select: Annotated[
        Literal["aic", "bic"] | None,
        typer.Option(help="Choose the distribution and orders (up to 2) that are not given."),
    ] = None

    def models(
        self, process: Process, p: int | None = 1, q: int | None = 1, decay: float | None = None
    ) -> list[Model]:
        def values(given: Any, candidates: Sequence[Any]) -> Sequence[Any]:
            return [given] if given is not None else candidates if self.select else candidates[:1]

        combinations = product(
            values(self.distribution, get_args(Distribution)),
            values(p, (1, 2)),
            values(q, (1, 2)),
            values(self.ar, (0, 1, 2)),
            values(self.ma, (0, 1, 2)),
        )
        try:
            return [
                Model(process, law, p, q, self.constant, ar, ma, decay)
                for law, p, q, ar, ma in combinations
            ]
        except ValueError as error:
            raise UserError(f"--{error}.") from None


def _run(models: list[Model], returns: Returns, choices: Choices, as_json: bool) -> None:
    from volstream.cli.fit.garch_report import estimate_and_print  # slow to import, for --help

    estimate_and_print(models, returns, choices.select, as_json)


def _command_with_orders(process: Process, summary: str) -> Callable[..., None]:
    def command(
        file: File,
        choices: Choices,
        sampling: Sampling,
        reading: Reading,
        p: P = None,
        q: Q = None,
        as_json: Json = False,
        config: CheckedConfig = None,
    ) -> None:
        _run(choices.models(process, p, q), sampling.returns(file, reading), choices, as_json)

    command.__doc__ = summary
    return with_option_groups(command)


garch = _command_with_orders("garch", "Fit GARCH(p,q): h = ω + Σ α e² + Σ β h.")
gjr = _command_with_orders("gjr", "Fit GJR(p,q): h = ω + Σ (α + γ·[e < 0]) e² + Σ β h.")


@with_option_groups
def egarch(
    file: File,
    choices: Choices,
    sampling: Sampling,
    reading: Reading,
    as_json: Json = False,
    config: CheckedConfig = None,
) -> None:
    """Fit EGARCH: ln h = ω + α (|z| - E|z|) + γ z + β ln h."""
    _run(choices.models("egarch"), sampling.returns(file, reading), choices, as_json)


@with_option_groups
def ewma(
    file: File,
    choices: Choices,
    sampling: Sampling,
    reading: Reading,
    decay: Annotated[
        float | None, typer.Option(metavar="λ", help="Fix the decay; else it is estimated.")
    ] = None,
    as_json: Json = False,
    config: CheckedConfig = None,
) -> None:
    """Fit EWMA: h = λ h + (1 - λ) e²."""
    _run(choices.models("ewma", decay=decay), sampling.returns(file, reading), choices, as_json)
