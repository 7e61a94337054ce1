"""A client of Confluent's schema registry API, which Apicurio, Karapace and Redpanda also offer."""

import ssl
import time
from base64 import b64encode
from http.client import HTTPException
from typing import Any, TypeVar
from urllib.error import HTTPError, URLError
from urllib.parse import quote
from urllib.request import Request, urlopen

import msgspec

from volstream.errors import UserError
from volstream.settings.certificates import tls_context
from volstream.settings.formats import RegistrySettings

Answer = TypeVar("Answer")

_TIMEOUT_SECONDS = 5
_SECONDS_TO_REMEMBER_FAILURE = 1  # so that each partition does not wait for its own timeout
_SECONDS_TO_REMEMBER_UNKNOWN = 10
_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"


class RegistryUnavailable(UserError):
    """Says nothing about the message that needed the registry: wait, and try again."""


class Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class Schema(msgspec.Struct, omit_defaults=True):
    text: str = msgspec.field(name="schema")
    kind: str | None = msgspec.field(name="schemaType", default=None)  # None is Avro
    references: list[Reference] | None = None


class _Registered(msgspec.Struct):
    id: int


class _Compatibility(msgspec.Struct):
    is_compatible: bool


class _ErrorReply(msgspec.Struct):
    error_code: int
    message: str = ""
    status: int = 0  # of HTTP

    @property
    def summary(self) -> str:
        return " ".join(self.message.split())[:200].rstrip(".")


class SchemaRegistry:
    """Its methods block, and raise `RegistryUnavailable`."""

    def __init__(self, settings: RegistrySettings) -> None:
        self.name = f"The schema registry at {settings.url}"
        self._settings = settings
        self._urls = settings.urls
        self._tls = tls_context(settings.ca_file, settings.cert_file, settings.key_file)
        self._own_subjects: set[str] = set()
        self._unknown: set[int] = set()
        self._unknown_until = 0.0
        self._failure, self._failed_until = "", 0.0

    def subjects(self) -> list[str]:
        return self._get("/subjects", list[str])

    def schema(self, schema_id: int) -> Schema | None:
        """None if the registry is in use, and has no such id."""
        if time.monotonic() > self._unknown_until:
            self._unknown = set()
            self._unknown_until = time.monotonic() + _SECONDS_TO_REMEMBER_UNKNOWN
        if schema_id in self._unknown:
            return None
        answer = self._request(f"/schemas/ids/{schema_id}", Schema)
        if isinstance(answer, Schema):
            return answer
        if answer.error_code // 100 != 404:  # a proxy, or a wrong path, answers a plain 404
            raise self._unexpected(answer)
        if not set(self.subjects()) - self._own_subjects:
            raise RegistryUnavailable(
                f"{self.name} has no schema {schema_id}, nor any other of the producers: "
                "check schema_registry.url, or restore the registry's data."
            )
        self._unknown.add(schema_id)
        return None

    def imports(self, schema: Schema) -> dict[str, str]:
        """The schemas that it refers to, by name, each after those that it needs itself."""
        found: dict[str, str] = {}
        seen: set[str] = set()

        def visit(user: Schema) -> None:
            for reference in user.references or ():
                if reference.name not in seen:
                    seen.add(reference.name)
                    path = f"{_subject_path(reference.subject)}/versions/{reference.version}"
                    visit(imported := self._get(f"{path}?deleted=true", Schema))
                    found[reference.name] = imported.text

        visit(schema)
        return found

    def accepts(self, subject: str, schema: Schema) -> bool:
        """Whether `register` would succeed, as far as the subject's compatibility goes."""
        if self._find(subject, schema) is not None:
            return True
        path = f"/compatibility{_subject_path(subject)}/versions/latest"
        answer = self._request(path, _Compatibility, schema)
        if isinstance(answer, _ErrorReply):
            return answer.status == 404
        return answer.is_compatible

    def register(self, subject: str, schema: Schema) -> int:
        """Needs no right to write if the subject has it. Raises `UserError` if it is refused."""
        self._own_subjects.add(subject)
        if (known := self._find(subject, schema)) is not None:
            return known
        answer = self._request(f"{_subject_path(subject)}/versions", _Registered, schema)
        if isinstance(answer, _Registered):
            return answer.id
        if answer.status != 404:
            raise UserError(
                f"{self.name} refuses our schema for {subject} ({answer.summary})"
                ": use another topic or prefix, or change the subject's compatibility."
            )
        raise self._unexpected(answer)

    def _find(self, subject: str, schema: Schema) -> int | None:
        """The id, if the subject has this schema."""
        answer = self._request(_subject_path(subject), _Registered, schema)
        return answer.id if isinstance(answer, _Registered) else None

    def _get(self, path: str, shape: type[Answer]) -> Answer:
        answer = self._request(path, shape)
        if isinstance(answer, _ErrorReply):
            raise self._unexpected(answer)
        return answer

    def _request(self, path: str, shape: type[Answer], body: Any = None) -> Answer | _ErrorReply:
        """Tries each URL, starting with the one that answered last."""
        urls = self._urls if time.monotonic() >= self._failed_until else []
        for position, url in enumerate(urls):
            try:
                answer = self._request_at(url + path, shape, body)
            except RegistryUnavailable as error:
                self._failure = str(error)
                self._failed_until = time.monotonic() + _SECONDS_TO_REMEMBER_FAILURE
            else:
                self._urls, self._failed_until = urls[position:] + urls[:position], 0.0
                return answer
        raise RegistryUnavailable(self._failure)

    def _request_at(self, url: str, shape: type[Answer], body: Any) -> Answer | _ErrorReply:
        headers = {"Accept": f"{_MEDIA_TYPE}, application/json", "Content-Type": _MEDIA_TYPE}
        request = Request(url, None if body is None else msgspec.json.encode(body), headers)
        if self._settings.username is not None:
            login = b64encode(f"{self._settings.username}:{self._settings.password}".encode())
            request.add_unredirected_header("Authorization", f"Basic {login.decode()}")
        try:
            try:
                with urlopen(request, timeout=_TIMEOUT_SECONDS, context=self._tls) as response:
                    return msgspec.json.decode(response.read(), type=shape)
            except HTTPError as error:
                with error:
                    if error.code in (404, 409, 422):
                        reply = msgspec.json.decode(error.read(), type=_ErrorReply)
                        return msgspec.structs.replace(reply, status=error.code)
                raise
        except (OSError, HTTPException, ValueError) as error:
            raise RegistryUnavailable(f"{self.name} {_explain(error)}.") from None

    def _unexpected(self, reply: _ErrorReply) -> RegistryUnavailable:
        return RegistryUnavailable(
            f"{self.name} answers with error {reply.error_code} "
            f"({reply.summary}): check schema_registry.url."
        )


def _subject_path(subject: str) -> str:
    return f"/subjects/{quote(subject, safe='')}"


def _explain(error: Exception) -> str:
    match error:
        case HTTPError(code=401):
            return "refused the login: check schema_registry.username and password"
        case HTTPError(code=403):
            return "denied access: check the user's rights to its subjects"
        case HTTPError():
            return f"answers with status {error.code}: check that it is healthy"
        case URLError(reason=ssl.SSLCertVerificationError() as failure):
            cause = failure.verify_message.rstrip(".")
            return f"has a certificate that is not trusted ({cause}): see schema_registry.ca_file"
        case ValueError():
            return "does not answer as a schema registry: check the path in schema_registry.url"
    reason = getattr(error, "reason", error)
    cause = getattr(reason, "strerror", None) or str(reason)[:100] or type(reason).__name__
    return f"cannot be reached ({cause}): check that it runs, and schema_registry.url"
