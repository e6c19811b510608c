"""Reads back what a topic holds, as a read_committed consumer sees it."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.options import Settings
from rnpstream.kafka.wire.batches import Fetched
from rnpstream.kafka.wire.client import BrokerClient, Layout
from rnpstream.kafka.wire.errors import StoppedError, TransientError
from rnpstream.kafka.wire.fetcher import Fetcher
from rnpstream.kafka.wire.producer import Record
from rnpstream.sinks.base import SinkView

_FOLLOW_PERIOD = 1.0  # seconds


class Readback:
    """A reader of one output topic, which keeps the latest value of each key, as compaction does.

    Each reading goes on from the last, unless the topic has been replaced or cut since.
    """

    def __init__(self, address: TopicAddress, settings: Settings) -> None:
        self.latest: dict[bytes | None, bytes] = {}
        self._address, self._settings = address, settings
        self._doing = f"reading back {address}"
        self._client = BrokerClient(address.servers, settings)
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
            self._client.retry(self._catch_up, self._doing)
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
            layout = self._client.layout([self._address.topic])
            oldest, ends = self._client.oldest_offsets(layout), self._client.end_offsets(layout)
            starts = {stream: max(oldest[stream], end - count) for stream, end in ends.items()}
            values: dict[str, list[bytes]] = {stream: [] for stream in ends}
            for stream, fetched in self._fetch(layout, starts, ends):
                values[stream] += filter(None, fetched.value_list)
            return list(values.values()), starts == oldest

        return self._client.retry(attempt, self._doing)

    def close(self) -> None:
        self._client.close()

    def _follow(self) -> None:
        while True:
            # `read` meets any error again, and is the one to wait for its end or to report it.
            with self._lock, suppress(RnpstreamError):
                if not self._following:
                    return
                self._catch_up()
            if self._client.closed.wait(_FOLLOW_PERIOD):
                return

    def _catch_up(self) -> None:
        layout = self._client.layout([self._address.topic])
        oldest, ends = self._client.oldest_offsets(layout), self._client.end_offsets(layout)
        if not self._goes_on(layout, oldest, ends):
            self.latest, self._offsets = {}, {}
        self._layout, self._offsets = layout, oldest | self._offsets
        for stream, fetched in self._fetch(layout, dict(self._offsets), ends):
            # A large topic of other records is refused before it fills the memory.
            SinkView().fold(filter(None, fetched.value_list[:1]), str(self._address))
            self.apply(zip(fetched.key_list, fetched.value_list, strict=True))
            self._offsets[stream] = fetched.reached

    def _goes_on(self, layout: Layout, oldest: dict[str, int], ends: dict[str, int]) -> bool:
        """Say whether the topic is still the one that was read, with more at its end at most."""
        before = self._layout
        if not self._offsets or layout.topic_ids != before.topic_ids:
            return False
        elected = {
            stream: leader.epoch
            for stream, leader in before.leaders.items()
            if leader.epoch < layout.leaders.get(stream, leader).epoch
        }
        ends = ends | self._client.epoch_ends(layout, elected)
        return all(oldest.get(s, 0) <= at <= ends.get(s, -1) for s, at in self._offsets.items())

    def _fetch(
        self, layout: Layout, starts: dict[str, int], ends: dict[str, int]
    ) -> Iterator[tuple[str, Fetched]]:
        left = {stream: start for stream, start in starts.items() if start < ends[stream]}
        if not left:
            return
        closed, progressed = self._client.closed, time.monotonic()
        fetcher = Fetcher(self._address.servers, layout, left, self._settings, closed)
        with closing(fetcher):
            while left:
                if closed.is_set():
                    raise StoppedError(f"stopped while {self._doing}")
                if time.monotonic() - progressed > self._client.timeout:
                    self._client.note_timeout()
                    raise TransientError("its records do not come")
                for stream, fetched in fetcher.poll(0.1, starts.keys() - left.keys()):
                    yield stream, fetched
                    progressed = time.monotonic()
                    if fetched.reached >= ends[stream]:
                        left.pop(stream, None)
