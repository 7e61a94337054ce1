"""The terminal. Results go to standard output; notices and progress to standard error."""

import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import methodcaller
from time import monotonic

import msgspec

from volstream.reports.summary import printable as printable

_SECONDS_BETWEEN_LINES = 10
_SECONDS_BETWEEN_FRAMES = 0.1

# A function that shows how many steps are done, and the least seconds between its calls.
_Reporter = tuple[Callable[[int], None], float]


def notice(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    """One line, with NaN as null and arrays as lists."""
    sys.stdout.buffer.write(msgspec.json.encode(value, enc_hook=methodcaller("tolist")) + b"\n")
    sys.stdout.buffer.flush()


def announce_compilation() -> None:
    """Say why the first run is slow, when Numba compiles code that is not in its cache."""
    from numba.core import event

    class CompileListener(event.Listener):  # type: ignore[misc]
        has_printed = False

        def on_start(self, _: object) -> None:
            if not self.has_printed:
                self.has_printed = True
                notice("Compiling the models. This takes up to half a minute, the first time only.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", CompileListener())


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, never markup. The first column is aligned left, the rest right."""
    from rich.console import Console  # slow to import
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, header_style="bold", pad_edge=False)
    for position, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="right" if position else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=400, highlight=False)  # so that no number is truncated
    console.print(Text(printable(title), style="bold"), soft_wrap=True)
    console.print(table)
    console.print()


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the steps done since its last call.

    A terminal gets a bar; a log gets a line now and then, and nothing for short work.
    """
    done, reported_at = 0, monotonic()
    with (_terminal_bar if sys.stderr.isatty() else _log_lines)(label, total) as (report, seconds):

        def advance(steps: int) -> None:
            nonlocal done, reported_at
            done += steps
            if monotonic() - reported_at > seconds:
                reported_at = monotonic()
                report(done)

        yield advance


@contextmanager
def _log_lines(label: str, total: int | None) -> Iterator[_Reporter]:
    of_total = f" of {total:,}" if total else ""
    yield lambda done: notice(f"{label}: {done:,}{of_total}"), _SECONDS_BETWEEN_LINES


@contextmanager
def _terminal_bar(label: str, total: int | None) -> Iterator[_Reporter]:
    from rich.console import Console  # slow to import
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    with Progress(
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,.0f}"),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        auto_refresh=False,  # with its thread running, a replay could not fork
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True), _SECONDS_BETWEEN_FRAMES


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C or SIGTERM ends the block without an error."""
    # SIGINT too: a shell starts a background job with it ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield
