"""Reads back what a topic holds, as a read_committed consumer sees it."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress

from kafka import errors

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.admin import Admin
from rnpstream.kafka.clients import StoppedError
from rnpstream.kafka.producer import Record
from rnpstream.kafka.settings import Settings
from rnpstream.kafka.topics import Layout, end_offsets, epoch_ends, layout_of, oldest_offsets
from rnpstream.sinks.view import SinkView
from rnpstream.sources.kafka.python_reader import PythonReader
from rnpstream.sources.kafka.reader import Fetched, OffsetGoneError

_FOLLOW_PERIOD = 1.0  # seconds


class Readback:
    """A reader of one output topic, which keeps the latest value of each key, as compaction does.

    Each reading goes on from the last, unless the topic has been replaced or cut since.
    """

    def __init__(self, address: TopicAddress, settings: Settings) -> None:
        self.latest: dict[bytes | None, bytes] = {}
        self._address, self._settings = address, settings
        self._doing = f"reading back {address}"
        self._admin = Admin(address.servers, settings)
        self._layout = Layout({}, {})
        self._offsets: dict[str, int] = {}
        self._following, self._lock = False, threading.Lock()

    def follow(self) -> None:
        """Keep reading from a thread, until the next `read`."""
        if not self._following:
            self._following = True
            threading.Thread(target=self._follow, name="kafka-follow", daemon=True).start()

    def read(self) -> SinkView:
        """Read to the topic's end, and return what its readers have."""
        self._following = False
        with self._lock:
            self._admin.retry(self._catch_up, self._doing)
            self._offsets = {}  # from here on, `apply` keeps up instead
        return self.view()

    def view(self) -> SinkView:
        view = SinkView()
        view.fold(self.latest.values(), str(self._address))
        return view

    def apply(self, records: Iterable[Record]) -> None:
        """Take in records that have been read or written."""
        for key, value in dict(records).items():
            if value is None:
                self.latest.pop(key, None)
            else:
                self.latest[key] = value

    def tail(self, count: int) -> tuple[list[list[bytes]], bool]:
        """Return the values in each partition's last offsets, and whether those are all it has."""

        def attempt() -> tuple[list[list[bytes]], bool]:
            layout = layout_of(self._admin, [self._address.topic])
            oldest, ends = oldest_offsets(self._admin, layout), end_offsets(self._admin, layout)
            starts = {stream: max(oldest[stream], end - count) for stream, end in ends.items()}
            values: dict[str, list[bytes]] = {stream: [] for stream in ends}
            for stream, fetched in self._fetch(layout, starts, ends):
                values[stream] += filter(None, fetched.value_list)
            return list(values.values()), starts == oldest

        return self._admin.retry(attempt, self._doing)

    def close(self) -> None:
        self._admin.close()

    def _follow(self) -> None:
        while True:
            # `read` meets any error again, and is the one to wait for its end or to report it.
            with self._lock, suppress(errors.KafkaError, RnpstreamError):
                if not self._following:
                    return
                self._catch_up()
            if self._admin.closed.wait(_FOLLOW_PERIOD):
                return

    def _catch_up(self) -> None:
        layout = layout_of(self._admin, [self._address.topic])
        oldest, ends = oldest_offsets(self._admin, layout), end_offsets(self._admin, layout)
        if not self._goes_on(layout, oldest, ends):
            self.latest, self._offsets = {}, {}
        self._layout, self._offsets = layout, oldest | self._offsets
        for stream, fetched in self._fetch(layout, dict(self._offsets), ends):
            # A large topic of other records is refused before it fills the memory.
            SinkView().fold(filter(None, fetched.value_list[:1]), str(self._address))
            self.apply(zip(fetched.key_list or (), fetched.value_list, strict=True))
            self._offsets[stream] = fetched.reached

    def _goes_on(self, layout: Layout, oldest: dict[str, int], ends: dict[str, int]) -> bool:
        """Whether the topic is still the one that was read, with more at its end at most."""
        before = self._layout
        if not self._offsets or layout.topic_ids != before.topic_ids:
            return False
        elected = {
            stream: leader.epoch
            for stream, leader in before.leaders.items()
            if leader.epoch < layout.leaders.get(stream, leader).epoch
        }
        ends = ends | epoch_ends(self._admin, layout, elected)
        return all(oldest.get(s, 0) <= at <= ends.get(s, -1) for s, at in self._offsets.items())

    def _fetch(
        self, layout: Layout, starts: dict[str, int], ends: dict[str, int]
    ) -> Iterator[tuple[str, Fetched]]:
        left = {stream: start for stream, start in starts.items() if start < ends[stream]}
        if not left:
            return
        closed, progressed = self._admin.closed, time.monotonic()
        reader = PythonReader(self._address.servers, layout, left, self._settings, closed)
        with closing(reader):
            while left:
                if closed.is_set():
                    raise StoppedError(f"stopped while {self._doing}")
                if time.monotonic() - progressed > self._admin.timeout:
                    self._admin.note_timeout()
                    raise errors.KafkaTimeoutError("its records do not come")
                try:
                    arrived = reader.poll(0.1, starts.keys() - left.keys())
                except OffsetGoneError as error:
                    raise errors.RetriableError(f"{error} was cut") from None
                for stream, fetched in arrived:
                    yield stream, fetched
                    progressed = time.monotonic()
                    if fetched.reached >= ends[stream]:
                        left.pop(stream, None)
