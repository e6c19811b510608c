"""Where each partition is read from and up to, and whether anything was lost on the way.

`MetadataPoller` keeps asking the brokers which offsets exist. `Positions` holds the source's own
offsets, and checks them against the answer.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rnpstream.decoding.result import Position
from rnpstream.errors import UsageError
from rnpstream.kafka.address import partition_of
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.wire.client import BrokerClient, Layout
from rnpstream.kafka.wire.errors import (
    MissingTopicError,
    StoppedError,
    TransientError,
    loss_of_data,
)
from rnpstream.util.text import counted
from rnpstream.util.times import SECOND

log = logging.getLogger(__name__)

_STALE = 15  # seconds without an answer, after which the brokers count as gone
_NEW_TOPIC = 3  # seconds that the news of a topic may take to reach every broker
_NAMED = 3  # losses that a message spells out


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
        self._client = BrokerClient(servers, options.settings)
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
        """Return the latest metadata, if it began after `moment`. Otherwise it is fetched soon."""
        if self._failure:
            raise self._failure
        if self._metadata and self._metadata.began >= moment:
            return self._metadata
        if self._thread.ident is None:
            self._thread.start()
        self._wake.set()
        return None

    def close(self) -> None:
        self._client.close()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(1)

    def _run(self) -> None:
        period, closed = min(1.0, max(0.1, self._options.idle / SECOND / 4)), self._client.closed
        try:
            while not closed.is_set():
                self._client.retry(self._attempt, f"reading {', '.join(self._topics)}")
                self._wake.clear()
                closed.wait(0.05)
                self._wake.wait(0 if closed.is_set() else period)
        except StoppedError:
            pass
        except Exception as error:
            self._awaited, self._failure = self._brokers, error
        finally:
            self._client.close()

    def _attempt(self) -> None:
        try:
            self._metadata = self._fetch()
            self._awaited = self._missing_since = None
        except MissingTopicError as error:
            self._note_missing(error.topic)
        except TransientError as error:
            self._awaited = f"Kafka's {error.unreachable}" if error.unreachable else self._brokers
            raise

    def _fetch(self) -> TopicMetadata:
        began, client = time.monotonic(), self._client
        layout = client.layout(self._topics)
        oldest, ends = client.oldest_offsets(layout), client.end_offsets(layout)
        written = client.end_offsets(layout, committed=False)
        earlier = {
            stream: epoch
            for stream, epoch in self._epochs.items()
            if stream in layout.leaders and epoch < layout.leaders[stream].epoch
        }
        return TopicMetadata(
            began, layout, oldest, ends, written, client.epoch_ends(layout, earlier)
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


class Positions:
    """The next offset of each partition, and the offset at which reading must stop, if any.

    A loss of data that the metadata shows stops the run, unless `--accept-data-loss` is given.
    """

    def __init__(self, options: KafkaOptions) -> None:
        self._options = options
        self.next: dict[str, int] = {}  # by partition, also of topics that are no longer read
        self._start: dict[str, int] = {}  # where the first start began
        self.topic_ids: dict[str, str | None] = {}
        self.leader_epochs: dict[str, int] = {}  # in which each partition had all that was read
        self._final: dict[str, int] | None = None  # the bound of --until-end
        self._replay_ends: dict[str, int] | None = None  # the bound of a replay
        self._restored = self.save()

    def save(self) -> Position:
        return {
            "offsets": {**self.next},
            "start": {**self._start},
            "topics": {**self.topic_ids},
            "leader_epochs": {**self.leader_epochs},
        }

    def restore(self, position: Position) -> None:
        if not {"offsets", "start"} <= position.keys():
            raise UsageError("the state was made by reading files, so it can't resume from Kafka")
        self._restored = position
        self.next = dict(position["offsets"])
        self._start = dict(position["start"])
        self.topic_ids = dict(position.get("topics", {}))
        self.leader_epochs = dict(position.get("leader_epochs", {}))  # older states have none

    def rewind(self, start: Mapping[str, int]) -> None:
        """Forget what a first start would have done: an earlier one began at `start`."""
        self.restore(self._restored)
        self._start = {**start, **self._start}
        self._final = None

    def end_at(self, until: Mapping[str, int] | None) -> None:
        """Set the end of a replay, or lift it."""
        self._replay_ends = None if until is None else dict(until)

    def bound(self, stream: str) -> int | None:
        """Return the offset before which reading stops, if it does."""
        bounds = (self._final, self._replay_ends)
        return min((bound.get(stream, 0) for bound in bounds if bound is not None), default=None)

    def resolve(self, metadata: TopicMetadata, reported_loss: str | None = None) -> None:
        """Give each partition an offset that exists. `reported_loss` comes from a fetch."""
        seen_before = set(self.topic_ids)
        losses = self._forget_recreated(metadata)
        begun = seen_before | {partition_of(stream)[0] for stream in self._replay_ends or ()}
        for stream, end in metadata.ends.items():
            topic, oldest = partition_of(stream)[0], metadata.oldest[stream]
            if stream in self.next:
                losses += self._check(stream, metadata)
                continue
            from_end = self._options.start == "latest" and topic not in begun
            start = self._start.setdefault(stream, end if from_end else oldest)
            if start > end:
                start = self._start[stream] = oldest
            self.next[stream] = max(start, oldest)
            # A replay makes do with what is left, but all that was never read must be there.
            unread = (self._replay_ends or {}).get(stream, 0 if topic in self.topic_ids else oldest)
            if not oldest <= unread <= metadata.written[stream]:
                losses.append(_loss(stream, unread, oldest, end))
        self._report(losses or ([reported_loss] if reported_loss else []))
        self.topic_ids.update(metadata.layout.topic_ids)
        leaders = metadata.layout.leaders
        self.leader_epochs.update({key: at.epoch for key, at in leaders.items() if at.epoch >= 0})
        if self._options.until_end and self._final is None:
            self._final = dict(metadata.ends)
            for stream, end in metadata.ends.items():
                if (held := metadata.written[stream] - end) > 0:
                    log.warning(
                        "%s has an open transaction at offset %d, so --until-end leaves the %s "
                        "from there on.",
                        *(stream, end, counted(held, "record")),
                    )
        for bound in (self._final or {}, self._replay_ends or {}):
            bound.update(
                {key: min(bound[key], metadata.ends[key]) for key in bound.keys() & metadata.ends}
            )

    def _forget_recreated(self, metadata: TopicMetadata) -> list[str]:
        losses = []
        for topic, topic_id in metadata.layout.topic_ids.items():
            if topic_id and self.topic_ids.get(topic) not in (None, topic_id):
                losses.append(f"the topic {topic} was deleted and made again")
                del self.topic_ids[topic]
                for offsets in (
                    self.next,
                    self._start,
                    self.leader_epochs,
                    self._replay_ends or {},
                ):
                    for stream in [key for key in offsets if partition_of(key)[0] == topic]:
                        del offsets[stream]
        return losses

    def _check(self, stream: str, metadata: TopicMetadata) -> list[str]:
        offset, oldest, end = self.next[stream], metadata.oldest[stream], metadata.written[stream]
        cut = metadata.epoch_ends.get(stream, offset) if stream in self.leader_epochs else offset
        if cut < offset <= end and oldest <= offset:
            self.next[stream] = max(cut, oldest)
            return [
                f"{stream} was cut back to offset {cut} after it was read to {offset}, "
                "and has other records there now"
            ]
        if 0 <= metadata.layout.leaders[stream].epoch < self.leader_epochs.get(stream, -1):
            self.next[stream] = min(max(offset, oldest), end)
            return [f"{stream} is an older copy of the log that was read to offset {offset}"]
        if oldest <= offset <= end:
            return []
        # What a log had before it was cut short is not new to us.
        same_topic = metadata.layout.topic_ids[partition_of(stream)[0]] is not None
        self.next[stream] = max(min(cut, end), oldest) if offset > end and same_topic else oldest
        return [_loss(stream, offset, oldest, end)]

    def _report(self, losses: list[str]) -> None:
        if not losses:
            return
        more = f"; and {len(losses) - _NAMED} more" if len(losses) > _NAMED else ""
        lost = "; ".join(losses[:_NAMED]) + more
        if not self._options.accept_data_loss:
            raise loss_of_data(lost)
        log.warning("going on after a loss of data: %s", lost)


def _loss(stream: str, offset: int, oldest: int, end: int) -> str:
    if offset < oldest:
        return f"{stream} lost offsets {offset} to {oldest - 1} before they were read"
    return f"{stream} was read to offset {offset} but ends at {end}, so it was recreated or cut"
