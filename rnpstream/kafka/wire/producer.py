"""Writing to topics by Kafka's transaction protocol. Each request is repeated until it is answered.

kafka-python's own producer is not used. When it is fenced it asks for a new *producer epoch*, and
so fences its successor in turn; and it can hang when a broker dies. Here a request is always sent
again under the same producer epoch and sequence number. The brokers therefore apply it once, and
refuse it if another producer of the same name has been initialized since.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from kafka import errors
from kafka.admin import ConfigResource, ConfigResourceType

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import TopicAddress, stream_of
from rnpstream.kafka.options import Settings
from rnpstream.kafka.wire.client import BrokerClient, Commits, Layout, Leader, by_topic
from rnpstream.kafka.wire.errors import (
    BrokerError,
    MissingTopicError,
    RefusedError,
    TooLargeError,
    TransientError,
    check,
)
from rnpstream.kafka.wire.internals import (
    DefaultRecordBatchBuilder,
    admin,
    metadata,
    murmur2,
    producer,
)

T = TypeVar("T")

Record = tuple[bytes | None, bytes | None]  # key and value

_GROUP, _TRANSACTION = 0, 1  # kinds of coordinator
_CODECS = {None: 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
_SEQUENCES = 2**31
_CHECK_PERIOD = 2.0  # seconds between the checks of a topic that is not being written to
_GRACE = 5.0  # seconds for which such a topic stays deleted, in case its owner is remaking it


class Producer:
    """A transactional producer that never changes its producer epoch unless `initialize` is called.

    A method returns once its request has taken effect, or raises RefusedError or ReplacedError.
    """

    def __init__(self, servers: Sequence[str], settings: Settings, name: str, doing: str) -> None:
        self.client = BrokerClient(servers, settings)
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

    def was_aborted(self) -> bool:
        """Say whether the coordinator's abort ended our epoch. Another producer would take two."""
        try:
            found = self._describe()
        except RefusedError:  # brokers before 3.0 can't say
            return False
        is_next = (found.producer_id, found.producer_epoch) == (self.id, self.epoch + 1)
        return is_next and found.transaction_state in ("PrepareAbort", "CompleteAbort")

    def is_forgotten(self) -> bool:
        """Say whether the brokers have dropped our name, as they do after a week without use."""
        try:
            self._describe()
        except RefusedError as refusal:
            return refusal.is_caused_by(errors.TransactionalIdNotFoundError)
        return False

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
            except TooLargeError:
                if count == 1:
                    raise
                limit = min(limit, len(batch)) // 2
                continue
            topic.note_written(partition, offset, count)
            self._sequences[topic.name, partition] = (sequence + count) % _SEQUENCES
            done += count

    def send_offsets(self, group: str, offsets: Commits) -> None:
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
            for topic in self.client.ask(request, self._coordinator(_GROUP, group)).topics:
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

    def _describe(self) -> Any:
        """Return the coordinator's record of this name: its producer id, epoch and state."""

        def attempt() -> Any:
            request = admin.DescribeTransactionsRequest(transactional_ids=[self._name])
            (found,) = self._ask_coordinator(request).transaction_states
            check(found.error_code)
            return found

        return self._retry(attempt)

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
                check(errors.MessageSizeTooLargeError.errno)
            data = topic_type.PartitionProduceData(index=partition, records=batch)
            request = producer.ProduceRequest(
                transactional_id=self._name,
                acks=-1,
                timeout_ms=int(self.client.timeout * 1000),
                topic_data=[topic_type(name=topic.name, partition_data=[data])],
                max_version=9,
            )
            (answer,) = self.client.ask(request, topic.leader(partition).node).responses
            (found,) = answer.partition_responses
            check(found.error_code, found.error_message or topic.name)
            return int(found.base_offset)

        return self._retry(attempt, topic)

    def _identity(self) -> dict[str, Any]:
        # Later versions of these requests belong to a protocol in which every commit bumps epochs.
        ids = {"producer_id": self.id, "producer_epoch": self.epoch}
        return {"transactional_id": self._name, **ids, "max_version": 3}

    def _ask_coordinator(self, request: Any) -> Any:
        return self.client.ask(request, self._coordinator(_TRANSACTION, self._name))

    def _coordinator(self, kind: int, key: str) -> int:
        if kind not in self._coordinators:
            request = metadata.FindCoordinatorRequest(key=key, key_type=kind, max_version=3)
            answer = self.client.ask(request)
            check(answer.error_code, key)
            self._coordinators[kind] = answer.node_id
        return self._coordinators[kind]

    def _retry(self, action: Callable[[], T], topic: OutputTopic | None = None) -> T:
        """Repeat an attempt. After a failure, the coordinators and leaders are looked up again."""
        failed = False

        def attempt() -> T:
            nonlocal failed
            try:
                if failed and topic:
                    topic.refresh()
                return action()
            except TransientError as error:
                # That one says only that the last transaction is still being completed.
                if not error.is_caused_by(errors.ConcurrentTransactionsError):
                    failed, self._coordinators = True, {}
                raise

        return self.client.retry(attempt, self._doing)


class ReplacedError(RnpstreamError):
    """A topic has lost what was written to it. The transaction under way is not committed."""

    def __init__(self, topic: OutputTopic, how: str) -> None:
        super().__init__(f"{topic.address} {how}")
        self.topic = topic


class OutputTopic:
    """A topic to write to. From one `open` to the next, it raises ReplacedError if it is another.

    A missing topic is created with one partition and the given configs.
    """

    def __init__(self, address: TopicAddress, settings: Settings, configs: Mapping[str, str]):
        self.address, self.name = address, address.topic
        self._configs = dict(configs)
        self._client = BrokerClient(address.servers, settings)
        self._layout = Layout({}, {})
        self._ends: dict[int, int] = {}  # the offset past the last batch written, by partition
        self._seen = self._checked = time.monotonic()

    @property
    def _partitions(self) -> int:
        return len(self._layout.leaders)

    @property
    def check_is_due(self) -> bool:
        return time.monotonic() - self._checked > _CHECK_PERIOD

    def open(self) -> None:
        """Create the topic if it is missing, and take it as it now is."""
        self._layout = self._client.retry(self._found_or_made, f"creating {self.address}")
        self._ends = {}
        self._seen = self._checked = time.monotonic()

    def leader(self, partition: int) -> Leader:
        return self._layout.leaders[stream_of(self.name, partition)]

    def by_partition(self, records: Sequence[Record]) -> Mapping[int, Sequence[Record]]:
        """Share out the records by their keys, as Kafka's own clients do."""
        if (count := self._partitions) == 1:
            return {0: records}
        shares = defaultdict(list)
        for key, value in records:
            shares[0 if key is None else (murmur2(key) & 0x7FFFFFFF) % count].append((key, value))
        return shares

    def refresh(self) -> None:
        """Try once to learn the present leaders."""
        try:
            layout = self._client.layout([self.name])
        except MissingTopicError:
            raise ReplacedError(self, "was deleted") from None
        finally:
            self._checked = time.monotonic()
        if layout.topic_ids != self._layout.topic_ids or len(layout.leaders) < self._partitions:
            raise ReplacedError(self, "was deleted and made again")
        self._layout, self._seen = layout, self._checked

    def check(self) -> None:
        """Look once whether the topic is still the same, and don't wait for a broker."""
        try:
            self.refresh()
        except TransientError:
            pass
        except RefusedError as error:
            raise error.while_doing(f"checking {self.address}") from None
        except ReplacedError:
            if time.monotonic() - self._seen > _GRACE:
                raise

    def note_written(self, partition: int, offset: int, count: int) -> None:
        """Take note of where a batch landed, which shows a log that has become shorter."""
        if offset < self._ends.get(partition, 0):
            raise ReplacedError(self, "has lost records from its end")
        self._ends[partition] = offset + count

    def restore_configs(self) -> bool:
        """Give the configs to a topic that has none of them, and say whether it is compacted.

        A broker makes such a topic by itself when a reader asks for one that is missing.
        """

        def restore(client: Any) -> bool:
            topic = ConfigResource(ConfigResourceType.TOPIC, self.name)
            found = client.describe_configs([topic], config_filter="all")["topic"][self.name]
            policy = found["cleanup.policy"]
            if "compact" in policy["value"] or policy["config_source"] == "DYNAMIC_TOPIC_CONFIG":
                return bool(policy["value"] == "compact")
            topic = ConfigResource(ConfigResourceType.TOPIC, self.name, self._configs)
            return bool(client.alter_configs([topic])["topic"][self.name] == "OK")

        try:
            return self._client.attempt(restore)
        except (BrokerError, LookupError, ValueError):  # the ACLs need not allow it
            return False

    def close(self) -> None:
        self._client.close()

    def _found_or_made(self) -> Layout:
        with suppress(MissingTopicError):
            return self._client.layout([self.name])
        wanted = {self.name: {"num_partitions": 1, "configs": self._configs}}

        def create(client: Any) -> None:
            with suppress(errors.TopicAlreadyExistsError):
                client.create_topics(wanted)

        self._client.attempt(create)
        self._client.attempt(lambda client: client.wait_for_topics([self.name], 4000))
        return self._client.layout([self.name])
