"""Runs two contenders in turn, and prints the ratio of their times with its spread."""

from collections.abc import Callable, Sequence
from statistics import median
from time import perf_counter


def seconds_each(work: Callable[[], int]) -> float:
    """`work` returns how many units (fits, steps, bars) it did."""
    started = perf_counter()
    units = work()
    return (perf_counter() - started) / units


def compare(
    name: str, ours: Callable[[], int], peer_name: str, peer: Callable[[], int], rounds: int = 5
) -> None:
    """Each runs once untimed, for caches and compilation; then they alternate."""
    ours(), peer()
    times = [(seconds_each(ours), seconds_each(peer)) for _ in range(rounds)]
    report(name, [pair[0] for pair in times], peer_name, [pair[1] for pair in times])


def report(name: str, ours: Sequence[float], peer_name: str, peer: Sequence[float]) -> None:
    """Takes the seconds for a unit of work in each round."""
    ratios = [theirs / mine for mine, theirs in zip(ours, peer, strict=True)]
    print(
        f"{name}: {_duration(median(ours))}, {peer_name} {_duration(median(peer))}: "
        f"{median(ratios):.3g}× ({min(ratios):.3g} to {max(ratios):.3g})",
        flush=True,
    )


def _duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.1f} µs"
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.1f} s"
