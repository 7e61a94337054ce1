"""What Redis holds for one partition: its records, its next offset and its outbox.

Every write is one Lua call, refused unless the caller's epoch is the partition's and nothing has
changed since the caller's last write. That second test notices a Redis that was rolled back. The
head also counts the records, so that an eviction of either key is noticed.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import msgspec
from redis import Redis, RedisCluster

from volstream.errors import UserError

FORMAT = 2
# Redis drops a client whose request passes 1 GB, so larger changes are staged in parts.
_REQUEST_BYTES = 64 << 20
_REPLICATION_MS = 2000

Changes = Mapping[str, bytes | None]  # None deletes a record

# In every script, KEYS are the head, the records, and the staged changes.
# The "#!lua" line makes a Redis that is out of memory refuse a script before its first write.
_RAISE_EPOCH = """
local function raise_epoch()
    -- From the clock, so that an emptied Redis does not issue an epoch twice.
    local now = redis.call('TIME')
    local last = tonumber(redis.call('HGET', KEYS[1], 'epoch') or 0)
    local epoch = string.format('%.0f', math.max(last + 1, now[1] * 1e6 + now[2]))
    -- A new head counts no records. Format 1 stored no count.
    redis.call('HSETNX', KEYS[1], 'count', last == 0 and 0 or redis.call('HLEN', KEYS[2]))
    redis.call('HSET', KEYS[1], 'format', ARGV[1], 'epoch', epoch, 'revision', 0)
    redis.call('UNLINK', KEYS[3])
end
if tonumber(redis.call('HGET', KEYS[1], 'format') or 0) > tonumber(ARGV[1]) then return false end
"""
_FENCE = """
local held = redis.call('HMGET', KEYS[1], 'epoch', 'revision')
if held[1] ~= ARGV[1] or held[2] ~= ARGV[2] then return false end
"""
_APPLY = """
local function apply(first)
    -- A count, that many keys to delete, then keys and values to write.
    local written = first + ARGV[first] + 1
    for i = first + 1, written - 1 do redis.call('HDEL', KEYS[2], ARGV[i]) end
    for i = written, #ARGV, 2 do redis.call('HSET', KEYS[2], ARGV[i], ARGV[i + 1]) end
end
"""
_CLAIM = f"""#!lua{_RAISE_EPOCH}
raise_epoch()
local head = redis.call('HMGET', KEYS[1], 'epoch', 'offset', 'topic_id', 'last', 'outbox', 'count')
return {{redis.call('HLEN', KEYS[2]), unpack(head)}}
"""
_EDIT = f"""#!lua{_RAISE_EPOCH}{_APPLY}
raise_epoch()
local before = redis.call('HLEN', KEYS[2])
apply(2)
redis.call('HINCRBY', KEYS[1], 'count', redis.call('HLEN', KEYS[2]) - before)
return 1
"""
_STAGE = f"""#!lua{_FENCE}
for i = 3, #ARGV, 2 do redis.call('HSET', KEYS[3], ARGV[i], ARGV[i + 1]) end
return 1
"""
_COMMIT = f"""#!lua{_FENCE}{_APPLY}
if redis.call('HLEN', KEYS[2]) ~= tonumber(ARGV[3]) then return false end
if redis.call('HLEN', KEYS[3]) ~= tonumber(ARGV[4]) then return false end
for _, key in ipairs(redis.call('HKEYS', KEYS[3])) do
    redis.call('HSET', KEYS[2], key, redis.call('HGET', KEYS[3], key))
    redis.call('HDEL', KEYS[3], key)
end
apply(9)
local count = redis.call('HLEN', KEYS[2])
redis.call('HSET', KEYS[1], 'offset', ARGV[5], 'topic_id', ARGV[6], 'last', ARGV[7])
redis.call('HSET', KEYS[1], 'outbox', ARGV[8], 'count', count, 'revision', ARGV[2] + 1)
return count
"""
_CHECK = f"""#!lua flags=no-writes{_FENCE}
return redis.call('HLEN', KEYS[2])
"""
_TOUCH = f"""#!lua flags=allow-oom{_FENCE}
return redis.call('HSET', KEYS[1], 'revision', ARGV[2])
"""
_CLEAR_OUTBOX = f"""#!lua flags=allow-oom{_FENCE}
return redis.call('HDEL', KEYS[1], 'outbox')
"""


class Fenced(Exception):
    """The partition in Redis is no longer as this process left it. Nothing was written."""


class NotReplicated(Exception):
    """A commit is stored, but too few replicas have confirmed it."""


class LastRecord(NamedTuple):
    """Identifies the last input record that was read."""

    offset: int
    timestamp: int
    checksum: int


class Outgoing(NamedTuple):
    topic: str  # without the prefix
    key: str
    value: bytes


class Commit(NamedTuple):
    changes: Changes
    offset: int
    topic_id: str
    outbox: Sequence[Outgoing]
    last: LastRecord | None = None


@dataclass(frozen=True)
class Claim:
    offset: int | None  # the next to read; None before the first commit
    topic_id: str  # Kafka's id of the topic that the offset belongs to
    outbox: list[Outgoing]  # committed, and perhaps not published
    last: LastRecord | None = None
    lost: int = 0  # records that the head counts and Redis lacks; negative if the head was lost
    is_empty: bool = field(default=False, compare=False)  # Redis holds no record


class PartitionStore:
    def __init__(self, redis: Redis, prefix: str, topic: str, partition: int) -> None:
        self._redis = redis
        # The braces are a hash tag: Redis Cluster keeps the three keys on one node.
        self._name = f"{prefix}state:{{{topic}/{partition}}}"
        self.head_key, self._records = f"{self._name}:head", f"{self._name}:records"
        self._epoch, self._revision, self._count = b"", 0, 0

    def claim(self) -> Claim:
        """Raise the epoch: from now on, only this object can commit."""
        self._count, self._epoch, offset, topic_id, last, outbox, count = self._raise_epoch(_CLAIM)
        self._revision = 0
        try:
            pending = msgspec.msgpack.decode(outbox, type=list[Outgoing]) if outbox else []
            return Claim(
                int(offset) if offset else None,
                (topic_id or b"").decode(),
                pending,
                msgspec.msgpack.decode(last, type=LastRecord) if last else None,
                lost=int(count) - self._count,
                is_empty=not self._count,
            )
        except ValueError:
            raise UserError(
                f"The Redis key {self.head_key} is damaged: restore Redis from a backup, or delete "
                f"the keys {self._name}:* to rebuild the partition from its topic."
            ) from None

    def check(self) -> None:
        """Raises `Fenced` if a commit would."""
        if self._call(_CHECK, self._epoch, self._revision) != self._count:
            raise Fenced

    def load(self) -> dict[str, bytes]:
        """All records, for the holder of the claim."""
        records = dict(self.scan())
        if len(records) != self._count:  # a scan that a failover interrupts can skip some
            raise Fenced
        return records

    def edit(self, changes: Changes) -> None:
        """Change records from outside. A worker that holds the partition loads it again."""
        written = [word for part in _parts(changes) for word in part]
        self._raise_epoch(_EDIT, *_deleted(changes), *written)

    def position(self) -> tuple[int, str]:
        """The next offset, and the id of its topic; 0 and "" before the first commit."""
        offset, topic_id = cast(
            list[bytes], self._redis.hmget(self.head_key, ["offset", "topic_id"])
        )
        return int(offset or 0), (topic_id or b"").decode()

    def record_keys(self) -> list[str]:
        return [_text(key) for key in cast(list[bytes], self._redis.hkeys(self._records))]

    def read(self, keys: Sequence[str]) -> dict[str, bytes]:
        """Those of the records that exist, as of one moment."""
        values = cast(list[bytes | None], self._redis.hmget(self._records, keys))
        return {key: value for key, value in zip(keys, values, strict=True) if value is not None}

    def scan(self, key_prefix: str = "") -> Iterator[tuple[str, bytes]]:
        """In small replies, so that Redis serves others meanwhile. A record can come twice."""
        pattern = re.sub(r"[\\*?\[\]]", r"\\\g<0>", key_prefix) + "*"
        for key, value in self._redis.hscan_iter(self._records, pattern, count=200):
            yield _text(key), value

    def _raise_epoch(self, script: str, *arguments: Any) -> Any:
        reply = self._call(script, FORMAT, *arguments)
        if reply is None:
            raise UserError(
                f"The state under {self._name} in Redis was written by a newer volstream: "
                "upgrade this one."
            )
        return reply

    def _call(self, script: str, *arguments: Any) -> Any:
        return self._redis.eval(*self._command(script, *arguments))

    def _fenced(self, script: str, *arguments: Any) -> tuple[Any, ...]:
        return self._command(script, self._epoch, self._revision, *arguments)

    def _command(self, script: str, *arguments: Any) -> tuple[Any, ...]:
        # EVAL, not EVALSHA: the scripts are short, and a restarted Redis has forgotten them.
        return (script, 3, self.head_key, self._records, f"{self._name}:ahead", *arguments)

    def _prepare(self, commit: Commit) -> tuple[Any, ...]:
        """Stages what one request cannot hold, and returns the command that commits it all."""
        *staged, last = _parts(commit.changes)
        for part in staged:
            # If this is fenced, so is the commit.
            self._call(_STAGE, self._epoch, self._revision, *part)
        pending = msgspec.msgpack.encode(commit.outbox) if commit.outbox else b""
        counts = self._count, sum(map(len, staged)) // 2
        record = msgspec.msgpack.encode(commit.last) if commit.last else b""
        head = commit.offset, commit.topic_id, record, pending
        return self._fenced(_COMMIT, *counts, *head, *_deleted(commit.changes), *last)

    def _node(self) -> Redis:
        """A client of the one server that holds the partition."""
        redis: Any = self._redis
        if isinstance(self._redis, RedisCluster):
            return cast(Redis, redis.get_redis_connection(redis.get_node_from_key(self.head_key)))
        return self._redis


Failures = dict[PartitionStore, Exception]


def commit_all(commits: Mapping[PartitionStore, Commit]) -> Failures:
    """Each is all or nothing by itself, and its partition's last outbox must have been published.

    Returns those that Redis refused. After an error that is raised, any may have been stored.
    """
    replies = _run_together({store: store._prepare(commit) for store, commit in commits.items()})
    failures = _failures(replies)
    for store in commits.keys() - failures.keys():
        store._revision += 1
        store._count = replies[store]
    return failures


def clear_all(stores: Collection[PartitionStore]) -> Failures:
    """Clears their outboxes. Fails as `commit_all` does."""
    return _failures(_run_together({store: store._fenced(_CLEAR_OUTBOX) for store in stores}))


def replicate_all(stores: Collection[PartitionStore], replicas: int) -> Failures:
    """Waits until that many replicas hold the last commit of each. Fails as `commit_all` does."""
    by_node = defaultdict(list)
    for store in stores:
        by_node[store._node()].append(store)
    failures: Failures = {}
    for node, held in by_node.items():
        # WAIT covers the writes of its own connection, and all before them. The fenced write also
        # proves that this server has the commit, should it have become the primary only now.
        with node.pipeline(transaction=False) as pipeline:
            for store in held:
                pipeline.eval(*store._fenced(_TOUCH))
            pipeline.wait(replicas, _REPLICATION_MS)
            *replies, confirmed = pipeline.execute()
        if confirmed < replicas:
            reason = (
                f"Only {confirmed} of the {replicas} Redis replicas that redis.wait_for_replicas "
                "asks for confirm the commits: bring the others back."
            )
            failures |= dict.fromkeys(held, NotReplicated(reason))
        failures |= _failures(dict(zip(held, replies, strict=True)))
    return failures


def _run_together(commands: Mapping[PartitionStore, tuple[Any, ...]]) -> dict[PartitionStore, Any]:
    """In one round trip. The stores share a client."""
    if not commands:
        return {}
    redis: Any = next(iter(commands))._redis
    with redis.pipeline(transaction=False) as pipeline:
        for command in commands.values():
            pipeline.execute_command("EVAL", *command)  # that of a cluster has no `eval`
        return dict(zip(commands, pipeline.execute(raise_on_error=False), strict=True))


def _failures(replies: Mapping[PartitionStore, Any]) -> Failures:
    return {
        store: reply or Fenced()
        for store, reply in replies.items()
        if reply is None or isinstance(reply, Exception)
    }


def _parts(changes: Changes) -> list[list[str | bytes]]:
    """The keys and values to write, in turn, cut into requests. There is always one."""
    parts: list[list[str | bytes]] = [[]]
    size = 0
    for key, value in changes.items():
        if value is not None:
            if size > _REQUEST_BYTES:
                parts.append([])
                size = 0
            parts[-1] += (key, value)
            size += len(value)
    return parts


def _deleted(changes: Changes) -> list[int | str]:
    keys = [key for key, value in changes.items() if value is None]
    return [len(keys), *keys]


def _text(key: bytes) -> str:
    return key.decode(errors="replace")
