"""Writing records in one transaction, once, and only while no other daemon has taken over."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from kafka import errors

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.admin import group_in_use
from rnpstream.kafka.failures import explained
from rnpstream.kafka.group import Group
from rnpstream.kafka.internals import murmur2
from rnpstream.kafka.output_topic import OutputTopic, ReplacedError
from rnpstream.kafka.producer import Producer, Record, RefusedError, is_too_large
from rnpstream.kafka.settings import Settings

log = logging.getLogger(__name__)

_ATTEMPTS = 3  # at a transaction that the brokers keep aborting
_LAST_EPOCH = 2**15 - 3  # around here, a producer is given a new id and starts again from 0

_FENCED = (errors.ProducerFencedError, errors.InvalidProducerEpochError)
# After one of these, the transaction is certainly not committed.
_ABORTED = (
    *_FENCED,
    errors.InvalidProducerIdMappingError,
    errors.InvalidTxnStateError,
    errors.OutOfOrderSequenceNumberError,
    errors.TransactionAbortableError,
    errors.UnknownProducerIdError,
)


class Writer:
    """Writes to the topics of one cluster. Each `write` is committed whole and once, or raises.

    Opening one fences any other writer of the same name, and aborts what that had left open. A
    writer goes on after a failure only if its producer epochs show that no other has been opened.
    """

    def __init__(
        self, address: TopicAddress, settings: Settings, name: str, group: Group | None
    ) -> None:
        self._address, self._group = address, group
        self._doing = f"writing to {address}"
        self._producer = Producer(address.servers, settings, name, self._doing)
        self._carries_offsets = False

    def cluster(self) -> str:
        return self._producer.admin.cluster(self._doing)

    def open(self, with_offsets: bool) -> None:
        """With `with_offsets`, each write commits the group's too, if they are on this cluster."""
        if with_offsets and self._group:
            self._carries_offsets = self.cluster() == self._group.cluster
        with self._explaining():
            self._producer.initialize(self._confirm_lease)

    def write(self, records: Mapping[OutputTopic, Sequence[Record]]) -> None:
        """Commit the records of each topic. Those without a key go to its first partition."""
        with self._explaining():
            for attempt in range(1, _ATTEMPTS + 1):
                began = time.monotonic()
                try:
                    self._transact(records)
                    return
                except ReplacedError:
                    self._start_again(began)
                    raise
                except RefusedError as refusal:
                    if not isinstance(refusal.cause, _ABORTED):
                        with suppress(RefusedError):  # else readers would wait for its time-out
                            self._producer.end(commit=False)
                        raise
                    timed_out = self._start_again(began)
                    if attempt == _ATTEMPTS:
                        raise self._too_slow() if timed_out else refusal from None

    def close(self) -> None:
        self._producer.admin.close()

    def _transact(self, records: Mapping[OutputTopic, Sequence[Record]]) -> None:
        producer = self._producer
        for topic, own in records.items():
            producer.confirm(topic)
            shares = _by_partition(own, topic.partitions)
            producer.add(topic, shares)
            for partition, share in shares.items():
                producer.send(topic, partition, share)
        group = self._group if self._carries_offsets else None
        if group and group.pending:
            producer.send_offsets(group.name, group.pending)
        for topic in records:
            producer.confirm(topic)
        producer.end(commit=True)
        if group:
            group.pending = {}

    def _start_again(self, began: float) -> bool:
        """Abort, and take the next producer epoch. Say whether the transaction had timed out.

        It raises an error unless that epoch directly follows those that are known to be ours.
        """
        producer, timed_out = self._producer, False
        known_id, expected = producer.id, producer.epoch + 1
        try:
            producer.end(commit=False)
        except RefusedError as refusal:
            if isinstance(refusal.cause, _FENCED):
                if not (timed_out := self._has_timed_out(began)):
                    raise self._fenced() from None
                log.warning("The brokers aborted a slow transaction on %s.", self._address)
                expected += 1  # the abort took one
            elif isinstance(refusal.cause, errors.InvalidProducerIdMappingError):
                if not self._is_forgotten():
                    raise self._fenced() from None
                expected = 0
            elif not isinstance(refusal.cause, errors.InvalidTxnStateError):  # none was open
                raise
        producer.initialize(self._confirm_lease)
        if expected >= _LAST_EPOCH and producer.id != known_id:
            expected = 0
        if producer.epoch != expected or (expected and producer.id != known_id):
            raise self._fenced()
        return timed_out

    def _has_timed_out(self, began: float) -> bool:
        """Whether it was the coordinator that ended our epoch. Another writer would take two."""
        producer = self._producer
        if (time.monotonic() - began) * 1000 < producer.timeout_ms:
            return False
        try:
            found = producer.describe()
        except RefusedError:  # brokers before 3.0 can't say
            return False
        is_next = (found.producer_id, found.producer_epoch) == (producer.id, producer.epoch + 1)
        return is_next and found.transaction_state in ("PrepareAbort", "CompleteAbort")

    def _is_forgotten(self) -> bool:
        """Whether the brokers have dropped our name, as they do when nobody uses it for a week."""
        try:
            self._producer.describe()
        except RefusedError as refusal:
            return isinstance(refusal.cause, errors.TransactionalIdNotFoundError)
        return False

    def _confirm_lease(self) -> None:
        if self._group:
            self._group.lease.confirm()  # else a stale daemon would fence its successor

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except RefusedError as refusal:
            if is_too_large(refusal.cause):
                raise RnpstreamError(
                    f"a record is too large for {self._address}, so nothing of its epoch was "
                    "written there. Raise the topic's max.message.bytes (above 1 MB, --kafka "
                    "max.request.size too) and start again"
                ) from None
            if isinstance(refusal.cause, errors.UnknownMemberIdError) and self._group:
                raise group_in_use(self._group.name) from None
            raise explained(refusal.cause, self._doing) from None

    def _fenced(self) -> RnpstreamError:
        return RnpstreamError(
            f"fenced: another daemon now writes to {self._address}, so this one stops"
        )

    def _too_slow(self) -> RnpstreamError:
        return RnpstreamError(
            f"an epoch takes longer to write to {self._address} than the "
            f"{self._producer.timeout_ms} ms that a transaction may last, so nothing of it was "
            "written there. Raise --kafka transaction.timeout.ms and start again"
        )


def _by_partition(records: Sequence[Record], partitions: int) -> dict[int, Sequence[Record]]:
    """Share out the records by their keys, as Kafka's own clients do."""
    if partitions == 1:
        return {0: records}
    shares = defaultdict(list)
    for key, value in records:
        shares[0 if key is None else (murmur2(key) & 0x7FFFFFFF) % partitions].append((key, value))
    return dict(shares)
