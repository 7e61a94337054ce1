"""A process that runs the engine for some of the symbols, and the requests that it answers."""

import gc
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import IO, Any

import msgspec

from volstream.engine.core import Engine
from volstream.engine.forecasting.factors import Factor
from volstream.errors import UserError
from volstream.messages.alert import Alert
from volstream.messages.factor import FactorClose
from volstream.messages.forecast import Forecast
from volstream.messages.output import Message
from volstream.messages.price import Price, Unreadable
from volstream.messages.rejected import Rejected
from volstream.replay.assembly import SOURCE, start_retraining
from volstream.settings.schema import Settings, SettingsTable
from volstream.training.shipped import shipped_artifacts

_Output = Forecast | Alert | Rejected | FactorClose


class Setup(msgspec.Struct):
    """What a process is told first."""

    settings: SettingsTable
    factors: dict[str, Factor]
    retrain: bool


class Request(msgspec.Struct):
    """The parts that are set are carried out in this order."""

    now: int = 0
    networks: bytes | None = None
    stored: dict[str, bytes] | None = None
    seen_through: dict[str, int] = {}
    prices: list[tuple[int, Price]] = []
    unreadable: list[tuple[int, Unreadable]] = []
    advance: bool = False
    finish: bool = False
    changes: bool = False


class Reply(msgspec.Struct):
    messages: list[tuple[int, _Output]]  # each with the offset of the price that caused it
    changes: dict[str, bytes | None]
    counts: dict[str, int]


def answer(engine: Engine, request: Request) -> Reply:
    if request.stored is not None:
        engine.restore(request.stored)
        engine.skip_seen(request.seen_through)
    prices: list[tuple[int, Price | Unreadable]] = [*request.prices, *request.unreadable]
    if request.unreadable:
        prices.sort(key=lambda numbered: numbered[0])
    messages: list[Any] = engine.feed_numbered(prices, request.now)
    later: list[Message] = engine.advance(request.now) if request.advance else []
    if request.finish:
        later += engine.finish(request.now)
    messages += [(0, message) for message in later]
    return Reply(messages, engine.changes() if request.changes else {}, dict(engine.counts))


class Shard:
    """The parent's end."""

    def __init__(self, setup: Setup) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.send(setup)

    def send(self, request: object) -> None:
        assert self._process.stdin
        try:
            _write(self._process.stdin, request)
        except BrokenPipeError:
            raise self._ended() from None

    def receive(self) -> Reply:
        assert self._process.stdout
        reply: Reply | None = _read(self._process.stdout, _decode_reply)
        if reply is None:
            raise self._ended()
        return reply

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _ended(self) -> UserError:
        code = self._process.wait()
        return UserError(f"A process of the engine ended with code {code}; try --processes 1.")


def _write(pipe: IO[bytes], content: object) -> None:
    body = msgspec.msgpack.encode(content)
    pipe.write(len(body).to_bytes(8, "big"))
    pipe.write(body)
    pipe.flush()


def _read(pipe: IO[bytes], decode: Callable[[bytes], Any]) -> Any:
    size = int.from_bytes(pipe.read(8), "big")
    body = pipe.read(size)
    return decode(body) if size and len(body) == size else None


_decode_reply = msgspec.msgpack.Decoder(Reply).decode


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    gc.set_threshold(200_000)  # as in the parent
    requests, replies, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    setup: Setup = _read(requests, msgspec.msgpack.Decoder(Setup).decode)
    settings = Settings(setup.settings)
    retraining = start_retraining(settings, lambda _: None) if setup.retrain else None
    engine = Engine(settings, SOURCE, retraining or shipped_artifacts(), setup.factors)
    decode = msgspec.msgpack.Decoder(Request).decode
    while request := _read(requests, decode):
        if retraining and request.networks is not None:
            retraining.restore(request.networks)
        try:
            _write(replies, answer(engine, request))
        except BrokenPipeError:
            return


if __name__ == "__main__":
    _serve()
