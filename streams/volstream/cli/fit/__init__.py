"""`volstream fit MODEL FILE`: a subcommand for each model, imported only when it is chosen."""

from importlib import import_module
from typing import Any

import typer
from typer.core import TyperGroup

from volstream.errors import UserError, suggestion

# Each name's function, as "module:attribute" within this package, and its summary.
MODELS = {
    "garch": ("garch:garch", "GARCH(p,q)."),
    "gjr": ("garch:gjr", "GARCH with different effects of falls and rises."),
    "egarch": ("garch:egarch", "Exponential GARCH."),
    "ewma": ("garch:ewma", "An exponentially weighted average, and its decay."),
    "har": ("har:command", "Regression on daily, weekly, monthly and quarterly variance."),
    "kernel": ("kernel:command", "Kernel estimates of local trend, volatility and correlation."),
    "sv": ("sv:command", "Stochastic volatility, by particle methods."),
    "arima": ("arima:command", "ARIMA, for a rate or a price index."),
    "cir": ("cir:command", "The Cox-Ingersoll-Ross model of an interest rate."),
}


class _LazyGroup(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in MODELS and not args[0].startswith("-"):
            raise UserError(f"fit has no model {args[0]!r}; {suggestion(args[0], MODELS)}")
        name, placeholder, rest = super().resolve_command(ctx, args)
        if name not in MODELS:
            return name, placeholder, rest
        module, attribute = MODELS[name][0].split(":")
        app = typer.Typer(add_completion=False, rich_markup_mode=None)
        app.command(name)(getattr(import_module(f"{__name__}.{module}"), attribute))
        return name, typer.main.get_command(app), rest


command = typer.Typer(
    cls=_LazyGroup,
    no_args_is_help=True,
    subcommand_metavar="MODEL FILE",
    help="Estimate one model, with uncertainty and diagnostics.",
)
for _name, (_, _summary) in MODELS.items():
    command.command(_name, help=_summary)(lambda: None)
