"""What the JSON of every fit begins with."""

from collections.abc import Sequence
from typing import Any

Section = dict[str, Any]


def opening(process: str, name: str, sample: Section, notes: Sequence[str] = ()) -> Section:
    """`process` is the MODEL of the command, and `name` says which form of it was fitted."""
    model = {"name": name, "process": process}
    return {"type": "fit", "schema": 1, "model": model, "sample": sample, "notes": notes}


def sample_section(symbol: str, units: str, count: int, times: Sequence[str] | None) -> Section:
    first, last = (times[0], times[-1]) if times else (None, None)
    return {"symbol": symbol, "units": units, "count": count, "from": first, "to": last}


def sample_heading(sample: Section) -> str:
    span = ", {from} to {to}" if sample["from"] else ""
    return ("{symbol}: {count:,} {units}" + span).format_map(sample)
