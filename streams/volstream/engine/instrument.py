"""One symbol: takes its prices in, and hands each bar that closes to the series of that size."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from volmodels.model import ArtifactSource
from volstream.engine.forecasting.factors import latest_close, past_closes
from volstream.engine.forecasting.plan import Plan
from volstream.engine.forecasting.series import Series
from volstream.engine.intake.bars import BarBuilder, OpenBars
from volstream.engine.intake.checks import WRONG_UNIT, Piece, read_piece, read_time
from volstream.engine.intake.lane import Lane
from volstream.engine.intake.refusal import Refusal
from volstream.engine.intake.screen import NEVER, Held, future, late, suspect
from volstream.engine.intake.state import Intake
from volstream.engine.records import seal, unseal
from volstream.messages.output import Message, encode
from volstream.messages.price import Price
from volstream.times import DAY, HOUR, MINUTE, SECOND

BACKFILL_AGE = HOUR
QUIET = 30 * SECOND  # after this long, a backfill is taken to have ended
_HALF_WRONG_UNIT = 0.99 * math.sqrt(WRONG_UNIT)


class Arrival(NamedTuple):
    """What all the prices of a batch share."""

    source: str
    now: int
    out: list[Message]


class Instrument:
    def __init__(
        self, symbol: str, plan: Plan, artifacts: ArtifactSource | None, portfolios: Sequence[str]
    ) -> None:
        self.symbol = symbol
        self.plan = plan
        self.series = [Series(symbol, grid, plan, artifacts) for grid in plan.grids]
        self._portfolios = portfolios
        self._factor = next((s for s in self.series if not s.grid.size.intraday), None)
        self._take_up(Intake(plan.signed))
        # While the watermark stands here, older prices are taken for repeats, not for late ones.
        self.seen_through = NEVER

    @property
    def newest(self) -> int:
        return self._screen.newest

    @property
    def watermark(self) -> int:
        """A price before this moment is late."""
        return max(self._screen.settled, self._screen.newest - self.plan.grace)

    def take(self, price: Price, offset: int, item: int, arrival: Arrival) -> str:
        """Returns the outcome, or raises `Refusal`."""
        plan = self.plan
        self.lane.close()
        moment, day = read_time(price.time, plan.hours, plan.zone)
        try:
            if price.split:
                start = moment if day is None else plan.hours.session(day)[0]
                if price.close is None and price.price is None and price.bid is None:
                    is_new = self._note_split(start, price.split, arrival)
                    return "accepted" if is_new else "duplicate"
                try:
                    self._note_split(start, price.split, arrival)
                except Refusal as refusal:
                    if refusal.reason != "late_split" or moment < self.watermark:
                        raise
                    self._tell(refusal, price, offset, item, arrival)  # the price still counts
            piece = read_piece(price, moment, day, plan.hours, plan.signed)
            return self._judge(piece, price, offset, item, arrival)
        except Refusal as refusal:
            is_old = moment < self.seen_through == self.watermark
            if is_old and refusal.reason != "corrected_close":
                return "duplicate"
            raise

    def advance(self, arrival: Arrival, backfill_at: int) -> bool:
        """Close the bars whose deadline has passed. `backfill_at`: when old prices last came."""
        arrived_at, now, changed = self._intake.arrived_at, arrival.now, False
        if self._screen.held and now >= max(arrived_at, backfill_at) + QUIET:
            changed = self.trust_held_time(arrival)
        while ends := [end for b in self._builders if (end := b.next_end) is not None]:
            end = min(ends)
            delay = max(arrived_at - self._screen.newest, 0)
            due = end + self.plan.grace + delay  # by the feed's own clock
            if arrived_at - end > BACKFILL_AGE:
                due = min(due, backfill_at + QUIET)
            if now < due or (delay > MINUTE and now < arrived_at + QUIET):
                break
            self._settle(end, arrival)
            changed = True
        return changed

    def finish(self, arrival: Arrival) -> None:
        """No more prices will come: close every open bar."""
        self.trust_held_time(arrival)
        while ends := [end for b in self._builders if (end := b.next_end) is not None]:
            self._settle(min(ends), arrival)

    def trust_held_time(self, arrival: Arrival) -> bool:
        held = self._screen.held
        if not held or held.doubt != "time":
            return False
        self._screen.held = None
        self._count(held.piece, arrival)
        return True

    def changes(self) -> dict[str, bytes | None]:
        records: dict[str, bytes | None] = {f"intake/{self.symbol}": seal(self._intake)}
        for series in self.series:
            records |= series.changes()
        return records

    def restore(self, stored: Mapping[str, bytes]) -> None:
        for series in self.series:
            series.restore(stored)
        record = stored.get(f"intake/{self.symbol}")
        intake = unseal(record, Intake) if record is not None else self._intake
        if intake.signed != self.plan.signed:
            intake.change_units(self.plan.signed)
        self._take_up(intake)

    def _take_up(self, intake: Intake) -> None:
        self._intake, self._screen = intake, intake.screen
        self.lane = Lane(intake, self.plan.zone)
        self._builders = []
        for series in self.series:
            bars = intake.open_bars.setdefault(series.grid.size.name, OpenBars())
            if series.state.span:
                bars.closed_through = series.state.span.end
            self._builders.append(BarBuilder(series.grid, self.plan.signed, bars))
        self._pairs = list(zip(self._builders, self.series, strict=True))

    def _judge(self, piece: Piece, price: Price, offset: int, item: int, arrival: Arrival) -> str:
        screen, longest = self._screen, self.plan.grids[-1].size
        if screen.is_repeat(piece):
            return "duplicate"
        if piece.length > longest.length:
            raise Refusal(
                "bar_too_long",
                f"The message covers more time than the symbol's longest bar, {longest.name}.",
            )
        for builder in self._builders:
            builder.note_day(piece)
        self._check_not_late(piece)
        screen.check_not_far_ahead(piece, arrival.now, self.plan.grids[0].size.length)
        screen.check_features(piece)
        self._intake.arrived_at = arrival.now

        if (held := screen.held) and piece.time >= screen.newest:
            last = self._last_price(piece)
            is_borne_out = screen.bears_out(held, piece, last, arrival.now, self.plan.signed)
            if is_borne_out and held.needs_more_than(piece):
                raise suspect(piece, last)
            screen.held = None
            if is_borne_out:
                self._count(held.piece, arrival)
                self._check_not_late(piece)
                if screen.is_repeat(piece):
                    return "duplicate"
            elif held.doubt == "time":
                self._tell(future(held.piece), held.original, held.offset, held.item, arrival)

        last, volatility = self._last_price(piece), self.series[0].state.volatility
        if doubt := screen.doubt(piece, last, arrival.now, self.plan.signed, volatility):
            if piece.time >= screen.newest:
                screen.held = Held(doubt, piece, price, offset, item)
                self.lane.close()
            if doubt == "price":
                raise suspect(piece, last)
            return "held"
        self._count(piece, arrival)
        return "accepted"

    def _tell(
        self, refusal: Refusal, price: Price, offset: int, item: int, arrival: Arrival
    ) -> None:
        arrival.out.append(
            refusal.message(arrival.source, offset, item, encode(price), self.symbol)
        )

    def _check_not_late(self, piece: Piece) -> None:
        if piece.time < self.watermark or not any(b.takes(piece) for b in self._builders):
            raise late(piece, max(self.watermark, piece.time + 1))

    def _last_price(self, piece: Piece) -> float:
        """In the shares that the piece is quoted in."""
        splits = self._intake.splits
        return self._screen.last / (splits.ratio_through(piece.time) if splits.pending else 1)

    def _note_split(self, start: int, ratio: float, arrival: Arrival) -> bool:
        screen = self._screen
        is_new = self._intake.splits.note(start, ratio, screen.newest)
        held = screen.held
        if is_new and held and held.doubt == "price" and start <= held.piece.time:
            last = self._last_price(held.piece)
            if not screen.doubt(held.piece, last, arrival.now, False, None):
                screen.held = None  # the notice came late, and explains it
                self._count(held.piece, arrival)
        return is_new

    def _count(self, piece: Piece, arrival: Arrival) -> None:
        screen, splits = self._screen, self._intake.splits
        for start, ratio in splits.take_through(piece.time) if splits.pending else ():
            self._settle(start, arrival)
            screen.last /= ratio
            for builder, series in self._pairs:
                builder.split(ratio)
                series.split(ratio)

        # Bars that come further apart than the grace are not waited for.
        if piece.length >= DAY:
            screen.settled = max(screen.settled, piece.time + 1)
        elif not piece.is_tick and max(piece.length, piece.time - screen.newest) >= self.plan.grace:
            session_end = self.plan.hours.session(piece.day)[1]
            screen.settled = max(screen.settled, min(piece.time + piece.length, session_end))
        screen.count(piece)

        watermark = self.watermark
        for builder, series in self._pairs:
            through = watermark
            if builder.takes(piece):
                builder.add(piece)
            if builder.finishes_period(piece):
                through = builder.grid.span(piece.day, piece.time).end
            self._close(builder, series, through, arrival)
        if piece.length < DAY:
            self._watch_open_bars(piece, arrival)

    def _settle(self, moment: int, arrival: Arrival) -> None:
        self.lane.close()
        self._screen.settled = max(self._screen.settled, moment)
        for builder, series in self._pairs:
            self._close(builder, series, moment, arrival)

    def _close(self, builder: BarBuilder, series: Series, through: int, arrival: Arrival) -> None:
        for bar in builder.close_through(through):
            if series is not self._factor or not (self._portfolios or self._intake.portfolios):
                series.close(bar, arrival.now, arrival.out)
                continue
            told, self._intake.portfolios = self._intake.portfolios, list(self._portfolios)
            arrival.out.extend(past_closes(series, (p for p in self._portfolios if p not in told)))
            series.close(bar, arrival.now, arrival.out)
            arrival.out.extend(latest_close(series, self._portfolios, bar.day))

    def _watch_open_bars(self, piece: Piece, arrival: Arrival) -> None:
        """Shocks and provisional forecasts; then the lane for the ticks that follow."""
        intake, screen, plan = self._intake, self._screen, self.plan
        if piece.time < screen.newest:
            return
        end = min(intake.splits.pending, default=-NEVER)
        low, high = piece.close / _HALF_WRONG_UNIT, piece.close * _HALF_WRONG_UNIT
        cells = []
        for builder, series in self._pairs:
            if not builder.state.cells or builder.state.cells[-1].last_time != piece.time:
                continue
            cell = builder.state.cells[-1]
            calm_low, calm_high = series.calm_prices(cell.span)
            alerts = []
            if not calm_low < piece.close < calm_high:
                alerts = series.judge_tick(cell.span, piece.time, piece.close, arrival.now)
                arrival.out.extend(alerts)
            if plan.provisional_every and series.grid.size.length == DAY:
                end = min(end, self._preview(builder, series, piece, bool(alerts), arrival))
            end = min(end, cell.end, (builder.next_end or cell.end) + plan.grace)
            low, high = max(low, calm_low), min(high, calm_high)
            cells.append(cell)
        if piece.is_tick and len(cells) == len(self._pairs) and not screen.held:
            self.lane.open(cells, end, low, high)

    def _preview(
        self, builder: BarBuilder, series: Series, piece: Piece, at_once: bool, arrival: Arrival
    ) -> int:
        """Publishes a provisional forecast if one is due. Returns when the next may be."""
        intake, pace = self._intake, self.plan.provisional_every or DAY
        if series.state.volatility is None:
            return -NEVER
        is_due = piece.time // pace > intake.previewed_at // pace
        if is_due or (at_once and piece.time > intake.previewed_at):
            bar = builder.so_far()
            # A lone close may well be the day's only one.
            if bar and piece.time < bar.span.end and (piece.is_tick or bar.recent):
                intake.previewed_at = piece.time
                arrival.out.append(series.preview(bar, piece.time))
        return (intake.previewed_at // pace + 1) * pace
