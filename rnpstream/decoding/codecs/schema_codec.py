"""The codec for values that name their schema: a zero, its id in four bytes, and then the data."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from rnpstream.decoding.codecs.avro import avro_parser
from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.codecs.protobuf import protobuf_parser
from rnpstream.decoding.options import Reading
from rnpstream.errors import RnpstreamError, UsageError

log = logging.getLogger(__name__)

_PREFIX = 5  # bytes
_RETRY = 0.5  # seconds between attempts
_REMINDER = 60  # seconds between log lines about one outage
# Seconds for which an unknown id is asked for again: a registry's replicas may lag, and one that
# has just come back may still be loading.
_GRACE, _GRACE_AFTER_OUTAGE = 2, 20
_UNKNOWN_FOR = 60  # seconds for which it then stays unknown without asking
_TITLES = {"AVRO": "Avro", "PROTOBUF": "Protobuf"}

# Turns the bytes after a schema's id into a record's fields. It may raise any error.
_Parser = Callable[[bytes], object]


class SchemaCodec(Codec):
    """The codec for Avro, Protobuf and JSON values whose schemas are in `--schema-registry`.

    Each record is read with the schema that it was written with. `prepare` waits for a registry
    that is down, so a record is rejected only for what the registry has answered.
    """

    title = "Avro or Protobuf"

    def __init__(self, reading: Reading) -> None:
        # Every input imports this module, and few need the HTTP client.
        from rnpstream.decoding.codecs.schema_registry import SchemaRegistry

        super().__init__(reading)
        if reading.schema_registry is None:
            raise UsageError(f"--format {reading.format} needs --schema-registry URL")
        settings = dict(reading.schema_registry_settings)
        self._registry = SchemaRegistry(reading.schema_registry, settings)
        self._json = JsonCodec(reading)
        # By a record's prefix: the title of its encoding and its parser, or why it has none.
        self._parsers: dict[bytes, tuple[str, _Parser]] = {}
        self._faults: dict[bytes, tuple[str, float]] = {}  # with when that may have changed
        self._first_missed: dict[bytes, float] = {}
        self._fetching: threading.Thread | None = None
        self._failure: Exception | None = None
        self._next_attempt = self._last_outage = -float("inf")
        self._reported: float | None = None

    @classmethod
    def recognizes(cls, record: bytes, reading: Reading) -> bool:
        return reading.schema_registry is not None and record[:1] == b"\0"

    def prepare(self, records: Sequence[bytes | None]) -> str | None:
        if self._failure:
            raise self._failure
        awaited, now = str(self._registry), time.monotonic()
        if self._fetching and self._fetching.is_alive():
            return awaited
        prefixes = {record[:_PREFIX] for record in records if record} - self._parsers.keys()
        self._faults = {key: fault for key, fault in self._faults.items() if fault[1] > now}
        wanted = sorted(filter(_is_prefix, prefixes - self._faults.keys()))
        if wanted and now >= self._next_attempt:
            self._fetching = threading.Thread(
                target=self._fetch, args=[wanted], name="schemas", daemon=True
            )
            self._fetching.start()
        return awaited if wanted else None

    def parse(self, record: bytes) -> dict[str, Any]:
        prefix = record[:_PREFIX]
        if prefix not in self._parsers:
            if prefix in self._faults:
                raise ValueError(self._faults[prefix][0])
            raise ValueError("no schema id: it does not begin with a zero and four more bytes")
        title, parser = self._parsers[prefix]
        if title == self._json.title:
            return self._json.parse(record[_PREFIX:])
        try:
            fields = parser(record[_PREFIX:])
        except Exception as error:  # the libraries raise many kinds on bytes that don't fit
            cause = " ".join(str(error).split())[:200] or "it is cut off"
            raise ValueError(f"invalid {title}: under schema {_id(prefix)}, {cause}") from None
        if not isinstance(fields, dict):
            raise ValueError(f"not a record: schema {_id(prefix)} gives it no fields")
        return fields

    def _fetch(self, prefixes: list[bytes]) -> None:
        """Make one attempt at each schema. Only this or `prepare` changes the codec at a time."""
        from rnpstream.decoding.codecs.schema_registry import RegistryDownError

        try:
            for prefix in prefixes:
                self._learn(prefix)
        except RegistryDownError as error:
            now = self._last_outage = time.monotonic()
            self._next_attempt = now + _RETRY
            self._first_missed.clear()
            if self._reported is None or now - self._reported > _REMINDER:
                self._reported = now
                log.warning("Waiting for %s: %s", self._registry, error)
        except Exception as error:
            self._failure = error
        else:
            if self._reported is not None:
                self._reported = None
                log.info("Reading goes on: %s answers again.", self._registry)

    def _learn(self, prefix: bytes) -> None:
        schema = self._registry.schema(_id(prefix))
        if schema is None:
            now = time.monotonic()
            first = self._first_missed.setdefault(prefix, now)
            if now - first < _GRACE or now - self._last_outage < _GRACE_AFTER_OUTAGE:
                self._next_attempt = now + _RETRY
            else:
                del self._first_missed[prefix]
                cause = f"unknown schema: the registry has none with id {_id(prefix)}"
                self._faults[prefix] = cause, now + _UNKNOWN_FOR
            return
        if schema.type == "JSON":
            self._parsers[prefix] = self._json.title, self._json.parse
            return
        try:
            make = {"AVRO": avro_parser, "PROTOBUF": protobuf_parser}[schema.type]
            self._parsers[prefix] = _TITLES[schema.type], make(schema)
        except (RnpstreamError, OSError):  # a library is missing, or the disk is full
            raise
        except Exception as error:
            cause = f"unusable schema: {schema.type} schema {_id(prefix)}: {error}"
            self._faults[prefix] = " ".join(cause.split())[:500], float("inf")


def _is_prefix(start: bytes) -> bool:
    return len(start) == _PREFIX and start[0] == 0


def _id(prefix: bytes) -> int:
    return int.from_bytes(prefix[1:], "big", signed=True)
