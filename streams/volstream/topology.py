"""The stages and the topics between them. The worker and the local runner both execute this.

Topics, state commands and lag metrics derive from `STAGES`. A stage's code is imported only when
it is created, so that commands which need none start fast.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from volmodels.model import ArtifactSource
from volstream.codecs.books import decode_factors, decode_positions
from volstream.codecs.json import decode_prices
from volstream.engine.records import portfolio_of, symbol_of
from volstream.engine.stage import Stage
from volstream.errors import UserError
from volstream.messages.alert import Alert
from volstream.messages.book import BookRisk
from volstream.messages.car import Car
from volstream.messages.envelope import Envelope, Record
from volstream.messages.factor import FactorClose, FactorPreview
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.positions import POSITIONS_TOPIC, RelayedPositions
from volstream.messages.price import PRICES_TOPIC
from volstream.messages.rejected import Rejected
from volstream.settings.events import ListedEvent
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings
from volstream.times import MINUTE
from volstream.training.shipped import shipped_artifacts

if TYPE_CHECKING:
    from volstream.engine.book.definition import Book
    from volstream.engine.car.portfolio import Portfolio
    from volstream.engine.prices import PriceStage

_SECONDS_BETWEEN_REPEATS = 60

# Takes a new key, and returns why this partition must reject it, or None.
PartitionCheck = Callable[[str], str | None] | None


@dataclass(frozen=True)
class StageSpec:
    topic: str  # its input
    key: str  # what the input is keyed by. Each record of its state belongs to one such key.
    decode: Callable[[Sequence[Record], str], Sequence[Envelope[Any]]]
    outputs: tuple[type[Message], ...]
    owner_of: Callable[[str], str | None]  # the key that a record of its state belongs to
    lag_metric: str
    create: Callable[["Topology", str, PartitionCheck], Stage[Any]]  # takes the partition's name
    is_needed: Callable[["Topology"], bool] = lambda _: True
    has_state: bool = True

    @property
    def is_internal(self) -> bool:
        """Whether another stage writes its input."""
        return any(output.topic == self.topic for stage in STAGES for output in stage.outputs)


class Topology:
    """The stages under one set of settings. `notify` gets notices for the operator.

    `artifacts` replace the shipped networks. `portfolios` and `books`, if either is given, replace
    those of the settings.
    """

    def __init__(
        self,
        settings: Settings,
        notify: Callable[[str], None] = lambda _: None,
        artifacts: ArtifactSource | None = None,
        portfolios: Sequence["Portfolio"] | None = None,
        books: Sequence["Book"] | None = None,
    ) -> None:
        from_settings = portfolios is None and books is None
        if from_settings and settings.books:
            from volstream.portfolios.books import load_books

            books = load_books(settings.books, settings, notify)
        if from_settings and settings.portfolios:
            from volstream.portfolios.loading import load_portfolios

            portfolios = load_portfolios(settings.portfolios, notify)
        self.events: list[ListedEvent] = []
        if settings.events:
            from volstream.files.events import load_events

            self.events = load_events(settings.events, notify)
        self.settings = settings
        self.artifacts = artifacts or shipped_artifacts()
        self.portfolios = portfolios or ()
        self.books = books or ()
        self._subscribers: list[Portfolio | Book] = [*self.portfolios, *self.books]
        self._check_books()
        self.stages = [stage for stage in STAGES if stage.is_needed(self)]
        self.notify = notify
        self._logged_at: dict[str, float] = {}

    def log(self, key: str, sentence: str) -> None:
        """Passes on at most one sentence a minute for each key."""
        now = time.monotonic()
        if key not in self._logged_at or now - self._logged_at[key] >= _SECONDS_BETWEEN_REPEATS:
            self._logged_at[key] = now
            self.notify(sentence)

    def subscribers(self, symbol: str) -> list[str]:
        """The keys of `portfolio.factors` that receive the symbol's closes."""
        return [each.name for each in self._subscribers if symbol in each.symbols]

    def settings_for(self, symbol: str) -> SymbolSettings:
        """Subscribers need daily closes, and a rate needs differences: it can be zero or less."""
        own = self.settings.for_symbol(symbol)
        if self._is_rate(symbol):
            own = replace(own, returns="difference")
        if self.subscribers(symbol) and own.bar_sizes[-1].intraday:
            own = replace(own, bars=(*own.bars, "1d"))
        return own

    def _is_rate(self, symbol: str) -> bool:
        in_portfolio = any(each.symbols.get(symbol) == "rate" for each in self.portfolios)
        return in_portfolio or any(book.basis_points(symbol) for book in self.books)

    def _check_books(self) -> None:
        """Books and portfolios share the keys of one topic, and the units of each symbol."""
        names = [each.name for each in self._subscribers]
        prices = {
            s for each in self.portfolios for s, kind in each.symbols.items() if kind != "rate"
        }
        for book in self.books:
            if names.count(book.name) > 1:
                raise UserError(f"Two books or portfolios are called {book.name!r}: rename one.")
            prices |= {s for s in book.needs(book.positions) if not book.basis_points(s)}
        for symbol in filter(self._is_rate, sorted(prices) if self.books else ()):
            raise UserError(f"{symbol} is a rate in one book or portfolio, and a price in another.")


def price_stage(topology: Topology, source: str, check: PartitionCheck = None) -> "PriceStage":
    from volstream.engine.join.routing import CloseRouter
    from volstream.engine.prices import PriceStage

    return PriceStage(
        topology.settings,
        source,
        topology.artifacts,
        topology.log,
        settings_for=topology.settings_for,
        listener_for=lambda symbol: CloseRouter(
            symbol,
            topology.subscribers(symbol),
            [book.name for book in topology.books if symbol in book.symbols],
        ),
        check_partition=check,
        events=topology.events,
    )


def _position_stage(topology: Topology, _source: str, _: PartitionCheck) -> Stage[Any]:
    from volstream.engine.book.relay import PositionRelay

    return PositionRelay([book.name for book in topology.books])


def _factor_stage(topology: Topology, source: str, _: PartitionCheck) -> Stage[Any]:
    from volstream.engine.join.stage import FactorStage

    portfolios = books = None
    if topology.portfolios:
        from volstream.engine.car.stage import CarStage

        portfolios = CarStage(topology.portfolios, source)
    if topology.books:
        from volstream.engine.book.stage import BookStage

        round_length = topology.settings.defaults.provisional_length or 15 * MINUTE
        books = BookStage(topology.books, source, round_length)
    return FactorStage(portfolios, books, {book.name for book in topology.books})


PRICES = StageSpec(
    topic=PRICES_TOPIC,
    key="symbol",
    decode=decode_prices,
    outputs=(Forecast, Alert, Rejected, FactorClose, FactorPreview),
    owner_of=symbol_of,
    lag_metric="consumer_lag",
    create=price_stage,
)

# A stage comes after those that write its input.
STAGES = (
    PRICES,
    StageSpec(
        topic=POSITIONS_TOPIC,
        key="book",
        decode=decode_positions,
        outputs=(RelayedPositions, Rejected),
        owner_of=lambda _: None,
        lag_metric="position_lag",
        create=_position_stage,
        is_needed=lambda topology: bool(topology.books),
        has_state=False,
    ),
    StageSpec(
        topic=FactorClose.topic,
        key="portfolio",
        decode=decode_factors,
        outputs=(Car, BookRisk, Alert, Rejected),
        owner_of=portfolio_of,
        lag_metric="factor_lag",
        create=_factor_stage,
        is_needed=lambda topology: bool(topology.portfolios or topology.books),
    ),
)

INPUT_TOPICS = tuple(stage.topic for stage in STAGES)
OUTPUT_TOPICS = tuple(
    dict.fromkeys(o.topic for s in STAGES for o in s.outputs if o.topic not in INPUT_TOPICS)
)
TOPICS = (*INPUT_TOPICS, *OUTPUT_TOPICS)


def needed_topics(settings: Settings, topics: Iterable[str] = TOPICS) -> list[str]:
    """Those of books only if there are books: a deployment may lack the right to create topics."""
    of_books = (POSITIONS_TOPIC, BookRisk.topic)
    return [topic for topic in topics if settings.books or topic not in of_books]
