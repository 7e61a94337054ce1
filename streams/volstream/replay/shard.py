"""A process that runs the price stage for some of the symbols, and the requests that it answers."""

import gc
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import IO, TYPE_CHECKING, Any

import msgspec

from volstream.errors import UserError
from volstream.messages.alert import Alert
from volstream.messages.envelope import Envelope
from volstream.messages.factor import FactorClose, FactorPreview
from volstream.messages.forecast import Forecast
from volstream.messages.price import Price
from volstream.messages.rejected import Rejected
from volstream.settings.schema import Settings, SettingsTable
from volstream.topology import Topology, price_stage

if TYPE_CHECKING:
    from volstream.engine.prices import PriceStage
    from volstream.training.retraining import Retraining

SOURCE = "input"  # as rejections name it

_Output = Forecast | Alert | Rejected | FactorClose | FactorPreview


class Setup(msgspec.Struct):
    """The first thing that a process receives."""

    settings: SettingsTable
    retrain: bool


class Request(msgspec.Struct):
    """The parts that are set are carried out in this order."""

    now: int = 0
    networks: bytes | None = None
    stored: dict[str, bytes] | None = None
    seen_through: dict[str, int] = {}
    input: dict[int, Envelope[Price]] = {}  # by position in the batch
    advance: bool = False
    end_repeats: bool = False
    finish: bool = False
    changes: bool = False


class Reply(msgspec.Struct):
    messages: list[tuple[int, _Output]]  # each with the position of the input that caused it
    changes: dict[str, bytes | None]
    counts: dict[str, int]


def start_retraining(settings: Settings, notify: Callable[[str], None]) -> "Retraining":
    from volstream.training.retraining import Retraining  # slow to import

    return Retraining(settings, notify)


def answer(stage: "PriceStage", request: Request) -> Reply:
    if request.stored is not None:
        stage.restore(request.stored)
        stage.skip_seen(request.seen_through)
    now = request.now
    messages: list[Any] = [
        (position, message)
        for position, envelope in request.input.items()
        for message in stage.process([envelope], now)
    ]
    if request.advance:
        messages += [(0, message) for message in stage.advance(now)]
    if request.end_repeats:
        messages += [(0, message) for message in stage.end_repeats(now)]
    if request.finish:
        messages += [(0, message) for message in stage.finish(now)]
    return Reply(messages, stage.changes() if request.changes else {}, dict(stage.counts))


class Shard:
    """The parent's handle on the process."""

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
    topology = Topology(settings, artifacts=retraining)
    topology.notify = partial(print, file=sys.stderr)  # the parent has printed the notices so far
    stage = price_stage(topology, SOURCE)
    decode = msgspec.msgpack.Decoder(Request).decode
    while request := _read(requests, decode):
        if retraining and request.networks is not None:
            retraining.restore(request.networks)
        try:
            _write(replies, answer(stage, request))
        except BrokenPipeError:
            return


if __name__ == "__main__":
    _serve()
