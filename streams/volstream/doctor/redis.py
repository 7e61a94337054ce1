"""Redis: its version, eviction, persistence and replication, and the user's rights."""

from collections.abc import Iterator
from typing import Any, cast

from redis import Redis, RedisCluster, exceptions

from volstream.doctor.finding import Finding, listed
from volstream.messages.price import PRICES_TOPIC
from volstream.settings.schema import Settings
from volstream.state.connection import connect, explaining_errors
from volstream.state.partition import PartitionStore

_OLDEST_VERSION = 7
_NEARLY_FULL = 0.8
# Asks the server about commands without running them.
_DENIED_COMMANDS = """#!lua flags=no-writes
local key, denied = KEYS[1], {}
for _, command in ipairs({
    {'HSET', key, 'f', 'v'}, {'HSETNX', key, 'f', 'v'}, {'HINCRBY', key, 'f', '1'},
    {'HDEL', key, 'f'}, {'HGET', key, 'f'}, {'HMGET', key, 'f'}, {'HGETALL', key}, {'HKEYS', key},
    {'HLEN', key}, {'HSCAN', key, '0'}, {'GET', key}, {'SET', key, 'v'}, {'EXISTS', key},
    {'UNLINK', key}, {'TIME'}, {'WAIT', '0', '0'},
}) do
    if not redis.acl_check_cmd(unpack(command)) then table.insert(denied, command[1]) end
end
return denied
"""

Info = dict[str, Any]


def check_redis(settings: Settings) -> Iterator[Finding]:
    with explaining_errors(settings.redis), connect(settings.redis) as redis:
        try:
            nodes = _primaries(redis)
        except exceptions.NoPermissionError:
            text = "The Redis user may not run INFO, so eviction is not checked: allow +info."
            yield Finding("warning", "redis", text)
            nodes = {}
        for address, info in nodes.items():
            name = f"Redis at {address or settings.redis.address}"
            yield (version := _version(name, info))
            if version.level == "error":
                return
            yield _eviction(name, info)
            yield from _memory(name, info)
            yield _persistence(name, info)
            yield _replication(name, info, settings.redis.wait_for_replicas)
        yield _rights(redis, settings.prefix, bool(settings.redis.wait_for_replicas))


def _primaries(redis: Redis) -> dict[str, Info]:
    if not isinstance(cast(object, redis), RedisCluster):
        return {"": redis.info()}
    cluster: Any = redis
    return {node.name: cluster.info(target_nodes=node) for node in cluster.get_primaries()}


def _version(name: str, info: Info) -> Finding:
    version = str(info.get("redis_version", "unknown"))
    major = version.partition(".")[0]
    if major.isdigit() and int(major) < _OLDEST_VERSION:
        return Finding("error", "redis", f"{name} has version {version}: upgrade to 7 or later.")
    return Finding("ok", "redis", f"{name} answers, with version {version}.")


def _eviction(name: str, info: Info) -> Finding:
    policy = info.get("maxmemory_policy")
    if policy is None:
        text = f"{name} does not report its maxmemory-policy: make sure that it is noeviction."
        return Finding("warning", "eviction", text)
    if policy.startswith("allkeys"):  # the volatile policies take only keys that expire
        text = f"{name} evicts state when it is full ({policy}): set maxmemory-policy noeviction."
        return Finding("danger", "eviction", text)
    return Finding("ok", "eviction", f"{name} never evicts the state ({policy}).")


def _memory(name: str, info: Info) -> Iterator[Finding]:
    if (limit := info.get("maxmemory")) and (share := info["used_memory"] / limit) > _NEARLY_FULL:
        text = f"{name} uses {share:.0%} of its maxmemory, where workers have to stop: raise it."
        yield Finding("error" if share >= 1 else "warning", "memory", text)


def _persistence(name: str, info: Info) -> Finding:
    if "err" in (info.get("aof_last_write_status"), info.get("rdb_last_bgsave_status")):
        text = f"{name} has failed to write to its disk: free some space, and see its log."
        return Finding("danger", "persistence", text)
    if not info.get("aof_enabled"):
        text = (
            f"{name} has no append-only file, so after a crash the state must be rebuilt from what "
            "Kafka still holds: set appendonly yes."
        )
        return Finding("warning", "persistence", text)
    return Finding("ok", "persistence", f"{name} keeps an append-only file.")


def _replication(name: str, info: Info, awaited: int) -> Finding:
    replicas = info.get("connected_slaves", 0)
    if info.get("role") == "slave":
        text = f"{name} is a replica: give VOLSTREAM_REDIS the primary too."
        return Finding("error", "replication", text)
    if replicas < awaited:
        text = f"{name} has {replicas} of {awaited} replicas: add some, or lower wait_for_replicas."
        return Finding("error", "replication", text)
    if not replicas:
        text = f"{name} has no replica, so workers wait while it is down: add one."
        return Finding("warning", "replication", text)
    if not awaited:
        text = (
            f"A failover of {name} can undo commits whose output is already published: set "
            "[redis] wait_for_replicas = 1."
        )
        return Finding("warning", "replication", text)
    return Finding(
        "ok", "replication", f"{name}: output waits for {awaited} of {replicas} replicas."
    )


def _rights(redis: Redis, prefix: str, waits: bool) -> Finding:
    key = PartitionStore(redis, prefix, PRICES_TOPIC, 0).head_key
    try:
        denied = [word.decode() for word in cast(list[bytes], redis.eval(_DENIED_COMMANDS, 1, key))]
    except exceptions.NoPermissionError:
        denied = ["EVAL"]
    if denied := [command for command in denied if waits or command != "WAIT"]:
        text = f"The Redis user may not run {listed(denied)} on {prefix}state:*: change its ACL."
        return Finding("error", "rights", text)
    return Finding("ok", "rights", "The Redis user may read and write the state.")
