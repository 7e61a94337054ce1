"""The bars of a log after a correction, or after a file has restated its history."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from msgspec.structs import replace

from volstream.engine.clock.grid import Grid
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.ingest.corrections import Correction
from volstream.engine.ingest.validation import Observation

_SAME = 1e-6  # vendors' adjusted closes differ by less than this from one download to the next
_COMPLETE = (
    0.8  # a file with this share of the bars in its period has left the others out on purpose
)
_SMALL = (
    0.1  # of a bar's range: a close that moves less leaves the range and the variance as they are
)


def corrected(
    bars: Sequence[ClosedBar], correction: Correction, grid: Grid, rebuilt: ClosedBar | None = None
) -> list[ClosedBar]:
    """`rebuilt` is the bar made again from shorter bars that are already corrected."""
    result, observation = list(bars), correction.observation
    if observation:
        span = grid.span(observation.day, observation.time)
        at = bisect_right(result, span.start, key=_end)
        if at < len(result) and result[at].span.start < span.end:
            result[at] = _with_price(result[at], observation, grid, rebuilt)
        else:
            time = observation.time if grid.size.intraday else grid.usual_time(observation.day)
            missing = ClosedBar(span, observation.day, time, observation.close)
            result.insert(at, _with_price(missing, observation, grid, None))
    at = bisect_right(result, correction.start, key=_end)
    if at < len(result) and correction.split is not None:
        is_confirmed = correction.split == 1 and observation is None
        result[at] = replace(result[at], split=correction.split, is_confirmed=is_confirmed)
    if at < len(result) and correction.dividend is not None:
        result[at] = replace(result[at], dividend=correction.dividend)
    return result


def restated(old: Sequence[ClosedBar], new: Sequence[ClosedBar], is_log: bool) -> list[ClosedBar]:
    """`new` are the bars of a file that was read again. It may cover only a part of `old`."""
    unmatched = {bar.span.start: bar for bar in new}
    found = [unmatched.pop(bar.span.start, None) for bar in old]
    # A bar that ends before the stored one did is only a part of it.
    pairs = [
        (i, bar)
        for i, bar in enumerate(found)
        if bar and (bar.time >= old[i].time or old[i].migrated)
    ]
    if not pairs:
        return list(old)
    result, first, last = list(old), pairs[0][0], pairs[-1][0]
    follows_change = False
    for index, bar in pairs:
        is_same_close = _is_same(old[index].close, bar.close)
        if follows_change or not is_same_close or (index > first and _differs(old[index], bar)):
            result[index] = bar
        follows_change = not is_same_close

    # Where a rescaled part meets one that the file lacks, the return between them is kept.
    lead, trail = (_rescaling(old, ends) if is_log else 1.0 for ends in (pairs[:2], pairs[:-3:-1]))
    edge = old[first]
    if result[first] is not edge:
        result[first] = replace(
            result[first], split=edge.split / lead, dividend=edge.dividend * lead
        )
    if last + 1 < len(old):
        result[last + 1] = replace(old[last + 1], split=old[last + 1].split * trail)

    if len(pairs) >= _COMPLETE * (last - first + 1):
        result = [bar for i, bar in enumerate(result) if found[i] or not first < i < last]
    # Format 1 did not keep every bar.
    complete_from = max((bar.span.end for bar in old if bar.migrated), default=old[0].span.end)
    result += [bar for bar in unmatched.values() if bar.span.start >= complete_from]
    return sorted(result, key=_end)


def _with_price(
    bar: ClosedBar, price: Observation, grid: Grid, rebuilt: ClosedBar | None
) -> ClosedBar:
    is_last = price.time >= bar.time or price.length >= grid.size.length or bool(bar.migrated)
    is_whole = price.length >= grid.size.length or (is_last and bar.realized_variance is None)
    new = replace(bar, close=price.close, day=price.day) if is_last else replace(bar)
    if new.migrated and _is_same(bar.close, new.close):
        return bar
    if rebuilt:
        new.open, new.high, new.low = rebuilt.open, rebuilt.high, rebuilt.low
        new.realized_variance = rebuilt.realized_variance
    elif not is_last or (not is_whole and _is_large(bar, price.close)):
        new.high = new.low = new.realized_variance = None
    elif bar.close in (bar.high, bar.low) and _is_large(bar, price.close):
        new.high = new.low = new.realized_variance = None  # the wrong close had stretched them
    if is_whole and not rebuilt:
        new.open = new.open if price.open is None else price.open
        if price.high is not None:
            new.high, new.low = price.high, price.low
        if price.realized_variance is not None:
            new.realized_variance = price.realized_variance
        new.features = (new.features or {}) | (price.features or {}) or None
    if new.high is not None and new.low is not None:
        ends = (new.close, new.close if new.open is None else new.open)
        new.high, new.low = max(new.high, *ends), min(new.low, *ends)
    return new


def _is_large(bar: ClosedBar, close: float) -> bool:
    width = 0.0 if bar.high is None or bar.low is None else bar.high - bar.low
    return abs(close - bar.close) > _SMALL * width


def _rescaling(old: Sequence[ClosedBar], pairs: Sequence[tuple[int, ClosedBar]]) -> float:
    """The factor by which one or two neighbouring closes were all multiplied, or 1."""
    ratios = [bar.close / old[index].close for index, bar in pairs]
    if _is_same(ratios[0], 1):
        return 1.0
    if len(ratios) > 1:
        return ratios[0] if abs(ratios[0] - ratios[1]) < abs(ratios[0] - 1) / 4 else 1.0
    # One close alone was rescaled, and not corrected, if it would now make a large return.
    index, bar = pairs[0]
    before = old[max(index - 1, 0)].close
    growth = abs(math.log(bar.close / before)) - abs(math.log(old[index].close / before))
    return ratios[0] if growth > 0.1 else 1.0


def _differs(old: ClosedBar, new: ClosedBar) -> bool:
    """In what both have, other than the close. A notice that only the log has is kept."""
    values = [(old.high, new.high), (old.low, new.low), (old.open, new.open)]
    values.append((old.implied_volatility or 0.0, new.implied_volatility))  # it may be added
    if not old.migrated:
        values.append((old.realized_variance, new.realized_variance))
    if (new.split != 1 and not old.migrated) or new.dividend:
        values += [(old.split, new.split), (old.dividend, new.dividend)]
    return any(a is not None and b is not None and not _is_same(a, b) for a, b in values)


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME)


def _end(bar: ClosedBar) -> int:
    return bar.span.end
