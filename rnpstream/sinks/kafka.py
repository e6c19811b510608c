"""Output to a topic, exactly once: an epoch is a transaction, and the topic says which it has."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import msgspec

from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.clients import retrying
from rnpstream.kafka.group import Group
from rnpstream.kafka.readback import read_back
from rnpstream.kafka.settings import Settings
from rnpstream.kafka.transactions import Record, Writer
from rnpstream.model.outbox import Outbox
from rnpstream.sinks.base import Sink
from rnpstream.sinks.view import SinkView, heading

log = logging.getLogger(__name__)

T = TypeVar("T")

# Within the lag a live reader sees every change; beyond it the topic holds the current set.
_COMPACTED = {"cleanup.policy": "compact", "min.compaction.lag.ms": str(24 * 3600 * 1000)}
_SLACK = 64  # offsets, for the markers that end transactions


class _Topic(Sink):
    def __init__(
        self, address: TopicAddress, settings: Settings, id: str, group: Group | None
    ) -> None:
        self.name = str(address)
        self._address, self._settings = address, settings
        self._writer = Writer(address, settings, id, group)

    def close(self) -> None:
        self._writer.close()

    def _read(self, use: Callable[[Iterator[Any]], T], last: int | None = None) -> T:
        closed = self._writer.closed
        return retrying(
            lambda: use(read_back(self._address, self._settings, closed, last)),
            closed,
            f"reading back {self.name}",
        )


class KafkaSink(_Topic):
    """A topic that gets each epoch exactly once, as one transaction of keyed records.

    `group` is that of a Kafka source. If it is on the same cluster, its offsets are committed in
    the same transaction.
    """

    def __init__(
        self, address: TopicAddress, settings: Settings, group: Group | None = None
    ) -> None:
        super().__init__(address, settings, f"rnpstream.{address.topic}", group)

    def open(self) -> None:
        self._writer.open(_COMPACTED, with_offsets=True)

    def send(self, lines: bytes) -> None:
        self._writer.write(lambda: _records(lines))

    def resume(self, outbox: Outbox, sent: bool) -> SinkView | None:
        if not outbox.record:
            return self._read(self._fold)
        lines = outbox.lines.splitlines()
        # Room for the epoch with its tombstones, and for an attempt that was aborted.
        tail = self._read(list, _SLACK + (0 if sent else 4 * len(lines)))
        last = next((record.value for record in reversed(tail) if record.key == b"epoch"), None)
        # Since an unsent epoch was saved, another daemon may have sent one of that number.
        whole = sent or {record.value for record in tail}.issuperset(lines)
        if last == msgspec.json.encode(outbox.record) and whole:
            return None
        if last != msgspec.json.encode(outbox.previous):
            view = self._read(self._fold)
            if view.record != outbox.previous or not lines:
                return view
        self.send(outbox.lines)
        return None

    def _fold(self, records: Iterator[Any]) -> SinkView:
        view = SinkView()
        for record in records:
            if record.value is not None:
                view.fold([record.value], self.name)
            elif record.key:
                view.patterns.pop(record.key.decode(errors="replace"), None)
        if view.record and (lost := view.record.patterns - len(view.patterns)) > 0:
            log.warning(
                "%s no longer has %d of the %d patterns of its last epoch. Those that are still "
                "RNPs will be added again, but the others can't be removed: readers should read "
                "the topic afresh. Set its cleanup.policy to compact.",
                self.name,
                lost,
                view.record.patterns,
            )
        return view


def _records(lines: bytes) -> Iterator[Record]:
    for line in lines.splitlines():
        found = heading(line)
        key = {"epoch": "epoch", "alert": f"alert:{found.id}"}.get(found.type, found.id).encode()
        yield key, line
        if found.type == "removed":
            yield key, None


class DeadLetterTopic(_Topic):
    """A topic that gets each epoch's rejected records in one transaction.

    They all go to the first partition, so that its end says whether they have been written.
    """

    def __init__(self, address: TopicAddress, settings: Settings, owner: str, group: Group | None):
        super().__init__(address, settings, f"rnpstream.{address.topic}.{owner}", group)

    def open(self) -> None:
        self._writer.open({}, with_offsets=False)

    def send(self, lines: bytes) -> None:
        self._writer.write(lambda: ((None, line) for line in lines.splitlines()), partition=0)

    def resume(self, outbox: Outbox, sent: bool) -> None:
        if not sent and (letters := outbox.dead_letters.splitlines()):
            tail = self._read(list, _SLACK + len(letters))
            if all(record.value != letters[-1] for record in tail):
                self.send(outbox.dead_letters)
