"""A thread that keeps asking the brokers which partitions there are, and where they end."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.protocol.consumer import OffsetSpec

from rnpstream.errors import UsageError
from rnpstream.kafka.address import stream_of
from rnpstream.kafka.clients import StoppedError, connect, retrying
from rnpstream.kafka.failures import TRANSIENT
from rnpstream.kafka.options import KafkaOptions
from rnpstream.util.times import SECOND

log = logging.getLogger(__name__)

_STALE = 15  # seconds without an answer, after which the brokers count as gone
_NEW_TOPIC = 3  # seconds that the news of a topic may take to reach every broker


@dataclass(frozen=True, slots=True)
class TopicMetadata:
    """The ids, partitions and offset ranges of the input topics, as one poll found them."""

    began: float  # by time.monotonic(); all below was true then or later
    topic_ids: dict[str, str | None]  # a recreated topic has another; old brokers give none
    oldest: dict[str, int]  # by partition
    ends: dict[str, int]  # an open transaction, and all after it, lies beyond the end

    def has_layout_of(self, other: TopicMetadata) -> bool:
        return self.topic_ids == other.topic_ids and self.ends.keys() == other.ends.keys()


class MetadataPoller:
    """Keeps the topics' metadata fresh from a thread of its own, so that callers never wait.

    It retries through an outage. An error that lasts is raised by `since`.
    """

    def __init__(
        self, servers: Sequence[str], topics: Sequence[str], options: KafkaOptions
    ) -> None:
        self._servers, self._topics, self._options = servers, topics, options
        self._brokers = f"Kafka at {','.join(servers)}"
        self._metadata: TopicMetadata | None = None
        self._awaited: str | None = self._brokers
        self._failure: Exception | None = None
        self._missing_since: float | None = None
        self._admin: Any = None
        self._closing, self._wake = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="kafka-metadata", daemon=True)

    @property
    def latest(self) -> TopicMetadata | None:
        return self._metadata

    @property
    def waiting_for(self) -> str | None:
        if self._metadata and time.monotonic() - self._metadata.began > _STALE:
            return self._awaited or self._brokers
        return self._awaited

    def since(self, moment: float) -> TopicMetadata | None:
        """The latest metadata, if it began after `moment`. Otherwise it is fetched soon."""
        if self._failure:
            raise self._failure
        if self._metadata and self._metadata.began >= moment:
            return self._metadata
        if self._thread.ident is None:
            self._thread.start()
        self._wake.set()
        return None

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(1)

    def _run(self) -> None:
        period = min(1.0, max(0.1, self._options.idle / SECOND / 4))
        try:
            while not self._closing.is_set():
                retrying(self._attempt, self._closing, f"reading from {self._brokers}")
                self._wake.clear()
                self._closing.wait(0.05)
                self._wake.wait(0 if self._closing.is_set() else period)
        except StoppedError:
            pass
        except Exception as error:
            self._awaited, self._failure = self._brokers, error
        finally:
            self._disconnect()

    def _attempt(self) -> None:
        try:
            if self._admin is None:
                settings = self._options.settings
                self._admin = connect(KafkaAdminClient, self._servers, settings, self._closing)
            self._fetch()
        except TRANSIENT:
            self._awaited = self._brokers
            self._disconnect()  # only a new client tells why it can't connect
            raise

    def _fetch(self) -> None:
        began = time.monotonic()
        topics = self._admin.describe_topics(self._topics)
        for topic in topics:
            error = errors.for_code(topic["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                self._note_missing(topic["name"])
                return
            if error is not errors.NoError:
                raise error(topic["name"])
        leaders = {
            TopicPartition(topic["name"], partition["partition_index"]): partition["leader_id"]
            for topic in topics
            for partition in topic["partitions"]
        }
        partitions = sorted(leaders)
        if offline := [partition for partition in partitions if leaders[partition] < 0]:
            raise errors.LeaderNotAvailableError(f"{stream_of(*offline[0])} has no leader")
        oldest = self._offsets(partitions, OffsetSpec.EARLIEST)
        ends = self._offsets(partitions, OffsetSpec.LATEST)
        topic_ids = {topic["name"]: topic.get("topic_id") for topic in topics}
        self._metadata = TopicMetadata(began, topic_ids, oldest, ends)
        self._awaited = self._missing_since = None

    def _offsets(self, partitions: list[Any], which: Any) -> dict[str, int]:
        found = self._admin.list_partition_offsets(
            dict.fromkeys(partitions, which), "read_committed"
        )
        return {stream_of(*partition): found[partition].offset for partition in partitions}

    def _note_missing(self, topic: str) -> None:
        self._missing_since = self._missing_since or time.monotonic()
        awaited = f"the topic {topic}, which {self._brokers} does not have"
        if self._options.until_end and time.monotonic() - self._missing_since > _NEW_TOPIC:
            raise UsageError(f"{self._brokers} has no topic {topic}")
        if awaited != self._awaited and not self._options.until_end:
            log.warning("waiting for %s", awaited)
        self._awaited = awaited

    def _disconnect(self) -> None:
        if self._admin is not None:
            self._admin.close()
            self._admin = None
