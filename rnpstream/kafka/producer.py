"""The requests of Kafka's transaction protocol, each repeated until the brokers have answered it.

kafka-python's own producer is not used. When it is fenced it asks for a new *producer epoch*, and
so fences its successor in turn; and it can hang when a broker dies. Here a request is always sent
again under the same producer epoch and sequence number. The brokers therefore apply it once, and
refuse it if another producer of the same name has been initialized since.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from kafka import errors

from rnpstream.kafka.admin import Admin, Offsets
from rnpstream.kafka.failures import TRANSIENT, check
from rnpstream.kafka.internals import DefaultRecordBatchBuilder, admin, metadata, producer
from rnpstream.kafka.output_topic import OutputTopic
from rnpstream.kafka.settings import Settings
from rnpstream.kafka.topics import by_topic

Record = tuple[bytes | None, bytes | None]  # key and value

_GROUP, _TRANSACTION = 0, 1  # kinds of coordinator
_CODECS = {None: 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
_SEQUENCES = 2**31


class RefusedError(Exception):
    """The brokers have refused a request for good. `cause` is the library's error."""

    def __init__(self, cause: Exception) -> None:
        self.cause = cause


class Producer:
    """A transactional producer that never changes its producer epoch unless `initialize` is called.

    A method returns once its request has taken effect, or raises RefusedError or ReplacedError.
    """

    def __init__(self, servers: Sequence[str], settings: Settings, name: str, doing: str) -> None:
        self.admin = Admin(servers, settings)
        self.id = self.epoch = -1
        self.timeout_ms: int = settings.values.get("transaction_timeout_ms", 300_000)
        self._name, self._doing = name, doing
        self._codec = _CODECS[settings.values.get("compression_type")]
        self._largest: int = settings.values.get("max_request_size", 2**20)
        self._batch_bytes = min(settings.values.get("batch_size", 2**18), self._largest)
        self._coordinators: dict[int, int] = {}
        self._sequences: dict[tuple[str, int], int] = {}

    def initialize(self, before_attempt: Callable[[], None]) -> None:
        """Take the next producer epoch. That fences all earlier ones, and aborts their work."""

        def attempt() -> None:
            before_attempt()
            request = producer.InitProducerIdRequest(
                transactional_id=self._name, transaction_timeout_ms=self.timeout_ms, max_version=4
            )
            answer = self._ask_coordinator(request)
            check(answer.error_code)
            self.id, self.epoch, self._sequences = answer.producer_id, answer.producer_epoch, {}

        self._retry(attempt)

    def describe(self) -> Any:
        """The coordinator's record of this name: its producer id and epoch, and its state."""

        def attempt() -> Any:
            request = admin.DescribeTransactionsRequest(transactional_ids=[self._name])
            (found,) = self._ask_coordinator(request).transaction_states
            check(found.error_code)
            return found

        return self._retry(attempt)

    def add(self, topic: OutputTopic, partitions: Iterable[int]) -> None:
        """Make the partitions part of the transaction, which begins with the first such call."""
        kind = producer.AddPartitionsToTxnRequest

        def attempt() -> None:
            request = kind(
                v3_and_below_transactional_id=self._name,
                v3_and_below_producer_id=self.id,
                v3_and_below_producer_epoch=self.epoch,
                v3_and_below_topics=[
                    kind.AddPartitionsToTxnTopic(name=topic.name, partitions=list(partitions))
                ],
                max_version=3,
            )
            ((_, results),) = self._ask_coordinator(request).results_by_topic_v3_and_below
            for _, code in results:
                if code != errors.OperationNotAttemptedError.errno:  # another has the cause
                    check(code, topic.name)

        self._retry(attempt, topic)

    def send(self, topic: OutputTopic, partition: int, records: Sequence[Record]) -> None:
        done, limit = 0, self._batch_bytes
        while done < len(records):
            sequence = self._sequences.get((topic.name, partition), 0)
            batch, count = self._batch(records, done, sequence, limit)
            try:
                offset = self._append(topic, partition, batch)
            except RefusedError as refusal:
                if count == 1 or not is_too_large(refusal.cause):
                    raise
                limit = min(limit, len(batch)) // 2
                continue
            topic.note_written(partition, offset, count)
            self._sequences[topic.name, partition] = (sequence + count) % _SEQUENCES
            done += count

    def send_offsets(self, group: str, offsets: Offsets) -> None:
        topic_type = producer.TxnOffsetCommitRequest.TxnOffsetCommitRequestTopic

        def entry(stream: str, partition: int) -> Any:
            offset, note = offsets[stream]
            return topic_type.TxnOffsetCommitRequestPartition(
                partition_index=partition, committed_offset=offset, committed_metadata=note
            )

        def add() -> None:
            request = producer.AddOffsetsToTxnRequest(**self._identity(), group_id=group)
            check(self._ask_coordinator(request).error_code, f"group {group}")

        def commit() -> None:
            topics = [topic_type(name=t, partitions=p) for t, p in by_topic(offsets, entry).items()]
            request = producer.TxnOffsetCommitRequest(
                **self._identity(), group_id=group, topics=topics
            )
            for topic in self.admin.ask(request, self._coordinator(_GROUP, group)).topics:
                for found in topic.partitions:
                    # A deleted input has no offsets. The source is the one to report it.
                    if found.error_code != errors.UnknownTopicOrPartitionError.errno:
                        check(found.error_code, f"group {group}")

        self._retry(add)
        self._retry(commit)

    def confirm(self, topic: OutputTopic) -> None:
        """Raise ReplacedError unless the topic is still the one that was opened."""
        self._retry(topic.refresh)

    def end(self, commit: bool) -> None:
        def attempt() -> None:
            request = producer.EndTxnRequest(**self._identity(), committed=commit)
            check(self._ask_coordinator(request).error_code)

        self._retry(attempt)

    def _batch(
        self, records: Sequence[Record], start: int, sequence: int, limit: int
    ) -> tuple[bytes, int]:
        """Encode as many records as fit in `limit` bytes, and at least one. Also say how many."""
        builder = DefaultRecordBatchBuilder(
            2, self._codec, True, self.id, self.epoch, sequence, limit
        )
        count, now = 0, int(time.time() * 1000)
        while start + count < len(records) and builder.append(
            count, now, *records[start + count], []
        ):
            count += 1
        return bytes(builder.build()), count

    def _append(self, topic: OutputTopic, partition: int, batch: bytes) -> int:
        """Write a batch, and return its offset."""
        topic_type = producer.ProduceRequest.TopicProduceData

        def attempt() -> int:
            if len(batch) > self._largest:
                raise errors.MessageSizeTooLargeError
            data = topic_type.PartitionProduceData(index=partition, records=batch)
            request = producer.ProduceRequest(
                transactional_id=self._name,
                acks=-1,
                timeout_ms=int(self.admin.timeout * 1000),
                topic_data=[topic_type(name=topic.name, partition_data=[data])],
                max_version=9,
            )
            (answer,) = self.admin.ask(request, topic.leader(partition).node).responses
            (found,) = answer.partition_responses
            check(found.error_code, found.error_message or topic.name)
            return int(found.base_offset)

        offset: int = self._retry(attempt, topic)
        return offset

    def _identity(self) -> dict[str, Any]:
        # Later versions of these requests belong to a protocol in which every commit bumps epochs.
        ids = {"producer_id": self.id, "producer_epoch": self.epoch}
        return {"transactional_id": self._name, **ids, "max_version": 3}

    def _ask_coordinator(self, request: Any) -> Any:
        return self.admin.ask(request, self._coordinator(_TRANSACTION, self._name))

    def _coordinator(self, kind: int, key: str) -> int:
        if kind not in self._coordinators:
            request = metadata.FindCoordinatorRequest(key=key, key_type=kind, max_version=3)
            answer = self.admin.ask(request)
            check(answer.error_code, key)
            self._coordinators[kind] = answer.node_id
        return self._coordinators[kind]

    def _retry(self, action: Callable[[], Any], topic: OutputTopic | None = None) -> Any:
        """Repeat an attempt. After a failure, the coordinators and leaders are looked up again."""
        failed = False

        def attempt() -> Any:
            nonlocal failed
            try:
                if failed and topic:
                    topic.refresh()
                return action()
            except errors.ConcurrentTransactionsError:  # the last one is still being completed
                raise
            except TRANSIENT:
                failed, self._coordinators = True, {}
                raise
            except errors.KafkaError as error:
                raise RefusedError(error) from None

        return self.admin.retry(attempt, self._doing)


def is_too_large(error: Exception) -> bool:
    return isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError)
