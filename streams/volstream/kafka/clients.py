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

from volstream.errors import UserError
from volstream.settings.connections import KafkaSettings


def connection_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments that kafka-python and aiokafka both take."""
    options: dict[str, Any] = {
        "bootstrap_servers": [f"{host}:{port}" for host, port in settings.addresses],
        "client_id": "volstream",
        "security_protocol": settings.security_protocol,
        "ssl_context": _tls_context(settings),
    }
    if settings.uses_sasl:
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.username
        options["sasl_plain_password"] = settings.password
    return options


def blocking_options(settings: KafkaSettings) -> dict[str, Any]:
    """The same for kafka-python, which would otherwise wait 30 s to start or to reconnect."""
    patience = {"bootstrap_timeout_ms": 15_000, "reconnect_backoff_max_ms": 1000}
    return connection_options(settings) | patience


def check_reachable(settings: KafkaSettings) -> None:
    """LogRange in once, on a bare connection. Raises `UserError`.

    The clients retry a closed port, a bad certificate and a wrong password alike, and then report
    a timeout.
    """
    with ThreadPoolExecutor(1) as thread:  # the caller may be on an event loop
        thread.submit(lambda: asyncio.run(_log_in(settings))).result()


async def _log_in(settings: KafkaSettings) -> None:
    options = connection_options(settings)
    del options["bootstrap_servers"]
    server, problem = f"Kafka at {settings.servers}", ""
    for host, port in settings.addresses:
        try:
            (
                await create_conn(host.strip("[]"), port, request_timeout_ms=10_000, **options)
            ).close()
        except async_errors.SaslAuthenticationFailed:
            raise UserError(explain(errors.SaslAuthenticationFailedError(), settings)) from None
        except async_errors.UnsupportedSaslMechanismError:
            problem = f"{server} does not offer {settings.sasl_mechanism}: see sasl_mechanism."
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message.rstrip(".")
            problem = f"The certificate of {server} is not trusted ({cause}): see ca_file."
        except (async_errors.KafkaError, ssl.SSLError, ConnectionResetError, TimeoutError):
            problem = explain(errors.KafkaConnectionError(), settings)
        except OSError as error:
            # asyncio words every failure as "Connect call failed".
            cause = (
                "connection refused" if isinstance(error, ConnectionRefusedError) else f"{error}"
            )
            problem = f"Cannot reach {server} ({cause}): check that it runs, and VOLSTREAM_KAFKA."
        else:
            return
    raise UserError(problem)


@contextmanager
def explaining_errors(settings: KafkaSettings) -> Iterator[None]:
    """Turns any error of kafka-python into a `UserError`."""
    try:
        yield
    except errors.KafkaError as error:
        raise UserError(explain(error, settings)) from None


def explain(error: Exception, settings: KafkaSettings) -> str:
    server = f"Kafka at {settings.servers}"
    match error:
        case errors.SaslAuthenticationFailedError():
            return f"{server} refused the login of {settings.username!r}: check the password."
        case errors.AuthorizationError():
            return f"{server} denied access ({type(error).__name__}): check the user's ACLs."
        case errors.UnknownTopicOrPartitionError():
            return f"{server} has lost a topic: create it again, or restart the worker to do so."
        case (
            errors.KafkaTimeoutError() | errors.NodeNotReadyError() | errors.KafkaConnectionError()
        ):
            return (
                f"{server} does not answer: check that it runs, its advertised listeners, and that "
                f"it expects {settings.security_protocol}."
            )
    return f"{server} failed: {str(error).partition(':')[0].rstrip('.')}."


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext | None:
    if not settings.uses_tls:
        return None
    file = settings.ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := settings.cert_file:
            # With no password at all, OpenSSL would prompt for that of an encrypted key.
            context.load_cert_chain(file, settings.key_file, password="")
    except OSError as error:
        cause = "it, or its key, is not PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise UserError(f"Cannot read the certificate {file}: {cause}.") from None
    return context
