"""What every Kafka client needs in order to connect, and Kafka's errors as sentences."""

import asyncio
import ssl
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from aiokafka import errors as async_errors
from aiokafka.conn import create_conn
from kafka import errors
from kafka.consumer.fetcher import Fetcher

from volstream.errors import UserError
from volstream.kafka.oauth import AsyncTokenProvider, TokenProvider, token_source
from volstream.settings.certificates import tls_context
from volstream.settings.connections import KafkaSettings


def _offsets_of_all(*arguments: Any, find: Any = Fetcher.beginning_or_end_offset) -> Any:
    """kafka-python's consumer raises a `KeyError` for a partition that has no leader."""
    try:
        return find(*arguments)
    except KeyError as error:
        topic, number = error.args[0]
        raise errors.LeaderNotAvailableError(f"{topic}/{number}") from None


Fetcher.beginning_or_end_offset = _offsets_of_all


def connection_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for aiokafka."""
    options: dict[str, Any] = {
        "bootstrap_servers": [f"{host}:{port}" for host, port in settings.addresses],
        "client_id": "volstream",
        "request_timeout_ms": settings.request_timeout_ms,
        "security_protocol": settings.security_protocol,
        "ssl_context": _tls_context(settings),
    }
    if settings.uses_sasl:
        options["sasl_mechanism"] = settings.sasl_mechanism
        if settings.token_url:
            options["sasl_oauth_token_provider"] = AsyncTokenProvider(settings)
        else:
            options["sasl_plain_username"] = settings.username
            options["sasl_plain_password"] = settings.password
    return options


def blocking_options(settings: KafkaSettings) -> dict[str, Any]:
    """The same for kafka-python, which would otherwise wait 30 s to start or to reconnect.

    It spends all that time on one frozen broker, so it is given one that answers. Raises
    `UserError` if none does.
    """
    options = connection_options(settings)
    if len(settings.addresses) > 1:
        options["bootstrap_servers"] = [check_reachable(settings)]
    if settings.token_url:
        options["sasl_oauth_token_provider"] = TokenProvider(settings)
    return options | {"bootstrap_timeout_ms": 15_000, "reconnect_backoff_max_ms": 1000}


def check_reachable(settings: KafkaSettings) -> str:
    """`find_broker`, for callers that block."""
    with ThreadPoolExecutor(1) as thread:  # the caller may be on an event loop
        return thread.submit(lambda: asyncio.run(find_broker(settings))).result()


async def find_broker(settings: KafkaSettings) -> str:
    """The first of the servers that accepts a login on a bare connection. Raises `UserError`.

    The clients retry a closed port, a bad certificate and a wrong password alike, and then report
    a timeout.
    """
    options = connection_options(settings)
    del options["bootstrap_servers"]
    if settings.token_url:
        await asyncio.to_thread(token_source(settings).token)
    logins = [asyncio.create_task(_log_in(*at, options)) for at in settings.addresses]
    failures: list[Exception] = []
    try:
        for login in asyncio.as_completed(logins):
            try:
                return await login
            except (async_errors.KafkaError, OSError) as error:
                failures.append(error)
    finally:
        for task in logins:
            task.cancel()
        await asyncio.gather(*logins, return_exceptions=True)
    # The error of a broker that answered is more useful than that of one that is down.
    failure = min(failures, key=lambda error: isinstance(error, ConnectionError | TimeoutError))
    raise UserError(_explain_login(failure, settings))


async def _log_in(host: str, port: int, options: dict[str, Any]) -> str:
    (await create_conn(host.strip("[]"), port, **options)).close()
    return f"{host}:{port}"


def _explain_login(error: Exception, settings: KafkaSettings) -> str:
    server = f"Kafka at {settings.servers}"
    match error:
        case async_errors.SaslAuthenticationFailed():
            return explain(errors.SaslAuthenticationFailedError(), settings)
        case async_errors.UnsupportedSaslMechanismError():
            return f"{server} does not offer {settings.sasl_mechanism}: see sasl_mechanism."
        case ssl.SSLCertVerificationError():
            cause = error.verify_message.rstrip(".")
            return f"The certificate of {server} is not trusted ({cause}): see ca_file."
        case async_errors.KafkaError() | ssl.SSLError() | ConnectionResetError() | TimeoutError():
            return explain(errors.KafkaConnectionError(), settings)
    # asyncio words every failure as "Connect call failed".
    cause = "connection refused" if isinstance(error, ConnectionRefusedError) else f"{error}"
    return f"Cannot reach {server} ({cause}): check that it runs, and VOLSTREAM_KAFKA."


@contextmanager
def explaining_errors(settings: KafkaSettings, action: str = "use") -> Iterator[None]:
    """Turns any error of kafka-python into a `UserError`."""
    try:
        yield
    except errors.KafkaError as error:
        raise UserError(explain(error, settings, action)) from None


def explain(error: Exception, settings: KafkaSettings, action: str = "use") -> str:
    """`action` is the verb for a topic that was denied, which the error's argument names."""
    server = f"Kafka at {settings.servers}"
    named = error.args[0] if error.args else ""
    names = ", ".join(sorted(named)) if isinstance(named, set | list) else named
    match error:
        case errors.SaslAuthenticationFailedError() if settings.token_url:
            return (
                f"{server} refused the token of {settings.username!r}: check the issuer, audience "
                "and scope that it expects."
            )
        case errors.SaslAuthenticationFailedError():
            return f"{server} refused the login of {settings.username!r}: check the password."
        case errors.TopicAuthorizationFailedError() | async_errors.TopicAuthorizationFailedError():
            return f"{server} denied the right to {action} the topic {names}: check the ACLs."
        case errors.GroupAuthorizationFailedError() | async_errors.GroupAuthorizationFailedError():
            return f"{server} denied the right to read as the group {names}: check the ACLs."
        case errors.AuthorizationError():
            return f"{server} denied access ({type(error).__name__}): check the user's ACLs."
        case errors.LeaderNotAvailableError():
            return f"{server} has no leader for {names or 'a partition'}: bring a replica back."
        case errors.UnknownTopicOrPartitionError():
            return f"{server} has lost a topic: create it again, or restart the worker to do so."
        case (
            errors.KafkaTimeoutError()
            | errors.RequestTimedOutError()
            | errors.NodeNotReadyError()
            | errors.KafkaConnectionError()
        ):
            return (
                f"{server} does not answer: check that it runs, its advertised listeners, and that "
                f"it expects {settings.security_protocol}."
            )
    return f"{server} failed: {str(error).partition(':')[0].rstrip('.')}."


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext | None:
    if not settings.uses_tls:
        return None
    return tls_context(settings.ca_file, settings.cert_file, settings.key_file)
