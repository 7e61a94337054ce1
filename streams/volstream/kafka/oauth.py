"""Tokens for SASL OAUTHBEARER, by the client credentials grant of OAuth 2.0 (RFC 6749, 4.4)."""

import asyncio
import logging
import re
import ssl
import threading
import time
from base64 import b64encode
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

import aiokafka.abc
import aiokafka.conn
import aiokafka.errors
import kafka.errors
import kafka.net.sasl.oauth
import msgspec

from volstream.errors import UserError
from volstream.settings.connections import KafkaSettings

_RENEW_AFTER = 0.75  # of a token's lifetime
_SECONDS_BETWEEN_ATTEMPTS = 2
_MAX_REPLY_BYTES = 1 << 20

log = logging.getLogger(__name__)


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would take the client's secret to another address."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class TokenSource:
    """Thread-safe. While the endpoint fails, the last token is used until it expires."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._lock = threading.Lock()
        self._token = self._problem = ""
        self._renew_at = self._expires_at = 0.0

    def token(self) -> str:
        """Raises `UserError`."""
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    grant = _request(self.settings)
                except UserError as error:
                    if self._token and str(error) != self._problem:
                        log.warning("%s", error)
                    self._problem = str(error)
                    self._renew_at = time.monotonic() + _SECONDS_BETWEEN_ATTEMPTS
                else:
                    self._token, self._problem = grant.access_token, ""
                    self._renew_at = now + _RENEW_AFTER * grant.expires_in
                    self._expires_at = now + grant.expires_in
            if self._problem and time.monotonic() >= self._expires_at:
                raise UserError(self._problem)
            return self._token


class TokenProvider(kafka.net.sasl.oauth.AbstractTokenProvider):  # type: ignore[misc]
    """For kafka-python. A missing token is a failed connection, which the client retries."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._source = token_source(settings)

    def token(self) -> str:
        try:
            return self._source.token()
        except UserError as error:
            raise kafka.errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._source.settings.sasl_extensions


class AsyncTokenProvider(aiokafka.abc.AbstractTokenProvider):  # type: ignore[misc]
    """For aiokafka."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._blocking = TokenProvider(settings)

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._blocking.token)
        except kafka.errors.KafkaConnectionError as error:
            raise aiokafka.errors.KafkaConnectionError(*error.args) from None

    def extensions(self) -> dict[str, str]:
        return self._blocking.extensions()


class _CheckingAuthenticator(aiokafka.conn.OAuthAuthenticator):  # type: ignore[misc]
    """aiokafka's own ignores the broker's reply, which is empty unless it refuses the token."""

    async def step(self, payload: bytes | None) -> object:
        if payload:
            raise aiokafka.errors.SaslAuthenticationFailed
        return await super().step(payload)


aiokafka.conn.OAuthAuthenticator = _CheckingAuthenticator
_sources: list[TokenSource] = []


def token_source(settings: KafkaSettings) -> TokenSource:
    """The clients of a process share a token: identity providers limit or bill requests."""
    if all(source.settings != settings for source in _sources):
        _sources.append(TokenSource(settings))
    return next(source for source in _sources if source.settings == settings)


def _request(settings: KafkaSettings) -> _Grant:
    url = settings.token_url or ""
    endpoint = f"The token endpoint {url.partition('?')[0]}"
    login = f"{quote_plus(settings.username or '')}:{quote_plus(settings.password or '')}"
    form = urlencode({"grant_type": "client_credentials"} | settings.token_parameters)
    headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
    try:
        context = ssl.create_default_context()
        if settings.ca_file:
            context.load_verify_locations(settings.ca_file)
        opener = build_opener(_NoRedirects, HTTPSHandler(context=context))
        request = Request(url, form.encode(), headers | {"Accept": "application/json"})
        with opener.open(request, timeout=settings.request_timeout_seconds) as reply:
            return msgspec.json.decode(reply.read(_MAX_REPLY_BYTES), type=_Grant, strict=False)
    except HTTPError as error:
        if error.code >= 500:
            raise UserError(f"{endpoint} is failing (status {error.code}).") from None
        # Only the standard's error code is quoted: the rest of a reply may repeat the secret.
        code = re.search(rb'"error"\s*:\s*"([a-z_]{1,40})"', error.read(_MAX_REPLY_BYTES))
        raise UserError(
            f"{endpoint} refused the client {settings.username!r} "
            f"({code[1].decode() if code else f'status {error.code}'}): "
            "check token_url, the secret and token_parameters."
        ) from None
    except msgspec.DecodeError:
        raise UserError(f"{endpoint} answered without an access_token: check token_url.") from None
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", None) or type(error).__name__
        raise UserError(f"{endpoint} cannot be reached ({cause}): check token_url.") from None
