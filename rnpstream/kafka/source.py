"""All partitions of some topics, as one source.

The partitions are assigned by hand. With no group to join there is no rebalance, however slow an
epoch is, and no second process can take some of them away.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.codecs.registry import codec_for
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch, Position
from rnpstream.errors import UsageError
from rnpstream.kafka.address import parse_address, partition_of
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.partitions import Partition, Stalls
from rnpstream.kafka.positions import MetadataPoller, Positions, TopicMetadata
from rnpstream.kafka.wire.errors import OffsetGoneError, StoppedError, TransientError
from rnpstream.kafka.wire.fetcher import Fetcher
from rnpstream.sources.base import OffsetRange
from rnpstream.sources.inputs import InputSpec, check_times, is_live, stored_name, unread
from rnpstream.util.times import SECOND

TURN = 2500  # records; no partition gets further than this ahead of the slowest
BUFFER = 64 * 2**20  # bytes of fetched records, shared among the partitions
MAX_HOLD_BACK = 5.0  # seconds for which a partition that can't be fetched holds back the others
_STEP = 0.05  # seconds between looks at the stop event


class _Decoding(NamedTuple):
    """What turns the records of one input's topics into events."""

    decoder: Decoder
    codec: Codec


class KafkaSource:
    """A `Partitioned` source that reads the committed records of all partitions of some topics.

    Partitions take turns, the slowest in event time first, so that none runs far ahead of the
    watermark. While the brokers are down, or the codec waits for a schema, it gives no records and
    loses none.

    All topics share one decoder, unless `inputs` give each its own reading options.
    """

    progress = None  # a topic has no fixed size; see `lag`

    def __init__(
        self,
        urls: Sequence[str],
        reading: Reading,
        options: KafkaOptions,
        stop: threading.Event,
        needs_time: str | None = None,
        inputs: Sequence[InputSpec] = (),
    ) -> None:
        addresses = [parse_address(url) for url in urls]
        if len({frozenset(address.servers) for address in addresses}) > 1:
            raise UsageError("all input topics must be on one cluster: give the same brokers")
        self._inputs = inputs or [InputSpec(tuple(urls), reading)]
        sign_in = options.settings.for_registry
        self._decodings = {
            each.name: _Decoding(
                Decoder(each.reading, needs_time),
                codec_for(replace(each.reading, schema_registry_settings=sign_in)),
            )
            for each in self._inputs
        }
        for each in self._decodings.values():
            each.decoder.inputs.several = len(inputs) > 1
        self._names = {each.topic: each.name for each in inputs}
        self._unlisted: dict[str, Position] = {}  # of the inputs that only earlier runs had
        self._history: Position | None = None  # what is kept of files that were read first
        self._codec_waits_for: str | None = None
        self.servers = addresses[0].servers
        self.topics = tuple(dict.fromkeys(address.topic for address in addresses))
        self._options, self._stop = options, stop
        self._positions = Positions(options)
        self._poller = MetadataPoller(self.servers, self.topics, options)
        self._partitions: dict[str, Partition] = {}
        self._paused: set[str] = set()
        self._fetcher: Fetcher | None = None
        self._stalls = Stalls()
        self._detached = 0.0
        self._reported_loss: str | None = None
        self._replay: OffsetRange | None = None
        self._is_placed = False  # whether a range or a record has fixed where the streams begin

    @property
    def live(self) -> bool:
        return not self._options.until_end

    @property
    def partitioned(self) -> KafkaSource:
        return self

    @property
    def decoders(self) -> list[Decoder]:
        return [each.decoder for each in self._decodings.values()]

    @property
    def in_history(self) -> bool:
        return False

    @property
    def waiting_for(self) -> str | None:
        """The broker, topic or schema that is missing, if one is. Any thread may ask."""
        return self._poller.waiting_for or self._codec_waits_for

    def seek(self, position: Position) -> None:
        self._positions.restore(position)
        if not is_live(position):
            raise UsageError(
                "the state has read only a part of its history. Give the files again, or start "
                "with a new --state folder"
            )
        self._history = position.get("history")
        stored = position.get("inputs", {"": position})
        for each in self._inputs:
            if (name := stored_name(each, self._inputs, position)) is not None:
                self._decodings[each.name].decoder.restore(stored[name]["decoder"])
        unlisted = position.get("inputs", {}).keys() - self._decodings.keys()
        self._unlisted = {name: unread(stored[name]) for name in sorted(unlisted)}
        self._await_metadata()

    def open(self) -> None:
        """Wait for the brokers, so that `position` has every partition."""
        while not self._attach():
            if self._stop.wait(_STEP):
                raise StoppedError("stopped while waiting for Kafka")

    def read(
        self, limit: int, timeout: float, replay: OffsetRange | None = None
    ) -> list[DecodedBatch] | None:
        """Return at most `limit` records, or None at the end of `replay` or of `--until-end`.

        With a limit of 0 it only sets or lifts the range, which `position` and `idle` then show.
        """
        if replay != self._replay:
            self._set_range(replay)
        if not limit:
            return []
        deadline, late = time.monotonic() + timeout, False
        while True:
            metadata = self._attach()
            if metadata and all(map(self._is_at_bound, self._partitions.values())):
                return None
            batches = self._hand_out(limit, metadata) if metadata else []
            if metadata:
                self._stalls.update(filter(self._is_starved, self._partitions.values()), metadata)
            if batches or late or self._stop.is_set():
                return batches
            step = min(_STEP, max(0, deadline - time.monotonic()))
            if metadata:
                self._fetch(step, metadata)
            else:
                self._stop.wait(step)
            late = time.monotonic() >= deadline

    def position(self) -> Position:
        self._note_offsets()
        own = {name: {"decoder": each.decoder.save()} for name, each in self._decodings.items()}
        history = {} if self._history is None else {"history": self._history}
        return self._positions.save() | own.get("", {"inputs": self._unlisted | own}) | history

    def lag(self) -> dict[str, int]:
        """Count for each partition the offsets not yet handed out. Any thread may ask."""
        ends = metadata.written if (metadata := self._poller.latest) else {}
        return {key: max(0, ends.get(key, 0) - p.offset) for key, p in self._partitions.items()}

    def stalled(self) -> dict[str, float]:
        """Say for each partition how many seconds it has been stalled. Any thread may ask."""
        return {stream: self._stalls.seconds(stream) for stream in self._partitions}

    def idle(self) -> dict[str, bool]:
        """Say for each partition whether the watermark need not wait for it."""
        return {stream: self._is_idle(partition) for stream, partition in self._partitions.items()}

    def close(self) -> None:
        self._detach()
        self._poller.close()

    def _set_range(self, replay: OffsetRange | None) -> None:
        """Move the end of the replay. If possible, keep the connections and what was fetched."""
        self._replay = replay and OffsetRange(dict(replay.start), dict(replay.until))
        if replay and not self._is_placed:
            self._detach()
            self._positions.rewind(replay.start)
            self._is_placed = True
        self._positions.end_at(replay.until if replay else None)
        if replay and not (self._fetcher and replay.until.keys() <= self._partitions.keys()):
            self._detach()  # metadata from before these offsets would make them look lost

    def _is_at_bound(self, partition: Partition) -> bool:
        bound = self._positions.bound(partition.stream)
        return bound is not None and partition.offset >= bound

    def _is_starved(self, partition: Partition) -> bool:
        return not partition.size and not self._is_at_bound(partition)

    def _is_idle(self, partition: Partition) -> bool:
        metadata = self._poller.latest
        if metadata is None or self._positions.bound(partition.stream) is not None:
            return self._is_at_bound(partition)
        # The metadata's time, not the present: nobody knows what a broker that is down holds.
        quiet = metadata.began - partition.last_event >= self._options.idle / SECOND
        return quiet and not _is_behind(partition, metadata)

    def _queue(self, metadata: TopicMetadata) -> list[Partition]:
        """Return the partitions that have records for us, the slowest in event time first."""
        queue = [
            partition
            for partition in self._partitions.values()
            if not self._is_at_bound(partition)
            and (
                partition.size
                or (_is_behind(partition, metadata) and partition.waited < MAX_HOLD_BACK)
            )
        ]
        return sorted(queue, key=lambda partition: (partition.time, partition.last_turn))

    def _hand_out(self, limit: int, metadata: TopicMetadata) -> list[DecodedBatch]:
        """Give each partition a turn, until one would overtake a slower one that has more."""
        batches, slowest = [], math.inf
        for partition in self._queue(metadata):
            if partition.time > slowest:
                break
            records = partition.peek(min(limit, TURN), self._positions.bound(partition.stream))
            if not records:
                break
            topic = partition_of(partition.stream)[0]
            decoder, codec = self._decodings[self._names.get(topic, "")]
            self._codec_waits_for = codec.prepare(records.value_list)
            if self._codec_waits_for:
                break
            batches.append(partition.take(records, decoder, codec))
            self._check_times()
            limit, self._is_placed = limit - len(records), True
            if _is_behind(partition, metadata):
                slowest = min(slowest, partition.time)
        return batches

    def _check_times(self) -> None:
        timed = {name: saved["decoder"]["timed"] for name, saved in self._unlisted.items()}
        timed |= self._history["timed"] if self._history else {}
        check_times(timed | {str(i): self._decodings[i.name].decoder.timed for i in self._inputs})

    def _fetch(self, timeout: float, metadata: TopicMetadata) -> None:
        assert self._fetcher is not None
        share = BUFFER / len(self._partitions)
        self._paused = {
            stream
            for stream, partition in self._partitions.items()
            if partition.size > (share / 4 if stream in self._paused else share)
        }
        began = time.monotonic()
        try:
            arrived = self._fetcher.poll(timeout, self._paused)
        except TransientError as error:
            if isinstance(error, OffsetGoneError):
                lost = error.stream
                self._reported_loss = f"a partition no longer has what was being read ({lost})"
            self._detach()
            return
        for partition in self._partitions.values():
            if not partition.size and _is_behind(partition, metadata):
                partition.waited += time.monotonic() - began
        for stream, fetched in arrived:
            self._partitions[stream].add(fetched)

    def _attach(self) -> TopicMetadata | None:
        """Return the latest metadata, once a fetcher is on all partitions that it lists."""
        metadata = self._poller.since(self._detached)
        if metadata and self._fetcher and metadata.layout != self._fetcher.layout:
            self._detach()
            return None
        if metadata and self._fetcher is None:
            self._positions.resolve(metadata, self._reported_loss)
            self._reported_loss = None
            offsets = {stream: self._positions.next[stream] for stream in metadata.ends}
            self._partitions = {stream: Partition(stream, at) for stream, at in offsets.items()}
            try:
                self._fetcher = Fetcher(
                    self.servers, metadata.layout, offsets, self._options.settings, self._stop
                )
            except (StoppedError, TransientError):
                self._await_metadata()
                return None
            self._poller.watch(list(self._positions.topic_ids), self._positions.leader_epochs)
        return metadata

    def _detach(self) -> None:
        """Drop the fetcher. The next one begins where this one was, after fresh metadata."""
        self._note_offsets()
        if self._fetcher is not None:
            self._fetcher.close()
        self._fetcher = None
        self._await_metadata()

    def _await_metadata(self) -> None:
        """Have the offsets checked against metadata that is newer than this moment."""
        self._poller.watch(list(self._positions.topic_ids), self._positions.leader_epochs)
        self._detached = time.monotonic()

    def _note_offsets(self) -> None:
        if self._fetcher is not None:
            self._positions.next.update({key: p.offset for key, p in self._partitions.items()})


def _is_behind(partition: Partition, metadata: TopicMetadata) -> bool:
    return partition.size > 0 or partition.offset < metadata.ends.get(partition.stream, 0)
