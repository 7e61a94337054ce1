"""The stages and the topics between them. The worker and the local runner both execute this.

Topics, state commands and lag metrics derive from `STAGES`. A stage's code is imported only when
it is created, so that commands which need none start fast.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from volmodels.model import ArtifactSource
from volstream.codecs.json import decode_closes, decode_prices
from volstream.engine.records import portfolio_of, symbol_of
from volstream.engine.stage import Stage
from volstream.messages.alert import Alert
from volstream.messages.car import Car
from volstream.messages.envelope import Envelope, Record
from volstream.messages.factor import FactorClose
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import PRICES_TOPIC
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings
from volstream.settings.symbols import SymbolSettings
from volstream.training.shipped import shipped_artifacts

if TYPE_CHECKING:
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

    @property
    def is_internal(self) -> bool:
        """Whether another stage writes its input."""
        return any(output.topic == self.topic for stage in STAGES for output in stage.outputs)


class Topology:
    """The stages under one set of settings. `notify` gets notices for the operator.

    `artifacts` and `portfolios` replace the shipped networks and the settings' portfolios.
    """

    def __init__(
        self,
        settings: Settings,
        notify: Callable[[str], None] = lambda _: None,
        artifacts: ArtifactSource | None = None,
        portfolios: Sequence["Portfolio"] | None = None,
    ) -> None:
        if portfolios is None and settings.portfolios:
            from volstream.portfolios.loading import load_portfolios

            portfolios = load_portfolios(settings.portfolios, notify)
        self.settings = settings
        self.artifacts = artifacts or shipped_artifacts()
        self.portfolios = portfolios or ()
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
        return [portfolio.name for portfolio in self.portfolios if symbol in portfolio.symbols]

    def settings_for(self, symbol: str) -> SymbolSettings:
        """Subscribers need daily closes, and a rate needs differences: it can be zero or less."""
        own = self.settings.for_symbol(symbol)
        if any(portfolio.symbols.get(symbol) == "rate" for portfolio in self.portfolios):
            own = replace(own, returns="difference")
        if self.subscribers(symbol) and own.bar_sizes[-1].intraday:
            own = replace(own, bars=(*own.bars, "1d"))
        return own


def price_stage(topology: Topology, source: str, check: PartitionCheck = None) -> "PriceStage":
    from volstream.engine.join.routing import CloseRouter
    from volstream.engine.prices import PriceStage

    return PriceStage(
        topology.settings,
        source,
        topology.artifacts,
        topology.log,
        settings_for=topology.settings_for,
        listener_for=lambda symbol: CloseRouter(symbol, topology.subscribers(symbol)),
        check_partition=check,
    )


def _car_stage(topology: Topology, source: str, _: PartitionCheck) -> Stage[FactorClose]:
    from volstream.engine.car.stage import CarStage

    return CarStage(topology.portfolios, source)


PRICES = StageSpec(
    topic=PRICES_TOPIC,
    key="symbol",
    decode=decode_prices,
    outputs=(Forecast, Alert, Rejected, FactorClose),
    owner_of=symbol_of,
    lag_metric="consumer_lag",
    create=price_stage,
)

# A stage comes after those that write its input.
STAGES = (
    PRICES,
    StageSpec(
        topic=FactorClose.topic,
        key="portfolio",
        decode=decode_closes,
        outputs=(Car, Alert, Rejected),
        owner_of=portfolio_of,
        lag_metric="factor_lag",
        create=_car_stage,
        is_needed=lambda topology: bool(topology.portfolios),
    ),
)

INPUT_TOPICS = tuple(stage.topic for stage in STAGES)
OUTPUT_TOPICS = tuple(
    dict.fromkeys(o.topic for s in STAGES for o in s.outputs if o.topic not in INPUT_TOPICS)
)
TOPICS = (*INPUT_TOPICS, *OUTPUT_TOPICS)
