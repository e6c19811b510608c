"""Where each partition is read from and up to, and whether anything was lost on the way."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from rnpstream.decoding.batch import Position
from rnpstream.errors import UsageError
from rnpstream.kafka.address import partition_of
from rnpstream.kafka.failures import loss_of_data
from rnpstream.kafka.options import KafkaOptions
from rnpstream.sources.kafka.metadata import TopicMetadata
from rnpstream.util.text import counted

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
        self.topic_ids: dict[str, str | None] = {}
        self.leader_epochs: dict[str, int] = {}  # in which each partition had all that was read
        self._final: dict[str, int] | None = None  # the bound of --until-end
        self._committed: dict[str, int] | None = None  # the bound of a rereading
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
        self._committed = None if until is None else dict(until)

    def bound(self, stream: str) -> int | None:
        """The offset before which reading stops, if it does."""
        bounds = (self._final, self._committed)
        return min((bound.get(stream, 0) for bound in bounds if bound is not None), default=None)

    def resolve(self, metadata: TopicMetadata, reported_loss: str | None = None) -> None:
        """Give each partition an offset that exists. `reported_loss` comes from a reader."""
        seen_before = set(self.topic_ids)
        losses = self._forget_recreated(metadata)
        begun = seen_before | {partition_of(stream)[0] for stream in self._committed or ()}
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
            # Rereading makes do with what is left, but all that was never read must be there.
            unread = (self._committed or {}).get(stream, 0 if topic in self.topic_ids else oldest)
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
        for bound in (self._final or {}, self._committed or {}):
            bound.update(
                {key: min(bound[key], metadata.ends[key]) for key in bound.keys() & metadata.ends}
            )

    def _forget_recreated(self, metadata: TopicMetadata) -> list[str]:
        losses = []
        for topic, topic_id in metadata.layout.topic_ids.items():
            if topic_id and self.topic_ids.get(topic) not in (None, topic_id):
                losses.append(f"the topic {topic} was deleted and made again")
                del self.topic_ids[topic]
                for offsets in (self.next, self._start, self.leader_epochs, self._committed or {}):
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
