"""Fetching with confluent-kafka, which unpacks records in C."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from rnpstream.decoding.options import Reading
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.address import partition_of, stream_of
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.settings import ALIASES, PASSWORD_MECHANISMS
from rnpstream.sources.kafka.reader import Fetched, OffsetGoneError, fetch_bytes
from rnpstream.util.extras import require

log = logging.getLogger(__name__)

_POLL_RECORDS = 10_000

_RENAMED = {ours: theirs for theirs, ours in ALIASES.items() if not theirs.startswith("schema")} | {
    "request_timeout_ms": "socket_timeout_ms",
}
_SAME = {
    "security_protocol",
    "client_id",
    "client_rack",
    "client_dns_lookup",
    "fetch_min_bytes",
    "fetch_max_bytes",
    "max_partition_fetch_bytes",
    "metadata_max_age_ms",
    "connections_max_idle_ms",
    "reconnect_backoff_ms",
    "reconnect_backoff_max_ms",
    "retry_backoff_ms",
}
# Errors that concern the connection, which librdkafka restores and the metadata poller reports.
_TRANSIENT = {
    "_TRANSPORT",
    "_ALL_BROKERS_DOWN",
    "_RESOLVE",
    "_TIMED_OUT",
    "_UNKNOWN_PARTITION",
    "_UNKNOWN_TOPIC",
    "UNKNOWN_TOPIC_OR_PART",
    "UNKNOWN_TOPIC_ID",
    "GROUP_AUTHORIZATION_FAILED",  # the group is named only because the library insists
}


def check_confluent(options: KafkaOptions) -> Any:
    """The library, provided that it is installed and can honour the settings."""
    values = options.settings.values
    if "proxy_url" in values or values.get("sasl_mechanism", "PLAIN") not in PASSWORD_MECHANISMS:
        raise UsageError(
            "--kafka-reader confluent takes no proxy, and of SASL only PLAIN and SCRAM"
        )
    return require("confluent_kafka", "confluent", "--kafka-reader confluent")


def _configuration(
    servers: Sequence[str], partitions: int, options: KafkaOptions
) -> dict[str, Any]:
    values = options.settings.values
    given = {
        _RENAMED.get(key, key).replace("_", "."): value
        for key, value in values.items()
        if key in _RENAMED or key in _SAME
    }
    check_hostname = values.get("ssl_check_hostname", True)
    return {
        "bootstrap.servers": ",".join(servers),
        "client.id": "rnpstream",
        "group.id": options.group_id,  # never joined, nor committed to
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.metrics.push": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "error",
        "isolation.level": "read_committed",
        "check.crcs": True,
        "max.partition.fetch.bytes": fetch_bytes(partitions),
        "fetch.wait.max.ms": 50,
        "fetch.queue.backoff.ms": 10,
        "queued.min.messages": 10 * _POLL_RECORDS,
        "reconnect.backoff.max.ms": 2000,
        "ssl.endpoint.identification.algorithm": "https" if check_hostname else "none",
        "log_level": 0,
        **given,
    }


class ConfluentReader:
    """A `KafkaReader` on confluent-kafka. It reads committed records, and joins no group."""

    checks_layout = False

    def __init__(
        self,
        servers: Sequence[str],
        offsets: Mapping[str, int],
        options: KafkaOptions,
        reading: Reading,
    ) -> None:
        self._library = library = check_confluent(options)
        self._doing = f"reading from {','.join(servers)}"
        self._paused: set[str] = set()
        self._one_topic = len({partition_of(stream)[0] for stream in offsets}) == 1
        named = repr(reading).lower()  # any option may name a field, also within a template
        self._wants_keys, self._wants_times = "@key" in named, "@timestamp" in named
        try:
            self._consumer = library.Consumer(_configuration(servers, len(offsets), options))
        except library.KafkaException as error:
            raise UsageError(f"confluent-kafka refuses a setting: {error.args[0].str()}") from None
        self._consumer.assign(
            [library.TopicPartition(*partition_of(stream), at) for stream, at in offsets.items()]
        )

    def poll(self, timeout: float, paused: Collection[str]) -> list[tuple[str, Fetched]]:
        wanted = set(paused)
        if wanted != self._paused:
            self._consumer.resume(self._partitions(self._paused - wanted))
            self._consumer.pause(self._partitions(wanted - self._paused))
            self._paused = wanted
        # A call for each field of each message is the whole cost here, so few are asked for.
        kind, found = self._library.Message, []
        messages = self._consumer.consume(_POLL_RECORDS, timeout)
        origin = kind.partition if self._one_topic else _origin
        if any(map(kind.error, messages)):
            origin = _origin
        for _, run in groupby(messages, origin):
            records = list(run)
            topic, partition, error = _origin(records[0])
            if not error:
                found.append((stream_of(topic, partition), self._columns(records)))
            elif error == self._library.KafkaError._PARTITION_EOF:
                found.append((stream_of(topic, partition), Fetched(records[-1].offset())))
            else:
                self._raise_if_lasting(records[0].error())
        return found

    def _columns(self, records: list[Any]) -> Fetched:
        kind = self._library.Message
        first, reached = records[0].offset(), records[-1].offset() + 1
        offsets = np.arange(first, first + len(records))
        if reached - first != len(records):
            offsets = np.fromiter(map(kind.offset, records), np.int64, len(records))
        values = list(map(kind.value, records))
        keys = list(map(kind.key, records)) if self._wants_keys else None
        times = (
            np.array([record.timestamp()[1] for record in records]) if self._wants_times else None
        )
        sample = values[:: 1 + len(values) // 64]
        size = sum(map(len, filter(None, sample))) * len(values) // len(sample)
        return Fetched(reached, offsets, values, keys, times, size)

    def _partitions(self, streams: set[str]) -> list[Any]:
        return [self._library.TopicPartition(*partition_of(stream)) for stream in streams]

    def _raise_if_lasting(self, error: Any) -> None:
        if error.name() in ("_AUTO_OFFSET_RESET", "_LOG_TRUNCATION", "OFFSET_OUT_OF_RANGE"):
            raise OffsetGoneError(error.str())
        if not (error.retriable() or error.name() in _TRANSIENT):
            raise RnpstreamError(f"{self._doing} failed: {error.str()}")
        log.debug("%s: %s", self._doing, error.str())

    def close(self) -> None:
        self._consumer.close()


def _origin(message: Any) -> tuple[str, int, int]:
    error = message.error()
    return message.topic(), message.partition(), 0 if error is None else error.code()
