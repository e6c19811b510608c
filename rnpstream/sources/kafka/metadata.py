"""A thread that keeps asking the brokers which partitions there are, and where they end."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rnpstream.errors import UsageError
from rnpstream.kafka.admin import Admin
from rnpstream.kafka.clients import StoppedError
from rnpstream.kafka.failures import TRANSIENT, UnreachableBrokerError, loss_of_data
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.topics import (
    Layout,
    MissingTopicError,
    end_offsets,
    epoch_ends,
    layout_of,
    oldest_offsets,
)
from rnpstream.util.times import SECOND

log = logging.getLogger(__name__)

_STALE = 15  # seconds without an answer, after which the brokers count as gone
_NEW_TOPIC = 3  # seconds that the news of a topic may take to reach every broker


@dataclass(frozen=True, slots=True)
class TopicMetadata:
    """The layout and the offset ranges of the input topics, as one poll found them."""

    began: float  # by time.monotonic(); all below was true then or later
    layout: Layout
    oldest: dict[str, int]  # by partition
    ends: dict[str, int]  # an open transaction, and all after it, lies beyond the end
    written: dict[str, int]  # the ends with those records too
    # For a partition that was last read in an earlier leader epoch, where that epoch now ends.
    epoch_ends: dict[str, int]


class MetadataPoller:
    """Keeps the topics' metadata fresh from a thread of its own, so that callers never wait.

    It retries through an outage. An error that lasts is raised by `since`.
    """

    def __init__(
        self, servers: Sequence[str], topics: Sequence[str], options: KafkaOptions
    ) -> None:
        self._topics, self._options = topics, options
        self._brokers = f"Kafka at {','.join(servers)}"
        self._metadata: TopicMetadata | None = None
        self._awaited: str | None = self._brokers
        self._failure: Exception | None = None
        self._missing_since: float | None = None
        self._epochs: Mapping[str, int] = {}
        self._known_topics: frozenset[str] = frozenset()
        self._admin = Admin(servers, options.settings)
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="kafka-metadata", daemon=True)

    @property
    def latest(self) -> TopicMetadata | None:
        return self._metadata

    @property
    def waiting_for(self) -> str | None:
        if self._metadata and time.monotonic() - self._metadata.began > _STALE:
            return self._awaited or self._brokers
        return self._awaited

    def watch(self, topics: Sequence[str], leader_epochs: Mapping[str, int]) -> None:
        """Say which topics have been read before, and in which leader epochs."""
        self._known_topics, self._epochs = frozenset(topics), dict(leader_epochs)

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
        self._admin.close()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(1)

    def _run(self) -> None:
        period, closed = min(1.0, max(0.1, self._options.idle / SECOND / 4)), self._admin.closed
        try:
            while not closed.is_set():
                self._admin.retry(self._attempt, f"reading {', '.join(self._topics)}")
                self._wake.clear()
                closed.wait(0.05)
                self._wake.wait(0 if closed.is_set() else period)
        except StoppedError:
            pass
        except Exception as error:
            self._awaited, self._failure = self._brokers, error
        finally:
            self._admin.close()

    def _attempt(self) -> None:
        try:
            self._metadata = self._fetch()
            self._awaited = self._missing_since = None
        except MissingTopicError as error:
            self._note_missing(error.args[0])
        except UnreachableBrokerError as error:
            self._awaited = f"Kafka's {error.broker}"
            raise
        except TRANSIENT:
            self._awaited = self._brokers
            raise

    def _fetch(self) -> TopicMetadata:
        began, admin = time.monotonic(), self._admin
        layout = layout_of(admin, self._topics)
        oldest, ends = oldest_offsets(admin, layout), end_offsets(admin, layout)
        written = end_offsets(admin, layout, committed=False)
        earlier = {
            stream: epoch
            for stream, epoch in self._epochs.items()
            if stream in layout.leaders and epoch < layout.leaders[stream].epoch
        }
        return TopicMetadata(
            began, layout, oldest, ends, written, epoch_ends(admin, layout, earlier)
        )

    def _note_missing(self, topic: str) -> None:
        self._missing_since = self._missing_since or time.monotonic()
        is_lost = topic in self._known_topics and not self._options.accept_data_loss
        if time.monotonic() - self._missing_since > _NEW_TOPIC:
            if is_lost:
                raise loss_of_data(f"the topic {topic} was deleted from {self._brokers}")
            if self._options.until_end:
                raise UsageError(f"{self._brokers} has no topic {topic}")
        awaited = f"the topic {topic}, which {self._brokers} does not have"
        if awaited != self._awaited and not (self._options.until_end or is_lost):
            log.warning("waiting for %s", awaited)
        self._awaited = awaited
