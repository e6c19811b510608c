"""Output to a topic, exactly once: an epoch is a transaction, and the topic says which it has."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from itertools import takewhile

import msgspec

from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.group import Group
from rnpstream.kafka.options import Settings
from rnpstream.kafka.readback import Readback
from rnpstream.kafka.transactions import Writer
from rnpstream.kafka.wire.producer import OutputTopic, Record, ReplacedError
from rnpstream.model.records import Outbox
from rnpstream.sinks.base import Sink, SinkView, heading

log = logging.getLogger(__name__)

# Within the lag a live reader sees every change; beyond it the topic holds the current set.
_COMPACTED = {"cleanup.policy": "compact", "min.compaction.lag.ms": str(24 * 3600 * 1000)}
_SLACK = 64  # offsets, for the markers that end transactions


class _Topic(Sink):
    """A topic with the writer that commits to it and the reader that reads it back."""

    def __init__(
        self, address: TopicAddress, settings: Settings, writer: Writer, configs: Mapping[str, str]
    ) -> None:
        self.name = str(address)
        self.writer = writer
        self._topic = OutputTopic(address, settings, configs)
        self._readback = Readback(address, settings)

    def close(self) -> None:
        for part in (self.writer, self._topic, self._readback):
            part.close()

    def _write(self, records: Mapping[OutputTopic, Sequence[Record]]) -> None:
        while True:
            try:
                return self.writer.write(records)
            except ReplacedError as error:
                self._replaced(error)

    def _replaced(self, error: ReplacedError) -> None:
        """Go on with the topic as it now is."""
        log.warning("%s, so its earlier records are gone.", error)
        error.topic.open()


class KafkaSink(_Topic):
    """A topic that gets each epoch exactly once, as one transaction of keyed records.

    If the topic is deleted or made again, it is given the whole set. `group` is that of a Kafka
    source. If it is on the same cluster, its offsets are committed in the same transaction.
    """

    def __init__(
        self, address: TopicAddress, settings: Settings, group: Group | None = None
    ) -> None:
        writer = Writer(address, settings, f"rnpstream.{address.topic}", group)
        super().__init__(address, settings, writer, _COMPACTED)
        self._group = group
        # The records of other topics that go with the next transaction.
        self.attached: dict[OutputTopic, Sequence[Record]] = {}

    def follow(self) -> None:
        self._readback.follow()

    def open(self) -> None:
        self._topic.open()
        self.writer.open(with_offsets=True)

    def send(self, lines: bytes) -> None:
        records = _records(lines)
        self._readback.apply(records)
        try:
            self._write({**self.attached, self._topic: records})
        except ReplacedError as error:
            self._refill(error)
        self.attached = {}

    def resume(self, outbox: Outbox, sent: bool) -> SinkView | None:
        view = self._readback.read()
        whole = view.record is None or view.record.patterns <= len(view.patterns)
        if outbox.lines and view.record == outbox.previous and whole:
            self.send(outbox.lines)
            return None
        if view.record and view.record != outbox.record and view.epoch >= _number(outbox):
            self.attached = {}  # another daemon has published in place of the outbox
        if view.record and not whole:
            self._warn_of_lost_patterns(view.record.patterns, len(view.patterns))
            if view.record == outbox.record:
                view.record = None  # so that the missing ones are followed by an epoch record
        elif view.record is None and (outbox.record or self._has_published()):
            log.warning("%s is empty, so it gets the whole set.%s", self.name, self._compaction())
        elif outbox.record and view.record == outbox.record:
            self.attached = {}
            # Since an unsent epoch was saved, another daemon may have sent one of that number.
            latest = self._readback.latest
            if sent or all(latest.get(k) == v for k, v in dict(_records(outbox.lines)).items()):
                return None
        return view

    def needs_repair(self) -> bool:
        return self._topic.check_is_due

    def repair(self) -> None:
        try:
            self._topic.check()
        except ReplacedError as error:
            self._refill(error)

    def _replaced(self, error: ReplacedError) -> None:
        if error.topic is self._topic:
            raise error  # changes alone would not do
        super()._replaced(error)

    def _refill(self, error: ReplacedError) -> None:
        """Bring a topic that has lost records to what it should hold."""
        goal = self._readback.view()
        while True:
            self._topic.open()
            view = self._readback.read()
            log.warning("%s, so it gets the whole set again.%s", error, self._compaction())
            view.record = None
            records = _records(view.catch_up(goal))
            try:
                if records:
                    self._write({**self.attached, self._topic: records})
                return self._readback.apply(records)
            except ReplacedError as another:
                error = another

    def _has_published(self) -> bool:
        return bool(self._group and self._group.committed().epoch)

    def _compaction(self) -> str:
        """Have the topic compacted if that is allowed, and otherwise return advice."""
        return "" if self._topic.restore_configs() else " Set its cleanup.policy to compact."

    def _warn_of_lost_patterns(self, published: int, left: int) -> None:
        log.warning(
            "%s no longer has %d of the %d patterns of its last epoch. Those that are still "
            "RNPs will be added again, but the others can't be removed: readers should read "
            "the topic afresh.%s",
            *(self.name, published - left, published, self._compaction()),
        )


def _number(outbox: Outbox) -> int:
    return outbox.record.epoch if outbox.record else 0


def _records(lines: bytes) -> list[Record]:
    records: list[Record] = []
    for line in lines.splitlines():
        found = heading(line)
        key = {"epoch": "epoch", "alert": f"alert:{found.id}"}.get(found.type, found.id).encode()
        records.append((key, line))
        if found.type == "removed":
            records.append((key, None))
    return records


class _Log(_Topic):
    """A topic to which lines are only added. `owner` tells apart daemons that share it."""

    def __init__(self, address: TopicAddress, settings: Settings, owner: str, group: Group | None):
        writer = Writer(address, settings, f"rnpstream.{address.topic}.{owner}", group)
        super().__init__(address, settings, writer, {})

    def _send_unless_there(self, lines: bytes) -> None:
        if own := lines.splitlines():
            partitions, _ = self._readback.tail(_SLACK + len(own))
            if not any(own[-1] in values for values in partitions):
                self.send(lines)


class DeadLetterTopic(_Log):
    """A topic that gets each epoch's rejected records exactly once, in its first partition."""

    def open(self) -> None:
        self._topic.open()
        self.writer.open(with_offsets=False)

    def send(self, lines: bytes) -> None:
        self._write({self._topic: [(None, line) for line in lines.splitlines()]})

    def resume(self, outbox: Outbox, sent: bool) -> None:
        if not sent:
            self._send_unless_there(outbox.dead_letters)


class _Match(msgspec.Struct, gc=False):
    epoch: int
    user: str


_match = msgspec.json.Decoder(_Match).decode


class MatchTopic(_Log):
    """A topic that gets each epoch's matches exactly once, keyed by user.

    If `carrier` is on the same cluster, `send` only hands it the matches. They are then committed
    in the transaction of their epoch, and so survive a takeover or a lost state too.
    """

    def __init__(
        self,
        address: TopicAddress,
        settings: Settings,
        owner: str,
        group: Group | None,
        carrier: KafkaSink | None = None,
    ) -> None:
        super().__init__(address, settings, owner, group)
        self._carrier = carrier

    def open(self) -> None:
        self._topic.open()
        self.writer.open(with_offsets=False)
        if self._carrier and self._carrier.writer.cluster() != self.writer.cluster():
            self._carrier = None

    def send(self, lines: bytes) -> None:
        records = [(_match(line).user.encode(), line) for line in lines.splitlines()]
        if self._carrier:
            self._carrier.attached[self._topic] = records
        else:
            self._write({self._topic: records})

    def resume(self, outbox: Outbox, sent: bool) -> None:
        if not sent:
            self._send_unless_there(outbox.matches)

    def lines_after(self, epoch: int) -> list[bytes]:
        def is_later(line: bytes) -> bool:
            try:
                return _match(line).epoch > epoch
            except msgspec.DecodeError:
                return False

        count = _SLACK
        while True:
            partitions, is_all = self._readback.tail(count)
            later = [list(takewhile(is_later, reversed(values))) for values in partitions]
            pairs = zip(later, partitions, strict=True)
            if is_all or all(len(some) < len(values) or not values for some, values in pairs):
                lines = [line for some in later for line in reversed(some)]
                return sorted(lines, key=lambda line: _match(line).epoch)
            count *= 4
