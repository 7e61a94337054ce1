"""The entry point: finds the subcommand, and turns errors into one sentence."""

import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

import typer

from volmodels.errors import DataError
from volstream.cli.encoding import transliterate_output
from volstream.errors import UserError

# Each is a module of this package, whose `command` is a function or a `typer.Typer`.
COMMANDS = {
    "demo": "Replay the bundled exchange rates, with a live page.",
    "run": "Forecast from price files, and print JSON lines.",
    "read": "Print the price messages that files hold.",
    "publish": "Send the prices in files to Kafka.",
    "tail": "Follow an output topic, without duplicates.",
    "worker": "Turn the prices in Kafka into forecasts, with state in Redis.",
    "doctor": "Check the settings and the servers, and say what to change.",
    "trainer": "Retrain networks, and promote those that score better.",
    "models": "List, pin and roll back the versions of networks.",
    "state": "List, show, reset, export and import stored state.",
    "dashboard": "Serve the live page from the output topics.",
    "backtest": "Score every model, walking forward through price files.",
    "fit": "Estimate one model, with uncertainty and diagnostics.",
    "car": "Cost-at-Risk of a debt portfolio, from price histories.",
    "risk": "VaR and ES of a book of positions, from price histories.",
}


def build_app(chosen: str | None) -> typer.Typer:
    """Only the chosen command is imported, so that `--help` is fast."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name, summary in COMMANDS.items():
        command = import_module(f"volstream.cli.{name}").command if name == chosen else lambda: None
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, short_help=summary)
        else:
            app.command(name, short_help=summary)(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"volstream {version('volstream')}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Streaming volatility, VaR, ES and Cost-at-Risk."""


def _exit_with_error(message: str) -> NoReturn:
    from volstream.cli.console import notice

    notice(f"volstream: {message}")
    sys.exit(2)


def _exit_with_usage_error(error: typer.TyperException) -> NoReturn:
    text = error.format_message()
    if text.startswith("Usage:"):  # a command without arguments prints its help
        print(text, file=sys.stderr)
        sys.exit(2)
    context = getattr(error, "ctx", None)
    hint = f" See `{context.command_path} --help`." if context else ""
    text = " ".join(text.replace("Value error, ", "").split())
    _exit_with_error(text + ("" if text.endswith((".", "?")) else ".") + hint)


def _skip_blas_check() -> None:
    """Numba imports `scipy.linalg`, a sixth of a short run, to learn if `np.convolve` has BLAS.

    No kernel uses that function, and those that need BLAS import it themselves.
    """
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]  # makes its import fail
        import_module("numba.np.arraymath")
        del sys.modules[blas]


def main() -> None:
    # Numba loads many long-lived objects, and a worker's poll creates 100,000 short-lived ones.
    # At the default threshold, collecting garbage takes up to half the time.
    gc.set_threshold(200_000)
    transliterate_output()
    chosen = next((word for word in sys.argv[1:] if not word.startswith("-")), None)
    try:
        app = build_app(chosen)
        if "numba" in sys.modules:
            from volstream.cli.console import announce_compilation

            announce_compilation()
            _skip_blas_check()
        sys.exit(app(prog_name="volstream", standalone_mode=False))
    except typer.TyperException as error:
        _exit_with_usage_error(error)
    except (UserError, DataError) as error:
        _exit_with_error(str(error))
    except MemoryError:
        _exit_with_error("There is not enough memory for this input: split it, or allow more.")
    except BrokenPipeError:
        # The reader closed the pipe, as `| head` does. Avoid an error in Python's last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        # Skips the last collection, a quarter of a small run. Without it torch reports leaks.
        if "torch" not in sys.modules:
            gc.freeze()
