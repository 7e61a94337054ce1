"""Polls a server regularly, outside the engine's thread."""

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Generic, TypeVar

from volstream.errors import UserError

Answer = TypeVar("Answer")

_FRESH_SECONDS = 8

log = logging.getLogger(__name__)


class Probe(Generic[Answer]):
    """`explaining` turns the errors of `request` into `UserError`s."""

    def __init__(
        self,
        server: str,
        request: Callable[[], Answer],
        explaining: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._server = server
        self._request = request
        self._explaining = explaining
        self._latest: tuple[Answer, float] | None = None  # and when it was asked for
        self._error: str | None = None

    def poll(self) -> None:
        """Blocks for as long as the server takes."""
        asked_at = time.monotonic()
        try:
            with self._explaining():
                self._latest = self._request(), asked_at
        except UserError as error:
            if str(error) != self._error:
                log.error("%s Waiting.", error)
            self._latest, self._error = None, str(error)
        else:
            if self._error:
                log.info("%s answers again.", self._server)
            self._error = None

    def answer(self) -> Answer | None:
        """None while the server is unreachable, and after this process was paused."""
        latest = self._latest
        return latest[0] if latest and time.monotonic() - latest[1] < _FRESH_SECONDS else None

    def problem(self) -> str | None:
        if self.answer() is not None:
            return None
        return self._error or f"{self._server} does not answer."
