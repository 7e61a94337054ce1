"""A connection to Redis or Redis Cluster, and its errors as sentences."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from redis import Redis, RedisCluster, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from volstream.errors import UserError
from volstream.settings.connections import RedisSettings

# Cluster errors are not all `RedisError`s.
REDIS_ERRORS = (exceptions.RedisError, exceptions.RedisClusterException)


def connect(settings: RedisSettings) -> Redis:
    """A thread-safe client that answers in bytes and reconnects by itself.

    If the server is a node of a cluster, the client is the cluster's. The keys of one script
    must then share a hash tag. Raises `UserError`.
    """
    options: dict[str, Any] = {
        "password": settings.password,
        "socket_connect_timeout": 5,
        "socket_timeout": 15,
        "socket_keepalive": True,
        # Once, for a connection that went stale. Callers do the waiting, where they can report it.
        "retry": Retry(NoBackoff(), 1),
    }
    if settings.ca_file:
        if not Path(settings.ca_file).is_file():
            raise UserError(f"redis.ca_file: {settings.ca_file} does not exist.")
        options["ssl_ca_certs"] = settings.ca_file
    try:
        client = Redis.from_url(settings.url, **options)
        client.connection_pool.make_connection()  # rejects unknown options
    except (ValueError, TypeError):
        # Its text can quote a part of the password.
        raise UserError(
            "The Redis URL is malformed: write redis://[user:password@]host:port/0, "
            "with any / ? # @ in the password percent-encoded."
        ) from None
    with explaining_errors(settings):
        if not _is_cluster(client):
            return client
        client.close()
        return cast(Redis, RedisCluster.from_url(settings.url, **options))


def _is_cluster(client: Redis) -> bool:
    try:
        return bool(client.info("cluster").get("cluster_enabled"))
    except exceptions.NoPermissionError:
        return False


@contextmanager
def explaining_errors(settings: RedisSettings) -> Iterator[None]:
    """Turns any Redis error into a `UserError`."""
    try:
        yield
    except REDIS_ERRORS as error:
        raise UserError(explain(error, settings)) from None


def explain(error: Exception, settings: RedisSettings) -> str:
    server, cause = f"Redis at {settings.address}", str(error).rstrip(".")
    match error:
        case exceptions.AuthenticationError():
            return f"{server} refused the login: check the user and the password."
        case exceptions.OutOfMemoryError():
            return f"{server} is out of memory and refuses writes: raise its maxmemory."
        case _ if "CERTIFICATE_VERIFY_FAILED" in cause:
            return (
                f"The certificate of {server} is not trusted, or names another host: see ca_file."
            )
        case exceptions.ConnectionError() | exceptions.TimeoutError():
            cause = re.sub(r"^Error -?\d+ connecting to \S+ ", "", cause)
            return f"Cannot reach {server} ({cause}): check that it runs, and VOLSTREAM_REDIS."
    return f"{server} answered with an error: {cause}."
