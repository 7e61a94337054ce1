"""A connection to Redis that follows failovers, and its errors as sentences."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

from redis import Redis, RedisCluster, exceptions
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel, SentinelConnectionPool

from volstream.errors import UserError
from volstream.settings.connections import RedisSettings

# Cluster errors are not all `RedisError`s.
REDIS_ERRORS = (exceptions.RedisError, exceptions.RedisClusterException)

_UNREACHABLE = (exceptions.ConnectionError, exceptions.TimeoutError)
_URL = re.compile(
    r"(?P<scheme>rediss?)(\+sentinel)?://(?P<login>[^/?#]*@|)(?P<hosts>[^/?#]*)(?P<rest>.*)", re.S
)
# It writes nothing, but a server that would refuse a write refuses it.
_WRITE_TEST = "#!lua flags=allow-oom\nreturn 1"
# While looking for the primary, a silent host must not delay the next for long.
_SEARCHING = {"socket_connect_timeout": 2, "socket_timeout": 2, "retry": Retry(NoBackoff(), 0)}

Options = dict[str, Any]


def connect(settings: RedisSettings) -> Redis:
    """A thread-safe client that answers in bytes and reconnects by itself.

    If the server is a node of a cluster, the client is the cluster's. The keys of one script
    must then share a hash tag. Raises `UserError`.
    """
    options: Options = {
        "password": settings.password,
        "socket_connect_timeout": 5,
        "socket_timeout": 15,
        # Once, for a connection that went stale. Callers do the waiting, where they can report it.
        "retry": Retry(NoBackoff(), 1),
    }
    if not settings.url.startswith("unix"):
        options["socket_keepalive"] = True
    if settings.ca_file:
        if not Path(settings.ca_file).is_file():
            raise UserError(f"redis.ca_file: {settings.ca_file} does not exist.")
        options["ssl_ca_certs"] = settings.ca_file
    try:
        urls, service = _split(settings)
        for url in urls:
            Redis.from_url(url, **options).connection_pool.make_connection()  # checks its options
    except (ValueError, TypeError):
        # Its text can quote a part of the password.
        form = "host:port,host:port/NAME/0" if settings.uses_sentinel else "host:port/0"
        raise UserError(
            f"The Redis URL is malformed: write {settings.url.partition('://')[0]}://"
            f"[user:password@]{form}, with any / ? # @ in the password percent-encoded."
        ) from None
    with explaining_errors(settings):
        if settings.uses_sentinel:
            finder: Sentinel | _ListedHosts = _sentinel(settings, urls, options)
        elif seed := _cluster_seed(urls, options):
            return cast(Redis, RedisCluster.from_url(seed, **options))
        elif settings.url.startswith("unix"):
            return Redis.from_url(settings.url, **options)
        else:
            finder = _ListedHosts(urls, options | _SEARCHING)
        # This pool asks `finder` for each new connection, and closes one that answers READONLY.
        options |= _node_options(urls[0])
        pool = SentinelConnectionPool(service, finder, **options)  # type: ignore[no-untyped-call]
        client = Redis(connection_pool=pool)
        pool.release(pool.get_connection())
        return client


def check_primary(redis: Redis) -> bool:
    """Raises unless the server takes writes. Call it regularly, to leave a former primary."""
    pool = getattr(redis, "connection_pool", None)
    if isinstance(pool, SentinelConnectionPool) and isinstance(pool.sentinel_manager, Sentinel):
        with suppress(MasterNotFoundError):  # the primary can outlive the Sentinels
            pool.get_master_address()  # type: ignore[no-untyped-call]
    return bool(redis.eval(_WRITE_TEST, 0))


def _split(settings: RedisSettings) -> tuple[list[str], str]:
    """A plain URL for each host, and the name under which the Sentinels know the primary."""
    if not (url := _URL.fullmatch(settings.url)):
        return [settings.url], ""
    hosts, service, rest = [host.strip() for host in url["hosts"].split(",")], "", url["rest"]
    if settings.uses_sentinel:
        if not (path := re.fullmatch(r"/([^/?]+)(.*)", rest)):
            raise ValueError
        service, rest = path.groups()
        hosts = [host if re.search(r":\d+$", host) else f"{host}:26379" for host in hosts]
    if len(hosts) > 1 and not all(hosts):
        raise ValueError
    return [f"{url['scheme']}://{url['login']}{host}{rest}" for host in hosts], service


def _node_options(url: str) -> Options:
    options: Options = parse_url(url)  # type: ignore[no-untyped-call]
    return options | {"ssl": bool(options.pop("connection_class", None))}


def _address(url: str) -> tuple[str, int]:
    options = _node_options(url)
    return options.get("host", "localhost"), options.get("port", 6379)


def _sentinel(settings: RedisSettings, urls: Sequence[str], options: Options) -> Sentinel:
    tls = {k: v for k, v in (options | _node_options(urls[0])).items() if k.startswith("ssl")}
    own = _SEARCHING | tls | {"password": settings.sentinel_password}
    return Sentinel([_address(url) for url in urls], sentinel_kwargs=own)


def _cluster_seed(urls: Sequence[str], options: Options) -> str | None:
    """The first URL that answers, if it is of a node of a cluster."""

    def if_in_cluster(url: str, options: Options) -> str | None:
        with Redis.from_url(url, **options) as node, suppress(exceptions.NoPermissionError):
            return url if node.info("cluster").get("cluster_enabled") else None
        return None

    for url in urls[:-1]:
        try:
            return if_in_cluster(url, options | _SEARCHING)
        except exceptions.AuthenticationError:
            raise
        except _UNREACHABLE:
            continue
    return if_in_cluster(urls[-1], options)


class _ListedHosts(NamedTuple):
    """Finds the primary among the URL's hosts. It has the method of `Sentinel` that pools use."""

    urls: Sequence[str]
    options: Options

    def discover_master(self, _service: str) -> tuple[str, int]:
        primaries = [url for url in self.urls if len(self.urls) == 1 or self._takes_writes(url)]
        if len(primaries) != 1:
            raise MasterNotFoundError(f"{len(primaries)} of these hosts take writes")
        return _address(primaries[0])

    def _takes_writes(self, url: str) -> bool:
        refusals = (exceptions.ResponseError, *_UNREACHABLE)
        with Redis.from_url(url, **self.options) as node, suppress(*refusals):
            return check_primary(node)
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
        case _ if isinstance(error, exceptions.ReadOnlyError) or "is now a slave" in cause:
            if settings.uses_sentinel:
                return f"{server} is failing over: the Sentinels still name the former primary."
            return (
                f"{server} is a replica and refuses writes: give VOLSTREAM_REDIS the primary too, "
                "or an address that follows it."
            )
        case MasterNotFoundError() if not settings.uses_sentinel:
            return f"{server} needs exactly one primary, and {cause}."
        case MasterNotFoundError() if "AuthenticationError" in cause:
            return f"A Sentinel of {server} refused the login: check sentinel_password."
        case MasterNotFoundError():
            return f"No Sentinel of {server} knows a working primary: check the hosts and the name."
        case exceptions.ConnectionError() | exceptions.TimeoutError():
            cause = re.sub(r"^Error -?\d+ connecting to \S+ ", "", cause)
            return f"Cannot reach {server} ({cause}): check that it runs, and VOLSTREAM_REDIS."
    return f"{server} answered with an error: {cause}."
