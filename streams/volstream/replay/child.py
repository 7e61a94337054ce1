"""A child process that holds a `Shard`, and answers requests in the order they were submitted.

`ProcessPoolExecutor` would pickle the requests, and leave its workers running if we are killed.
"""

import gc
import multiprocessing
import signal
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from types import ModuleType

from volstream.errors import UserError


def can_fork() -> bool:
    """A forked child starts at once, with the models loaded; a spawned one takes a second.

    Forking is not safe on macOS, or while another thread may hold a lock.
    """
    return sys.platform == "linux" and threading.active_count() == 1


class ChildProcess:
    """Create all of them before the first `submit`, which starts a thread."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("fork" if can_fork() else "spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(  # type: ignore[attr-defined]
            target=_serve, args=(theirs, self._connection), daemon=True
        )
        # A spawned child would run the user's script again, if that has no `__main__` guard.
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            self._process.start()
        except OSError as error:
            raise UserError(
                f"A process cannot be started ({error.strerror}); try --processes 1."
            ) from None
        finally:
            sys.modules["__main__"] = script
            theirs.close()
        self._thread = ThreadPoolExecutor(1)

    def submit(self, request: bytes) -> Future[bytes]:
        return self._thread.submit(self._exchange, request)

    def close(self) -> None:
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        self._process.join()
        self._connection.close()

    def _exchange(self, request: bytes) -> bytes:
        try:
            self._connection.send_bytes(request)
            return self._connection.recv_bytes()
        except (EOFError, OSError):
            self._process.join()
            code = self._process.exitcode
            raise UserError(
                f"A process of the engine ended with code {code}; try --processes 1."
            ) from None


def _serve(connection: Connection, parents_end: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    parents_end.close()  # so that the connection ends if the parent is killed
    gc.freeze()  # a collection would copy the pages shared with the parent
    gc.set_threshold(200_000)  # as in the parent

    from volstream.replay.shard import Shard  # slow, so only once Ctrl-C is ignored

    with suppress(EOFError, ConnectionError):
        shard = Shard(connection.recv_bytes())
        connection.send_bytes(b"")
        while True:
            connection.send_bytes(shard.answer(connection.recv_bytes()))
