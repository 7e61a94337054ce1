"""Infers the price columns of a file without headings from how their values behave."""

from collections.abc import Sequence
from itertools import pairwise

from volstream.files.movement import has_small_moves

Columns = dict[int, list[float]]

_NEARLY_ALL = 0.95
_MAX_BAR_RANGE = 0.5  # high minus low, as a share of the high
_MAX_SPREAD = 0.02


def guess_fields(columns: Columns) -> dict[str, int] | None:
    """The rows must be oldest first. None if the values are ambiguous."""
    order = list(columns)
    if len(order) == 1:
        return {"value": order[0]}
    for first in range(len(order) - 3):
        if bar := _as_bar({at: columns[at] for at in order[first : first + 4]}):
            return bar
    likely = [at for at in order if _moves_like_a_price(columns[at])]
    moving = [at for at in likely if len(set(columns[at])) > 1]
    for pair in (moving[:2], likely[:2]):
        if len(pair) == 2 and _is_quote(columns[pair[0]], columns[pair[1]]):
            return {"bid": pair[0], "ask": pair[1]}
    likely = moving or likely
    return {"value": likely[0]} if len(likely) == 1 else None


def _nearly_all(checks: Sequence[bool]) -> bool:
    return sum(checks) >= _NEARLY_ALL * len(checks)


def _as_bar(bar: Columns) -> dict[str, int] | None:
    rows = list(zip(*bar.values(), strict=True))
    if not _nearly_all([max(row) - min(row) <= _MAX_BAR_RANGE * abs(max(row)) for row in rows]):
        return None
    first, second, third, fourth = bar
    # Try the usual order first, because flat bars fit any order.
    for high, low in ((second, third), (third, fourth), (third, second), (second, first)):
        extremes = zip(bar[high], bar[low], rows, strict=True)
        if not _nearly_all([top == max(row) and end == min(row) for top, end, row in extremes]):
            continue
        opening, close = (at for at in bar if at not in (high, low))
        if len(rows) >= 10:
            if _gaps(bar[close], bar[opening]) > 2 * _gaps(bar[opening], bar[close]):
                opening, close = close, opening
            # Four yields of a curve keep their order; an open and a close do not.
            if len({a < b for a, b in zip(bar[opening], bar[close], strict=True)}) == 1 and any(
                len(set(row)) == 4 for row in rows
            ):
                return None
        return {"open": opening, "high": high, "low": low, "close": close}
    return None


def _gaps(closes: list[float], opens: list[float]) -> float:
    """A bar opens near where the last one closed."""
    return sum(abs(opening - close) for close, opening in zip(closes, opens[1:], strict=False))


def _is_quote(bids: list[float], asks: list[float]) -> bool:
    pairs = zip(bids, asks, strict=True)
    return _nearly_all([0 <= ask - bid <= _MAX_SPREAD * ask for bid, ask in pairs])


def _moves_like_a_price(values: list[float]) -> bool:
    is_identifier = len(values) > 3 and all(a < b and a.is_integer() for a, b in pairwise(values))
    return not is_identifier and has_small_moves(values)
