"""A correction of the past, and what it does to bars that are still open."""

import msgspec

from volstream.engine.ingest.bars import AggregatedBar, BarAggregator
from volstream.engine.ingest.validation import Observation


class Correction(msgspec.Struct, gc=False):
    """Each part that is not None replaces what its bar has."""

    start: int  # the moment from which the split and the dividend apply
    observation: Observation | None = None
    split: float | None = None
    dividend: float | None = None


def is_in_open_bar(aggregator: BarAggregator, moment: int) -> bool:
    state = aggregator.state
    oldest = state.bar or (state.cells[0] if state.cells else None)
    return oldest is not None and moment >= oldest.span.start


def correct_open_bar(
    aggregator: BarAggregator, observation: Observation, rebuilt: AggregatedBar | None
) -> bool:
    """Returns whether it changed. `rebuilt` is the bar made again from shorter, corrected bars."""
    state, time = aggregator.state, observation.time
    bar, before = state.bar, msgspec.msgpack.encode(state)
    if bar is None or aggregator.slot_start(time, bar.span) > bar.slot_start:
        # No later price has been merged, so the cell can be replaced.
        state.cells = [c for c in state.cells if not c.start <= c.last_time <= time < c.end]
        aggregator.add(observation)
        return msgspec.msgpack.encode(state) != before
    if time >= bar.slot_start:
        if bar.close == observation.close:
            return False
        bar.close = observation.close
    if rebuilt:
        bar.open, bar.high, bar.low = rebuilt.open, rebuilt.high, rebuilt.low
        bar.recent, bar.squares = rebuilt.recent, rebuilt.squares
        bar.stated_variance = rebuilt.stated_variance
    elif time >= bar.slot_start and not bar.recent:  # its only message
        state.bar = None
        aggregator.add(observation)
    else:
        bar.is_measured = False
    return msgspec.msgpack.encode(state) != before
