"""Prints a fitted model."""

from volstream.cli.console import notice, print_json, print_table, printable
from volstream.fitting.estimates import FittedModel
from volstream.reports.fit_json import fit_json
from volstream.reports.fit_tables import fit_sections


def print_fit(result: FittedModel, as_json: bool, notes_as_notices: bool = False) -> None:
    if as_json:
        print_json(fit_json(result))
    else:
        for section in fit_sections(result):
            if isinstance(section, str):
                print(printable(section), end="\n\n")
            else:
                print_table(*section)
    for note in result.notes:
        if notes_as_notices:
            notice(note)
        elif not as_json:
            print(note)
