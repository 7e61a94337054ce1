"""The stage of `portfolio.factors`, where debt portfolios and books share the partitions."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from volstream.engine.stage import Stage
from volstream.messages.envelope import Envelope
from volstream.messages.factor import FactorClose
from volstream.messages.output import Message
from volstream.messages.rejected import Rejection


class FactorStage:
    """A `Stage` made of one for `portfolios` and one for `books`, either of which may be None."""

    def __init__(
        self, portfolios: Stage[Any] | None, books: Stage[Any] | None, book_names: Collection[str]
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.parts = [part for part in (portfolios, books) if part]
        self._portfolios, self._books, self._book_names = portfolios, books, book_names

    def process(self, envelopes: Sequence[Envelope[Any]], now: int) -> list[Message]:
        output: list[Message] = []
        for_portfolios, for_books = [], []
        for envelope in envelopes:
            if envelope.error:
                output.append(Rejection(*envelope.error).message(envelope))
            elif envelope.message and envelope.message.key in self._book_names:
                for_books.append(envelope)
            elif isinstance(envelope.message, FactorClose):
                for_portfolios.append(envelope)
        for part, own in ((self._portfolios, for_portfolios), (self._books, for_books)):
            if part and own:
                output += part.process(own, now)
        return output

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        return [notice for part in self.parts for notice in part.restore(stored)]

    def advance(self, now: int) -> list[Message]:
        return [message for part in self.parts for message in part.advance(now)]

    def finish(self, now: int) -> list[Message]:
        return [message for part in self.parts for message in part.finish(now)]

    def changes(self) -> dict[str, bytes | None]:
        return {key: record for part in self.parts for key, record in part.changes().items()}
