"""This module is a client of Confluent's schema registry API, which other registries serve too."""

from __future__ import annotations

import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.client import HTTPException
from typing import TYPE_CHECKING
from urllib.parse import quote

import msgspec

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.util.http import HttpClient, is_transient
from rnpstream.util.secrets import SecretUrl, basic_authorization, resolved

if TYPE_CHECKING:
    from urllib3 import BaseHTTPResponse

_TIMEOUT = 10  # seconds
_LARGEST_ANSWER = 2**24  # bytes
_ACCEPT = "application/vnd.schemaregistry.v1+json, application/json"
_MOST_REFERENCES = 1000


@dataclass(frozen=True, slots=True)
class Schema:
    """A schema's text, and by name those that it refers to, each after its own references."""

    type: str  # AVRO, PROTOBUF or JSON
    text: str
    references: dict[str, str] = field(default_factory=dict)


class RegistryDownError(Exception):
    """The registry gave no answer, or one that says to try again later."""


class _UnknownSchemaError(Exception):
    """The registry says that it has no such schema."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class SchemaRegistry:
    """The registry at a URL, or at several parted by commas. No message of it holds a secret.

    `settings` are those of `--kafka` that say how to sign in. A URL may hold a password instead.
    """

    def __init__(self, urls: str, settings: Mapping[str, str]) -> None:
        try:
            self._urls = [SecretUrl(url) for url in _split(resolved(urls))]
        except ValueError as error:
            raise UsageError(f"--schema-registry {error}") from None
        except UsageError:
            raise UsageError("--schema-registry needs a URL such as https://HOST:PORT") from None
        self._settings = settings
        secure = any(url.parts.scheme == "https" for url in self._urls)
        self._client = HttpClient(_TIMEOUT, _tls_context(settings) if secure else None)

    def __str__(self) -> str:
        return f"the schema registry at {','.join(sorted(map(str, self._urls)))}"

    def schema(self, schema_id: int) -> Schema | None:
        """Return the schema, or None if the registry lacks it or one that it refers to.

        Each URL gets one attempt. A lasting failure, such as a wrong password, stops the run.
        """
        references: dict[str, str] = {}
        try:
            answer = self._get(f"/schemas/ids/{schema_id}")
            self._collect(answer, references, set())
        except _UnknownSchemaError:
            return None
        # No type means Avro, but some registries never give one.
        implied = "AVRO" if answer.schema.lstrip().startswith(("{", "[", '"')) else "PROTOBUF"
        return Schema(answer.schema_type or implied, answer.schema, references)

    def _collect(self, answer: _Answer, texts: dict[str, str], seen: set[str]) -> None:
        for reference in answer.references or ():
            if reference.name not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(reference.name)
                # A schema that is deleted softly still serves those that refer to it.
                subject = quote(reference.subject, safe="")
                found = self._get(f"/subjects/{subject}/versions/{reference.version}?deleted=true")
                self._collect(found, texts, seen)
                texts[reference.name] = found.schema

    def _get(self, path: str) -> _Answer:
        for _ in self._urls[1:]:
            try:
                return self._ask(self._urls[0], path)
            except RegistryDownError:
                self._urls = [*self._urls[1:], self._urls[0]]
        return self._ask(self._urls[0], path)

    def _ask(self, url: SecretUrl, path: str) -> _Answer:
        headers = {"Accept": _ACCEPT, **self._authorization(url)}
        try:
            with self._client.get(f"{url}{url.parts.path.rstrip('/')}{path}", headers) as response:
                if not 200 <= response.status < 300:
                    raise self._refusal(response)
                body = response.read(_LARGEST_ANSWER)
                if response.length_remaining:
                    raise RegistryDownError("its answer was cut off")
            return msgspec.json.decode(body, type=_Answer)
        except ssl.SSLCertVerificationError as error:
            raise RnpstreamError(
                f"{self} is not trusted: {error.verify_message}. Give its authority's "
                "certificate as --kafka schema.registry.ssl.ca.location"
            ) from None
        except (OSError, HTTPException) as error:
            raise RegistryDownError(str(error) or type(error).__name__) from None
        except msgspec.DecodeError:
            raise self._not_a_registry("something other than a schema") from None

    def _authorization(self, url: SecretUrl) -> dict[str, str]:
        if token := self._settings.get("bearer_auth_token"):
            try:  # each time, since its file may be renewed
                return {"Authorization": f"Bearer {''.join(resolved(token).split())}"}
            except ValueError as error:
                raise RnpstreamError(f"--kafka bearer.auth.token {error}") from None
        if user_info := self._settings.get("basic_auth_user_info"):
            return {"Authorization": basic_authorization(user_info)}
        return url.headers

    def _refusal(self, response: BaseHTTPResponse) -> Exception:
        status = f"status {response.status}"
        if is_transient(response.status):
            return RegistryDownError(status)
        if response.status in (401, 403):
            return RnpstreamError(
                f"{self} refuses the credentials ({status}). Give them in its URL, or as "
                "--kafka basic.auth.user.info=USER:PASSWORD or --kafka bearer.auth.token"
            )
        # A wrong path gives 404 too, and must not have every record rejected.
        if response.status == 404 and _names_a_missing_schema(response):
            return _UnknownSchemaError()
        return self._not_a_registry(status)

    def _not_a_registry(self, answer: str) -> RnpstreamError:
        return RnpstreamError(
            f"{self} answers with {answer}. Check the path of --schema-registry: "
            "Confluent's API is often at the root, and Apicurio's is at /apis/ccompat/v6 or v7"
        )


def _split(urls: str) -> list[str]:
    """A comma parts two URLs only before a scheme, since a password may hold one."""
    first, *others = urls.split(",http")
    return [first, *(f"http{rest}" for rest in others)]


def _names_a_missing_schema(response: BaseHTTPResponse) -> bool:
    from urllib3.exceptions import HTTPError

    try:
        code = msgspec.json.decode(response.read(_LARGEST_ANSWER))["error_code"]
        return code in range(40400, 40500)
    except (OSError, HTTPException, HTTPError, msgspec.DecodeError, LookupError, TypeError):
        return False


def _tls_context(settings: Mapping[str, str]) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.get("schema_registry_ssl_ca_location"))
        if certificate := settings.get("schema_registry_ssl_certificate_location"):
            key = settings.get("schema_registry_ssl_key_location")
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise UsageError(f"--kafka schema.registry.ssl.* can't be used: {error}") from None
    return context
