"""`volstream`, with a fault laid into one point of the commit protocol.

python crashing_worker.py FAULT worker ...
"""

import os
import signal
import sys
import time

from volstream.cli.main import main
from volstream.engine.prices import PriceStage
from volstream.kafka import commit
from volstream.kafka import outbox as outbox_module
from volstream.kafka.cursor import Cursor
from volstream.kafka.outbox import Publisher
from volstream.state.partition import PartitionStore


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def before(owner, name, action):
    original = getattr(owner, name)

    def wrapped(*arguments):
        action(*arguments)
        return original(*arguments)

    setattr(owner, name, wrapped)


def die_with_half_published(publisher, outboxes, send=Publisher.send):
    if any(len(outbox) > 1 for outbox in outboxes):
        send(publisher, [outbox[: len(outbox) // 2] for outbox in outboxes]).result()
        die()


def die_once_cleared(stores, clear=commit.clear_all):
    if stores:
        clear(stores)
        die()


def has_output(commits):
    return any(each.outbox for each in commits.values())


def pause_once(commits, times=[]):  # noqa: B006
    if has_output(commits) and not times:
        times.append(1)
        print("pausing", flush=True)
        # To this very thread: a signal to the process would let it run on for a moment.
        signal.raise_signal(signal.SIGSTOP)


def compute_for_long(*_, times=[]):  # noqa: B006
    if not times:
        times.append(1)
        print("computing", flush=True)
        until = time.monotonic() + 10
        while time.monotonic() < until:
            pass


def show_broker(_cursor, batch):
    print(f"fetched from port {batch.source[0].port}", flush=True)


FAULTS = {
    "after_claim": (PartitionStore, "scan", die),
    "before_commit": (commit, "commit_all", lambda commits: has_output(commits) and die()),
    "before_publish": (Publisher, "send", lambda _, outboxes: outboxes and die()),
    "half_published": (Publisher, "send", die_with_half_published),
    "before_clear": (commit, "clear_all", lambda stores: stores and die()),
    "before_kafka_offset": (commit, "clear_all", die_once_cleared),
    "paused_before_commit": (commit, "commit_all", pause_once),
    "slow_engine": (PriceStage, "process", compute_for_long),
    "hung_engine": (PriceStage, "process", lambda *_: time.sleep(3600)),
    "showing_brokers": (Cursor, "admit", show_broker),
}

if __name__ == "__main__":
    outbox_module._TIMEOUT_SECONDS = 8  # so that a short outage is a long one
    before(*FAULTS[sys.argv.pop(1)])
    main()
