"""Cuts prices into batches, without making a live pipe wait for a batch to fill."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from threading import Event, Thread
from time import monotonic, sleep
from typing import TypeVar

Item = TypeVar("Item")


def full_batches(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    """The items before an error in the input are yielded before it is raised."""
    remaining = iter(items)
    while True:
        batch: list[Item] = []
        try:
            batch.extend(islice(remaining, size))
        except Exception:
            if batch:
                yield batch
            raise
        if not batch:
            return
        yield batch


def live_batches(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    """Yields the items that have arrived, or an empty batch once a second if there are none."""
    waiting: deque[Item] = deque()
    arrived, ended = Event(), Event()
    errors: list[BaseException] = []

    def read() -> None:
        try:
            for item in items:
                waiting.append(item)
                if not arrived.is_set():
                    arrived.set()
                while len(waiting) > 2 * size:
                    sleep(0.005)
        except BaseException as error:
            errors.append(error)
        ended.set()
        arrived.set()

    Thread(target=read, daemon=True).start()
    paused_at = monotonic()
    while True:
        arrived.clear()
        is_last = ended.is_set()
        if waiting:
            yield [waiting.popleft() for _ in range(min(len(waiting), size))]
        elif is_last:
            break
        elif monotonic() - paused_at >= 1:
            yield []
            paused_at = monotonic()
        else:
            arrived.wait(paused_at + 1 - monotonic())
    if errors:
        raise errors[0]
