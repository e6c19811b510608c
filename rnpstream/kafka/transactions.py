"""Writing records to a topic in one transaction, once, however often the broker fails."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import islice
from threading import Event
from typing import Any

from kafka import KafkaProducer, errors

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.admin import Admin, for_client
from rnpstream.kafka.clients import connect, interruptible, is_transient, retrying
from rnpstream.kafka.group import Group
from rnpstream.kafka.readback import read_back
from rnpstream.kafka.settings import Settings

Record = tuple[bytes | None, bytes | None]  # key and value

_TIMEOUT = 30  # seconds; the library's transaction calls would wait for ever
_BUFFERED = 5000  # records; the library's buffer has no limit
_ODD_FAILURES = 3  # that are neither transient nor understood, before giving up
_TUNING = {
    "linger_ms": 5,
    "batch_size": 256 * 1024,
    "retry_backoff_ms": 20,  # a transaction is often put off while the last one is completed
    "transaction_timeout_ms": 300_000,
}

_FENCED = (errors.ProducerFencedError, errors.InvalidProducerEpochError)
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)


class _Producer(KafkaProducer):  # type: ignore[misc]
    def flush(self, timeout: float | None = None) -> None:
        """Nothing: `close` calls it, and would raise and leave running a producer that is stuck."""


class Writer:
    """A transactional producer for one topic. Each `write` is committed whole and once, or raises.

    Opening one fences any other writer of the same name, and aborts what that had left open.
    """

    def __init__(
        self, address: TopicAddress, settings: Settings, name: str, group: Group | None
    ) -> None:
        self.closed = Event()
        self._address, self._name, self._group = address, name, group
        self._settings = Settings(_TUNING | dict(settings.values))
        self._doing = f"writing to {address}"
        self._admin = Admin(address.servers, settings)
        self._producer: Any = None
        self._carries_offsets = False
        self._in_doubt: Any = None  # the last record of a commit that was not answered
        self._failures = 0

    def open(self, configs: Mapping[str, str], with_offsets: bool) -> None:
        """A missing topic is created with one partition and these configs."""
        self._admin.call(lambda client: self._create(client, configs), f"creating {self._address}")
        if with_offsets and self._group:
            self._carries_offsets = self._admin.cluster(self._doing) == self._group.cluster
        self._admin.close()
        retrying(self._connect, self.closed, self._doing)

    def write(self, records: Callable[[], Iterable[Record]], partition: int | None = None) -> None:
        self._in_doubt, self._failures = None, 0
        retrying(lambda: self._attempt(records, partition), self.closed, self._doing)
        if self._carries_offsets and self._group:
            self._group.pending = {}

    def close(self) -> None:
        self.closed.set()
        self._admin.close()
        self._disconnect()

    def _create(self, client: Any, configs: Mapping[str, str]) -> None:
        topic = self._address.topic
        if topic not in client.list_topics():
            with suppress(errors.TopicAlreadyExistsError):
                client.create_topics({topic: {"num_partitions": 1, "configs": dict(configs)}})
        client.wait_for_topics([topic])

    def _connect(self) -> None:
        if self._group:
            self._group.lease.confirm()  # else a stale daemon would fence its successor
        servers = self._address.servers
        self._producer = connect(
            _Producer, servers, self._settings, self.closed, transactional_id=self._name
        )
        try:
            self._bounded(self._producer.init_transactions)
        except errors.KafkaError:
            self._disconnect()
            raise

    def _attempt(self, records: Callable[[], Iterable[Record]], partition: int | None) -> None:
        if self._producer is None:
            self._connect()
        if self._in_doubt and self._is_committed(self._in_doubt):
            return
        self._in_doubt = None
        try:
            self._transact(self._producer, records(), partition)
        except errors.KafkaError as error:
            raise self._classified(error) from None

    def _transact(self, producer: Any, records: Iterable[Record], partition: int | None) -> None:
        topic, rest, last = self._address.topic, iter(records), None
        producer.begin_transaction()
        while some := list(islice(rest, _BUFFERED)):
            sent = [producer.send(topic, value, key, partition=partition) for key, value in some]
            for future in sent:
                last = future.get(_TIMEOUT)
        if self._carries_offsets and (group := self._group) and group.pending:
            offsets = for_client(group.pending)
            self._bounded(lambda: producer.send_offsets_to_transaction(offsets, group.name))
        self._in_doubt = last
        self._bounded(producer.commit_transaction)

    def _classified(self, error: Exception) -> Exception:
        """Give up the producer. What to raise: a transient error has the write tried again."""
        # Once in an error state, the library names the cause only in its message.
        named = f"{type(error).__name__} {error}"
        if any(kind.__name__ in named for kind in _TOO_LARGE):
            with suppress(errors.KafkaError):  # else readers would wait for its time-out
                self._bounded(self._producer.abort_transaction)
            error = RnpstreamError(
                f"a record is too large for {self._address}, so nothing of its epoch was written "
                "there. Raise the topic's max.message.bytes (above 1 MB, --kafka "
                "max.request.size too) and start again"
            )
        elif any(kind.__name__ in named for kind in _FENCED):
            error = RnpstreamError(
                f"fenced: another daemon now writes to {self._address}, so this one stops"
            )
        elif not is_transient(error):
            self._failures += 1
            if self._failures < _ODD_FAILURES:
                error = errors.RetriableError(str(error))
        self._disconnect()
        return error

    def _is_committed(self, record: Any) -> bool:
        """A new producer has ended the old transaction, and nothing has been written since."""
        tail = read_back(self._address, self._settings, self.closed, last=16)
        return any((r.partition, r.offset) == (record.partition, record.offset) for r in tail)

    def _bounded(self, call: Callable[[], object]) -> None:
        interruptible(call, self.closed, _TIMEOUT)

    def _disconnect(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            producer.close(timeout=0)
