"""The engine: one partition's prices in, its messages out. Every command drives this."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import msgspec

from volmodels.model import ArtifactSource
from volstream.engine.forecasting.factors import Factor
from volstream.engine.forecasting.plan import Plan, make_plan
from volstream.engine.instrument import BACKFILL_AGE, Arrival, Instrument
from volstream.engine.intake.checks import check_symbol
from volstream.engine.intake.decoding import DECODE_ERRORS, SHORT, decode, decode_price
from volstream.engine.intake.refusal import Refusal
from volstream.engine.records import DamagedRecord, symbol_of
from volstream.engine.stage import Record
from volstream.engine.status import SeriesStatus, status_of
from volstream.messages.output import Message, encode
from volstream.messages.price import Price, Unreadable
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings


class Engine:
    """A `Stage`.

    `source` names the input in rejections. `factors` are by symbol. `admit` is asked about each
    new symbol, and answers with the reason to refuse it, if there is one.
    """

    def __init__(
        self,
        settings: Settings,
        source: str,
        artifacts: ArtifactSource | None = None,
        factors: Mapping[str, Factor] | None = None,
        admit: Callable[[str], str | None] | None = None,
    ) -> None:
        self.counts: Counter[str] = Counter()  # of prices: accepted, duplicate, held, rejected
        self._settings = settings
        self._source = source
        self._artifacts = artifacts
        self._factors = factors or {}
        self._admit = admit
        # Made now, since an exchange's calendar takes a second to load.
        self._plans = {own: make_plan(settings, own) for own in settings.variants}
        self._instruments: dict[str, Instrument] = {}
        self._changed: set[str] = set()
        self._deleted: list[str] = []
        self._fed = 0
        self._backfill_at: int | None = None

    def process(self, records: Sequence[Record], now: int) -> list[Message]:
        arrival = Arrival(self._source, now, [])
        instruments, absorbed, touched = self._instruments, 0, set[str]()
        for record in records:
            value = record.value
            try:
                price = decode_price(value) if value and len(value) <= SHORT else None
            except DECODE_ERRORS:
                price = None
            if price is None:
                self._take_bytes(value, record.offset, arrival, touched)
                continue
            touched.add(price.symbol)
            instrument = instruments.get(price.symbol)
            if instrument is not None and instrument.lane.absorb(price, now):
                absorbed += 1
            else:
                self._take(price, value, record.offset, 0, arrival)
        self.counts["accepted"] += absorbed
        self._note_batch(touched, now)
        return arrival.out

    def feed(self, prices: Iterable[Price | Unreadable], now: int) -> list[Message]:
        """As `process`, for prices read from files. Their offsets count from one."""
        numbered = list(enumerate(prices, self._fed + 1))
        self._fed += len(numbered)
        return [message for _, message in self.feed_numbered(numbered, now)]

    def feed_numbered(
        self, prices: Iterable[tuple[int, Price | Unreadable]], now: int
    ) -> list[tuple[int, Message]]:
        """Takes (offset, price). Gives each message with the offset of the price that caused it."""
        arrival, touched, caused = Arrival(self._source, now, []), set[str](), []
        for offset, price in prices:
            if isinstance(price, Unreadable):
                in_file = arrival._replace(source=price.source)
                self._take_bytes(price.value, price.line, in_file, touched)
            else:
                touched.add(price.symbol)
                self._take(price, None, offset, 0, arrival)
            if arrival.out:
                caused += [(offset, message) for message in arrival.out]
                arrival.out.clear()
        self._note_batch(touched, now)
        return caused

    def advance(self, now: int) -> list[Message]:
        arrival = Arrival(self._source, now, [])
        if self._backfill_at is None:
            self._backfill_at = now  # the last owner of the partition may have been in one
        for symbol, instrument in self._instruments.items():
            if instrument.advance(arrival, self._backfill_at):
                self._changed.add(symbol)
        return arrival.out

    def finish(self, now: int = 0) -> list[Message]:
        """The input has ended: close every open bar, in the order of the symbols' names."""
        arrival = Arrival(self._source, now, [])
        for symbol in sorted(self._instruments):
            self._instruments[symbol].finish(arrival)
        self._changed.update(self._instruments)
        return arrival.out

    def trust_held_times(self, now: int) -> list[Message]:
        """Count the prices that wait only because their time leapt ahead."""
        arrival = Arrival(self._source, now, [])
        self._changed.update(s for s, i in self._instruments.items() if i.trust_held_time(arrival))
        return arrival.out

    def changes(self) -> dict[str, bytes | None]:
        records: dict[str, bytes | None] = dict.fromkeys(self._deleted)
        for symbol in self._changed:
            records.update(self._instruments[symbol].changes())
        self._deleted, self._changed = [], set()
        return records

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        by_symbol: dict[str, dict[str, bytes]] = {}
        for key, record in stored.items():
            if (symbol := symbol_of(key)) is not None:
                by_symbol.setdefault(symbol, {})[key] = record
        notices: list[Message] = []
        for symbol, records in sorted(by_symbol.items()):
            instrument = self._new_instrument(symbol)
            try:
                instrument.restore(records)
            except DamagedRecord as damage:
                self._deleted += records
                notices.append(self._damage_notice(symbol, records, damage))
            else:
                self._instruments[symbol] = instrument
        return notices

    def watermarks(self) -> dict[str, int]:
        return {symbol: instrument.watermark for symbol, instrument in self._instruments.items()}

    def skip_seen(self, watermarks: Mapping[str, int]) -> None:
        """A file that is read again repeats the prices before these moments, which is no fault."""
        for symbol in watermarks.keys() & self._instruments.keys():
            self._instruments[symbol].seen_through = watermarks[symbol]

    def statuses(self) -> list[SeriesStatus]:
        """Safe to call from another thread."""
        everything = [
            s for instrument in list(self._instruments.values()) for s in instrument.series
        ]
        return [status for series in everything if (status := status_of(series))]

    def _take_bytes(
        self, value: bytes | None, offset: int, arrival: Arrival, touched: set[str]
    ) -> None:
        for item, (price, raw) in enumerate(decode(value)):
            if isinstance(price, Refusal):
                self.counts["rejected"] += 1
                arrival.out.append(price.message(arrival.source, offset, item, raw, None))
            else:
                touched.add(price.symbol)
                self._take(price, raw, offset, item, arrival)

    def _take(
        self, price: Price, raw: bytes | None, offset: int, item: int, arrival: Arrival
    ) -> None:
        instrument = self._instruments.get(price.symbol)
        try:
            if instrument is None:
                outcome = self._take_first(price, offset, item, arrival)
            elif instrument.lane.absorb(price, arrival.now):
                outcome = "accepted"
            else:
                outcome = instrument.take(price, offset, item, arrival)
        except Refusal as refusal:
            outcome = "rejected"
            symbol = None if refusal.reason == "bad_symbol" else price.symbol
            original = raw or encode(price)
            arrival.out.append(refusal.message(arrival.source, offset, item, original, symbol))
        self.counts[outcome] += 1

    def _take_first(self, price: Price, offset: int, item: int, arrival: Arrival) -> str:
        """A symbol exists only once a price of it has counted."""
        check_symbol(price.symbol)
        if len(self._instruments) >= (most := self._settings.max_symbols):
            raise Refusal(
                "too_many_symbols", f"There are {most:,} symbols already: raise `max_symbols`."
            )
        instrument, trial = self._new_instrument(price.symbol), arrival._replace(out=[])
        outcome = instrument.take(price, offset, item, trial)
        if self._admit and (reason := self._admit(price.symbol)):
            raise Refusal("wrong_partition", reason)
        self._instruments[price.symbol] = instrument
        arrival.out.extend(trial.out)
        return outcome

    def _new_instrument(self, symbol: str) -> Instrument:
        factor = self._factors.get(symbol)
        plan = self._plan(self._settings.for_symbol(symbol), factor)
        return Instrument(symbol, plan, self._artifacts, factor.portfolios if factor else ())

    def _plan(self, own: SymbolSettings, factor: Factor | None) -> Plan:
        if factor and factor.is_rate:
            own = msgspec.structs.replace(own, returns="difference")
        if factor and own.bar_sizes[-1].intraday:
            own = msgspec.structs.replace(own, bars=(*own.bars, "1d"))
        if own not in self._plans:
            self._plans[own] = make_plan(self._settings, own)
        return self._plans[own]

    def _note_batch(self, touched: set[str], now: int) -> None:
        touched &= self._instruments.keys()
        self._changed |= touched
        if any(now - self._instruments[symbol].newest > BACKFILL_AGE for symbol in touched):
            self._backfill_at = now

    def _damage_notice(
        self, symbol: str, records: Mapping[str, bytes], damage: DamagedRecord
    ) -> Message:
        refusal = Refusal(
            "corrupt_state",
            f"A stored record of the symbol is damaged ({damage}). Its state is dropped, and it "
            "warms up again from its next price.",
        )
        notice = refusal.message(self._source, -1, 0, None, symbol)
        mark = zlib.crc32(b"".join(record for _, record in sorted(records.items())))
        notice.id = f"{symbol}/corrupt_state/{mark:08x}"
        return notice
