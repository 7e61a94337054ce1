"""The first stage: prices in; forecasts, alerts and rejections out."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from volmodels.model import ArtifactSource
from volstream.engine.config import SymbolConfig, make_config
from volstream.engine.ingest.validation import check_symbol
from volstream.engine.ingest.watermark import BACKFILL_AGE, NEVER
from volstream.engine.instrument import CloseListener, Instrument
from volstream.engine.migration import upgrade
from volstream.engine.records import DamagedRecord, symbol_of
from volstream.engine.stage import Context, Log
from volstream.engine.status import SeriesStatus, status_of
from volstream.messages.envelope import Envelope
from volstream.messages.output import Message
from volstream.messages.price import Price
from volstream.messages.rejected import Rejection, corrupt_state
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
        self._changed: set[str] = set()
        self._rewritten: dict[str, bytes | None] = {}  # records that `restore` upgraded or dropped
        self._backfill_at: int | None = None

    def process(self, envelopes: Sequence[Envelope[Price]], now: int) -> list[Message]:
        output = self._context.begin(now)
        instruments, fast, touched = self._instruments, 0, set[str]()
        for envelope in envelopes:
            price, instrument = envelope.message, None
            if price is not None:
                touched.add(price.symbol)
                instrument = instruments.get(price.symbol)
                if instrument is not None and instrument.fast_path.add(price, now):
                    fast += 1
                    continue
            self.counts[self._process(envelope, instrument)] += 1
        self.counts["accepted"] += fast
        touched = {symbol for symbol in touched if symbol in instruments}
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
        for symbol in self._changed:
            records |= self._instruments[symbol].changes()
        self._changed = set()
        return records

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        by_symbol: dict[str, dict[str, bytes]] = {}
        for key, record in sorted(stored.items()):
            if (symbol := symbol_of(key)) is not None:
                by_symbol.setdefault(symbol, {})[key] = record
        notices = self._context.begin(0)
        for symbol, records in sorted(by_symbol.items()):
            instrument = self._new_instrument(symbol)
            try:
                upgraded = upgrade(records, instrument.config.hours)
                instrument.restore(records | upgraded)
            except DamagedRecord as damage:
                self._rewritten |= dict.fromkeys(records)
                detail = (
                    f"A stored record of the symbol is damaged ({damage}). Its state is dropped, "
                    "and it warms up again from its next price."
                )
                content = b"".join(records.values())
                notices.append(corrupt_state(self._source, symbol, content, detail, symbol))
            else:
                self._rewritten |= upgraded
                self._instruments[symbol] = instrument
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
                raise Rejection(*envelope.error or ("empty", "The message has no value."))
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
        instrument, output = self._new_instrument(price.symbol), self._context.output
        emitted = len(output)
        outcome = instrument.ingest.process(price, envelope)
        if self._check_partition and (reason := self._check_partition(price.symbol)):
            del output[emitted:]
            raise Rejection("wrong_partition", reason)
        self._instruments[price.symbol] = instrument
        return outcome

    def _new_instrument(self, symbol: str) -> Instrument:
        config = self._config(self._settings_for(symbol))
        listener = self._listener_for(symbol)
        return Instrument(symbol, config, self._artifacts, self._context, listener)

    def _config(self, own: SymbolSettings) -> SymbolConfig:
        if own not in self._configs:
            self._configs[own] = make_config(self._settings, own)
        return self._configs[own]
