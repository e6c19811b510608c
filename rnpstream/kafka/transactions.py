"""Writing records in one transaction, once, and only while no other daemon has taken over."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.group import Group
from rnpstream.kafka.options import Settings
from rnpstream.kafka.wire.errors import (
    AbortedError,
    FencedError,
    GroupInUseError,
    NoTransactionError,
    RefusedError,
    TooLargeError,
    UnknownProducerError,
    group_in_use,
)
from rnpstream.kafka.wire.producer import OutputTopic, Producer, Record, ReplacedError

log = logging.getLogger(__name__)

_ATTEMPTS = 3  # at a transaction that the brokers keep aborting
_LAST_EPOCH = 2**15 - 3  # around here, a producer is given a new id and starts again from 0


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
        return self._producer.client.cluster(self._doing)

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
                except AbortedError as refusal:
                    timed_out = self._start_again(began)
                    if attempt == _ATTEMPTS:
                        raise self._too_slow() if timed_out else refusal from None
                except RefusedError:
                    with suppress(RefusedError):  # else readers would wait for its time-out
                        self._producer.end(commit=False)
                    raise

    def close(self) -> None:
        self._producer.client.close()

    def _transact(self, records: Mapping[OutputTopic, Sequence[Record]]) -> None:
        producer = self._producer
        for topic, own in records.items():
            producer.confirm(topic)
            shares = topic.by_partition(own)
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
        except FencedError:
            was_slow = (time.monotonic() - began) * 1000 >= producer.timeout_ms
            if not (timed_out := was_slow and producer.was_aborted()):
                raise self._fenced() from None
            log.warning("The brokers aborted a slow transaction on %s.", self._address)
            expected += 1  # the abort took one
        except UnknownProducerError:
            if not producer.is_forgotten():
                raise self._fenced() from None
            expected = 0
        except NoTransactionError:
            pass
        producer.initialize(self._confirm_lease)
        if expected >= _LAST_EPOCH and producer.id != known_id:
            expected = 0
        if producer.epoch != expected or (expected and producer.id != known_id):
            raise self._fenced()
        return timed_out

    def _confirm_lease(self) -> None:
        if self._group:
            self._group.lease.confirm()  # else a stale daemon would fence its successor

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except TooLargeError:
            raise RnpstreamError(
                f"a record is too large for {self._address}, so nothing of its epoch was "
                "written there. Raise the topic's max.message.bytes (above 1 MB, --kafka "
                "max.request.size too) and start again"
            ) from None
        except GroupInUseError as refusal:
            raise group_in_use(self._group.name) if self._group else refusal from None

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
