"""`volstream doctor`."""

from collections import Counter
from typing import Annotated

import typer

from volstream.cli.console import notice, print_json, printable
from volstream.cli.options import Config
from volstream.doctor.checks import diagnose
from volstream.settings.loading import load_settings


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    config: Config = None,
) -> None:
    """Check the settings and the servers, and say what to change. It creates nothing.

    The exit code is 1 if data is at risk or a worker could not start. Warnings leave it at 0.
    """
    levels: Counter[str] = Counter()
    for finding in diagnose(load_settings(config)):
        levels[finding.level] += 1
        if as_json:
            print_json(finding._asdict())
        else:
            print(f"{finding.level:<8} {finding.check:<12} {printable(finding.text)}", flush=True)
    problems = {
        "A worker could not start.": levels["error"],
        "Data is at risk.": levels["danger"],
    }
    if any(problems.values()):
        notice(" ".join(text for text, count in problems.items() if count))
        raise typer.Exit(1)
