"""Where each partition is read from and up to, and whether anything was lost on the way."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from rnpstream.decoding.batch import Position
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.address import partition_of
from rnpstream.kafka.options import KafkaOptions
from rnpstream.sources.kafka.metadata import TopicMetadata

log = logging.getLogger(__name__)

_NAMED = 3  # losses that a message spells out


class Offsets:
    """The next offset of each partition, and the offset at which reading must stop, if any.

    A loss of data that the metadata shows stops the run, unless `--accept-data-loss` is given.
    """

    def __init__(self, options: KafkaOptions) -> None:
        self._options = options
        self.next: dict[str, int] = {}  # by partition, also of topics that are no longer read
        self._start: dict[str, int] = {}  # where the first start began
        self._topic_ids: dict[str, str | None] = {}
        self._final: dict[str, int] | None = None  # the bound of --until-end
        self._committed: dict[str, int] | None = None  # the bound of a rereading
        self._restored = self.save()

    def save(self) -> Position:
        return {"offsets": {**self.next}, "start": {**self._start}, "topics": {**self._topic_ids}}

    def restore(self, position: Position) -> None:
        if not {"offsets", "start", "topics"} <= position.keys():
            raise UsageError("the state was made by reading files, so it can't resume from Kafka")
        self._restored = position
        self.next = dict(position["offsets"])
        self._start = dict(position["start"])
        self._topic_ids = dict(position["topics"])

    def reread(self, start: Mapping[str, int], until: Mapping[str, int]) -> None:
        """Forget what a first start would have done, since this is not one."""
        self.restore(self._restored)
        self._start = {**start, **self._start}
        self._committed, self._final = dict(until), None

    def go_on(self) -> None:
        self._committed = None

    def bound(self, stream: str) -> int | None:
        """The offset before which reading stops, if it does."""
        bounds = (self._final, self._committed)
        return min((bound.get(stream, 0) for bound in bounds if bound is not None), default=None)

    def resolve(self, metadata: TopicMetadata, reported_loss: str | None = None) -> None:
        """Give each partition an offset that exists. `reported_loss` comes from a reader."""
        seen_before = set(self._topic_ids)
        losses = self._forget_recreated(metadata)
        begun = seen_before | {partition_of(stream)[0] for stream in self._committed or ()}
        for stream, end in metadata.ends.items():
            topic, oldest = partition_of(stream)[0], metadata.oldest[stream]
            if stream in self.next:
                losses += self._check(stream, oldest, end, metadata.topic_ids[topic] is not None)
                continue
            from_end = self._options.start == "latest" and topic not in begun
            start = self._start.setdefault(stream, end if from_end else oldest)
            if start > end:
                start = self._start[stream] = oldest
            self.next[stream] = max(start, oldest)
            # Rereading makes do with what is left, but all that was never read must be there.
            unread = (self._committed or {}).get(stream, 0 if topic in self._topic_ids else oldest)
            if not unread <= end or unread < oldest:
                losses.append(_loss(stream, unread, oldest, end))
        self._report(losses or ([reported_loss] if reported_loss else []))
        self._topic_ids.update(metadata.topic_ids)
        if self._options.until_end and self._final is None:
            self._final = dict(metadata.ends)
        for bound in (self._final or {}, self._committed or {}):
            bound.update(
                {key: min(bound[key], metadata.ends[key]) for key in bound.keys() & metadata.ends}
            )

    def _forget_recreated(self, metadata: TopicMetadata) -> list[str]:
        losses = []
        for topic, topic_id in metadata.topic_ids.items():
            if topic_id and self._topic_ids.get(topic) not in (None, topic_id):
                losses.append(f"the topic {topic} was deleted and made again")
                del self._topic_ids[topic]
                for offsets in (self.next, self._start, self._committed or {}):
                    for stream in [key for key in offsets if partition_of(key)[0] == topic]:
                        del offsets[stream]
        return losses

    def _check(self, stream: str, oldest: int, end: int, same_topic: bool) -> list[str]:
        offset = self.next[stream]
        if oldest <= offset <= end:
            return []
        # A log that was only cut short holds nothing that is new to us.
        self.next[stream] = end if offset > end and same_topic else oldest
        return [_loss(stream, offset, oldest, end)]

    def _report(self, losses: list[str]) -> None:
        if not losses:
            return
        more = f"; and {len(losses) - _NAMED} more" if len(losses) > _NAMED else ""
        lost = "; ".join(losses[:_NAMED]) + more
        if not self._options.accept_data_loss:
            raise RnpstreamError(f"{lost}. To go on with what is there, pass --accept-data-loss")
        log.warning("going on after a loss of data: %s", lost)


def _loss(stream: str, offset: int, oldest: int, end: int) -> str:
    if offset < oldest:
        return f"{stream} lost offsets {offset} to {oldest - 1} before they were read"
    return f"{stream} was read to offset {offset} but ends at {end}, so it was recreated or cut"
