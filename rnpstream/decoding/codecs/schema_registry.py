"""A client of Confluent's schema registry API, which other registries serve too."""

from __future__ import annotations

import ssl
from base64 import b64encode
from collections.abc import Mapping
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import quote
from urllib.request import Request, urlopen

import msgspec

from rnpstream.decoding.codecs.schemas import RegistryDownError, Schema, UnknownSchemaError
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.util.secrets import resolved
from rnpstream.util.urls import ReceiverUrl

_TIMEOUT = 10  # seconds
_LARGEST_ANSWER = 2**24  # bytes
_PASSING = (408, 429)  # statuses that waiting cures, besides those from 500 on
_MOST_REFERENCES = 1000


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
            self._urls = [ReceiverUrl(url) for url in _split(resolved(urls))]
        except ValueError as error:
            raise UsageError(f"--schema-registry {error}") from None
        except UsageError:
            raise UsageError("--schema-registry needs a URL such as https://HOST:PORT") from None
        self._settings = settings
        self._tls: ssl.SSLContext | None = None
        if any(url.parts.scheme == "https" for url in self._urls):
            self._tls = _tls_context(settings)

    def __str__(self) -> str:
        return f"the schema registry at {','.join(sorted(map(str, self._urls)))}"

    def schema(self, schema_id: int) -> Schema:
        """One attempt at each URL. A lasting failure, such as a wrong password, stops the run."""
        answer = self._get(f"/schemas/ids/{schema_id}")
        references: dict[str, str] = {}
        self._collect(answer, references, set())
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

    def _ask(self, url: ReceiverUrl, path: str) -> _Answer:
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        request = Request(f"{url}{url.parts.path.rstrip('/')}{path}", headers=headers)
        if authorization := self._authorization(url):
            request.add_unredirected_header("Authorization", authorization)
        try:
            with urlopen(request, timeout=_TIMEOUT, context=self._tls) as response:
                body = response.read(_LARGEST_ANSWER)
                if response.length:
                    raise RegistryDownError("its answer was cut off")
            return msgspec.json.decode(body, type=_Answer)
        except HTTPError as error:
            with error:
                raise self._refusal(error) from None
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise RnpstreamError(
                    f"{self} is not trusted: {cause.verify_message}. Give its authority's "
                    "certificate as --kafka schema.registry.ssl.ca.location"
                ) from None
            raise RegistryDownError(str(cause) or type(cause).__name__) from None
        except msgspec.DecodeError:
            raise self._not_a_registry("something other than a schema") from None

    def _authorization(self, url: ReceiverUrl) -> str | None:
        if token := self._settings.get("bearer_auth_token"):
            try:
                return f"Bearer {''.join(resolved(token).split())}"  # its file may be renewed
            except ValueError as error:
                raise RnpstreamError(f"--kafka bearer.auth.token {error}") from None
        if user_info := self._settings.get("basic_auth_user_info"):
            return f"Basic {b64encode(user_info.encode()).decode()}"
        return url.headers.get("Authorization")

    def _refusal(self, error: HTTPError) -> Exception:
        status = f"status {error.code}"
        if error.code >= 500 or error.code in _PASSING:
            return RegistryDownError(status)
        if error.code in (401, 403):
            return RnpstreamError(
                f"{self} refuses the credentials ({status}). Give them in its URL, or as "
                "--kafka basic.auth.user.info=USER:PASSWORD or --kafka bearer.auth.token"
            )
        # A wrong path gives 404 too, and must not have every record rejected.
        if error.code == 404 and _names_a_missing_schema(error):
            return UnknownSchemaError()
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


def _names_a_missing_schema(error: HTTPError) -> bool:
    try:
        code = msgspec.json.decode(error.read(_LARGEST_ANSWER))["error_code"]
        return code in range(40400, 40500)
    except (OSError, HTTPException, msgspec.DecodeError, LookupError, TypeError):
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
