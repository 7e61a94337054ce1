"""The first stage: prices in; forecasts, alerts and rejections out."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from volmodels.model import ArtifactSource
from volstream.engine.config import SymbolConfig, make_config
from volstream.engine.events.announcements import Announcements, read_events
from volstream.engine.events.calendar import Calendar, matches, place, record_key
from volstream.engine.ingest.validation import check_symbol
from volstream.engine.ingest.watermark import BACKFILL_AGE, NEVER
from volstream.engine.instrument import CloseListener, Instrument
from volstream.engine.migration import upgrade
from volstream.engine.records import PATTERN_EVENTS, DamagedRecord, symbol_of
from volstream.engine.stage import Context, Log
from volstream.engine.status import SeriesStatus, status_of
from volstream.messages.envelope import Envelope
from volstream.messages.output import Message
from volstream.messages.price import Price, is_pattern
from volstream.messages.rejected import Rejection, corrupt_state
from volstream.settings.events import ListedEvent
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings


class PriceStage:
    """A `Stage`. `source` names the partition in notices.

    The three functions are called for each new symbol. They give its settings, the listener to its
    closes, and the reason why this partition must reject it, if there is one.
    """

    def __init__(
        self,
        settings: Settings,
        source: str,
        artifacts: ArtifactSource,
        log: Log,
        settings_for: Callable[[str], SymbolSettings],
        listener_for: Callable[[str], CloseListener],
        check_partition: Callable[[str], str | None] | None,
        events: Iterable[ListedEvent] = (),
    ) -> None:
        self.counts: Counter[str] = Counter()  # accepted, duplicate, held, rejected
        self._settings = settings
        self._source = source
        self._artifacts = artifacts
        self._context = Context(log)
        self._settings_for = settings_for
        self._listener_for = listener_for
        self._check_partition = check_partition
        # Built now, because an exchange's calendar takes a second to load.
        self._configs = {own: make_config(settings, own) for own in settings.variants}
        self._instruments: dict[str, Instrument] = {}
        self._announcements = Announcements(events, self._config_for)
        self._changed: set[str] = set()
        self._rewritten: dict[str, bytes | None] = {}  # records that `restore` upgraded or dropped
        self._backfill_at: int | None = None

    def process(self, envelopes: Sequence[Envelope[Price]], now: int) -> list[Message]:
        output = self._context.begin(now)
        instruments, slow, touched = self._instruments, 0, set[str]()
        for envelope in envelopes:
            price, instrument = envelope.message, None
            if price is not None:
                touched.add(price.symbol)
                instrument = instruments.get(price.symbol)
                if instrument is not None and instrument.fast_path.add(price, now):
                    continue
            self.counts[self._process(envelope, instrument)] += 1
            slow += 1
        self.counts["accepted"] += len(envelopes) - slow
        touched = instruments.keys() & touched
        self._changed |= touched
        if any(now - instruments[s].ingest.watermark.newest > BACKFILL_AGE for s in touched):
            self._backfill_at = now
        return output

    def advance(self, now: int) -> list[Message]:
        output = self._context.begin(now)
        if self._backfill_at is None:
            self._backfill_at = now  # the partition's last owner may have been in a backfill
        for symbol, instrument in self._instruments.items():
            if instrument.ingest.advance(self._backfill_at):
                self._changed.add(symbol)
        return output

    def finish(self, now: int) -> list[Message]:
        """Closes every open bar, in the order of the symbols' names."""
        output = self._context.begin(now)
        for symbol in sorted(self._instruments):
            self._instruments[symbol].ingest.finish()
        self._changed.update(self._instruments)
        return output

    def accept_held_times(self, now: int) -> list[Message]:
        """Accepts the prices that are held only because their time jumped ahead."""
        output = self._context.begin(now)
        self._changed.update(s for s, i in self._instruments.items() if i.ingest.accept_held_time())
        return output

    def changes(self) -> dict[str, bytes | None]:
        records, self._rewritten = self._rewritten, {}
        records |= self._announcements.changes()
        for symbol in self._changed:
            records |= (
                self._instruments.get(symbol) or self._announcements.waiting[symbol]
            ).changes()
        self._changed = set()
        return records

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        by_symbol: dict[str, dict[str, bytes]] = {}
        for key, record in sorted(stored.items()):
            if (symbol := symbol_of(key)) is not None:
                by_symbol.setdefault(symbol, {})[key] = record
        notices = self._context.begin(0)
        try:
            self._announcements.restore(stored)
        except DamagedRecord as damage:
            self._rewritten[PATTERN_EVENTS] = None
            detail = f"The stored events of patterns are damaged ({damage}): send them again."
            notices.append(
                corrupt_state(self._source, self._source, stored[PATTERN_EVENTS], detail)
            )
        for symbol, records in sorted(by_symbol.items()):
            try:
                self._restore_symbol(symbol, records)
            except DamagedRecord as damage:
                self._rewritten |= dict.fromkeys(records)
                detail = (
                    f"A stored record of the symbol is damaged ({damage}). Its state is dropped, "
                    "and it warms up again from its next price."
                )
                content = b"".join(records.values())
                notices.append(corrupt_state(self._source, symbol, content, detail, symbol))
        return notices

    def watermarks(self) -> dict[str, int]:
        return {symbol: i.ingest.late_before for symbol, i in self._instruments.items()}

    def skip_seen(self, watermarks: Mapping[str, int]) -> None:
        """A file that is read again repeats the prices before these times. They are not late.

        Where they differ from the stored ones, they replace them: at the symbol's first new price,
        or at `end_repeats`.
        """
        for symbol, instrument in self._instruments.items():
            instrument.ingest.seen_through = watermarks.get(symbol, NEVER)

    def end_repeats(self, now: int) -> list[Message]:
        """Revises the symbols whose repeated prices have differed so far."""
        output = self._context.begin(now)
        for symbol in sorted(self._instruments):
            if self._instruments[symbol].ingest.end_repeats():
                self._changed.add(symbol)
        return output

    def close_before(self, price: Price) -> tuple[float, str | None] | None:
        """The stored close that a return starts from, with its time if the return is not new."""
        instrument = self._instruments.get(price.symbol)
        return instrument.close_before(price) if instrument else None

    def statuses(self) -> list[SeriesStatus]:
        """Safe to call from another thread."""
        instruments = list(self._instruments.values())
        return [status for i in instruments for series in i.series if (status := status_of(series))]

    def _process(self, envelope: Envelope[Price], instrument: Instrument | None) -> str:
        """Returns the outcome."""
        price = envelope.message
        try:
            if price is None:
                raise Rejection.of(envelope)
            if price.event is not None and price.is_event:
                return self._process_event(price)
            if instrument is None:
                return self._process_first(price, envelope)
            return instrument.ingest.process(price, envelope)
        except Rejection as rejection:
            symbol = price.symbol if price and rejection.reason != "bad_symbol" else None
            self._context.output.append(rejection.message(envelope, symbol))
            return "rejected"

    def _process_first(self, price: Price, envelope: Envelope[Price]) -> str:
        """A symbol is created only if its first price is not rejected."""
        check_symbol(price.symbol)
        if len(self._instruments) >= (limit := self._settings.max_symbols):
            raise Rejection(
                "too_many_symbols", f"There are {limit:,} symbols already: raise `max_symbols`."
            )
        instrument = self._new_instrument(price.symbol, self._announcements.calendar(price.symbol))
        output = self._context.output
        emitted = len(output)
        outcome = instrument.ingest.process(price, envelope)
        if self._check_partition and (reason := self._check_partition(price.symbol)):
            del output[emitted:]
            raise Rejection("wrong_partition", reason)
        self._instruments[price.symbol] = instrument
        self._announcements.waiting.pop(price.symbol, None)
        return outcome

    def _process_event(self, price: Price) -> str:
        listed, name, waiting = read_events(price), price.symbol, self._announcements.waiting
        if is_pattern(name):
            if self._check_partition:
                self._context.log(
                    "pattern_event",
                    f"An event for {name!r} applies to the symbols of {self._source} only. Send it "
                    "to every partition, unless `publish` or `[input] repartition` has done so.",
                )
            for event in listed:
                self._announcements.remember(event, self._context.now)
            for symbol in sorted(s for s in (*self._instruments, *waiting) if matches(s, name)):
                self._announce(symbol, listed, price.correction)
            return "accepted"
        if instrument := self._instruments.get(name):
            is_repeat = instrument.ingest.seen_through != NEVER
            events = [place(event, instrument.config) for event in listed]
            if not (price.correction or is_repeat) and instrument.is_late(events[-1:]):
                raise Rejection(
                    "late_event",
                    'The event\'s bar has closed: to rewrite the past, add "correction": true.',
                )
        elif name not in waiting:
            if len(waiting) >= (limit := self._settings.max_symbols):
                detail = f"{limit:,} symbols have events but no price: raise `max_symbols`."
                raise Rejection("too_many_symbols", detail)
            if self._check_partition and (reason := self._check_partition(name)):
                raise Rejection("wrong_partition", reason)
            waiting[name] = self._announcements.calendar(name)
        return "accepted" if self._announce(name, listed, price.correction) else "duplicate"

    def _announce(self, symbol: str, listed: Sequence[ListedEvent], is_correction: bool) -> bool:
        events = [place(event, self._config_for(symbol)) for event in listed]
        if instrument := self._instruments.get(symbol):
            changed = instrument.announce(events, is_correction)
        else:
            changed = sum(map(self._announcements.waiting[symbol].announce, events)) > 0
        if changed:
            self._changed.add(symbol)
        return changed

    def _restore_symbol(self, symbol: str, records: Mapping[str, bytes]) -> None:
        calendar = self._announcements.restored_calendar(symbol, records)
        if records.keys() == {record_key(symbol)}:
            self._announcements.waiting[symbol] = calendar
            return
        instrument = self._new_instrument(symbol, calendar)
        upgraded = upgrade(records, instrument.config.hours)
        instrument.restore({**records, **upgraded})
        self._rewritten |= upgraded
        self._instruments[symbol] = instrument

    def _new_instrument(self, symbol: str, calendar: Calendar) -> Instrument:
        config, listener = self._config_for(symbol), self._listener_for(symbol)
        return Instrument(symbol, config, self._artifacts, self._context, listener, calendar)

    def _config_for(self, symbol: str) -> SymbolConfig:
        own = self._settings_for(symbol)
        if own not in self._configs:
            self._configs[own] = make_config(self._settings, own)
        return self._configs[own]
