"""`volstream fit garch`, `gjr`, `egarch` and `ewma`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from volmodels.garch.form import HIGHEST_ORDER, Distribution, Process
from volstream.cli.console import progress
from volstream.cli.fit.options import ReturnFlags
from volstream.cli.fit.output import print_fit
from volstream.cli.options import with_option_groups


def _order(flag: str, lowest: int, meaning: str) -> Any:
    return typer.Option(flag, metavar="N", min=lowest, max=HIGHEST_ORDER, help=meaning)


P = Annotated[int | None, _order("--p", 1, "Lags of the squared residual; 1 by default.")]
Q = Annotated[int | None, _order("--q", 0, "Lags of the variance; 1 by default.")]


@dataclass(frozen=True)
class ModelFlags:
    """An option group: the choices that every model of the family has."""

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


def _fit(process: Process, flags: ReturnFlags, model: ModelFlags, **more_flags: Any) -> None:
    from volstream.fitting.garch import candidate_models, fit_garch  # slow to import

    models = candidate_models(process, **vars(model), **more_flags)
    sample = flags.read()
    with progress("Fitting candidates", len(models)) as advance:
        result = fit_garch(sample, models, model.select, advance)
    print_fit(result, flags.as_json, notes_as_notices=True)


def _command_with_orders(process: Process, summary: str) -> Callable[..., None]:
    def command(model: ModelFlags, flags: ReturnFlags, p: P = None, q: Q = None) -> None:
        _fit(process, flags, model, p=p, q=q)

    command.__doc__ = summary
    return with_option_groups(command)


garch = _command_with_orders("garch", "Fit GARCH(p,q): h = ω + Σ α e² + Σ β h.")
gjr = _command_with_orders("gjr", "Fit GJR(p,q): h = ω + Σ (α + γ·[e < 0]) e² + Σ β h.")


@with_option_groups
def egarch(model: ModelFlags, flags: ReturnFlags) -> None:
    """Fit EGARCH: ln h = ω + α (|z| - E|z|) + γ z + β ln h."""
    _fit("egarch", flags, model)


@with_option_groups
def ewma(
    model: ModelFlags,
    flags: ReturnFlags,
    decay: Annotated[
        float | None, typer.Option(metavar="λ", help="Fix the decay; else it is estimated.")
    ] = None,
) -> None:
    """Fit EWMA: h = λ h + (1 - λ) e²."""
    _fit("ewma", flags, model, decay=decay)
