"""What every Kafka client needs in order to connect, and Kafka's errors as sentences."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import errors

from volstream.errors import UserError
from volstream.settings.connections import KafkaSettings

_CONNECT_SECONDS = 5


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
    """The clients report a closed port and a bad certificate alike: as a timeout, much later."""
    context = _tls_context(settings)
    problem = ""
    for host, port in settings.addresses:
        name = host.strip("[]")
        try:
            with socket.create_connection((name, port), _CONNECT_SECONDS) as connection:
                if context:
                    context.wrap_socket(connection, server_hostname=name).close()
        except ssl.SSLCertVerificationError as error:
            problem = (
                f"The certificate of Kafka at {host}:{port} is not trusted "
                f"({error.verify_message.rstrip('.')}): see kafka.ca_file."
            )
        except ssl.SSLError:
            problem = f"No TLS with Kafka at {host}:{port}: check kafka.security_protocol."
        except OSError as error:
            problem = (
                f"Cannot reach Kafka at {settings.servers} ({error.strerror or error}): "
                "check that it runs, and VOLSTREAM_KAFKA."
            )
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
        case errors.UnsupportedSaslMechanismError():
            return f"{server} does not offer {settings.sasl_mechanism}: see kafka.sasl_mechanism."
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
