"""One partition's records between the client and the decoder, and how far it has come."""

from __future__ import annotations

import time
from bisect import bisect_left

import numpy as np

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.decoder import Decoder
from rnpstream.sources.kafka.reader import Fetched

_RECORD_OVERHEAD = 200  # bytes of Python objects
_RECENT = 33  # events whose median is the partition's time


class Partition:
    """The buffer of one partition's fetched records. It hands each out once, in offset order."""

    def __init__(self, stream: str, offset: int) -> None:
        self.stream = stream
        self.offset = offset  # of the next record to hand out
        self.size = 0  # of the waiting records, roughly, in bytes
        self.waited = 0.0  # seconds for which others have been held back for its next fetch
        self.last_turn = self.last_event = time.monotonic()
        # A median, so that a record dated years ahead does not cost the partition its turns.
        self.time = int(np.iinfo(np.int64).min)
        self._recent = np.full(_RECENT, self.time)
        self._waiting = Fetched(offset)

    def add(self, fetched: Fetched) -> None:
        waiting = self._waiting
        if fetched.reached <= waiting.reached:
            return
        # A client may fetch the same records again after a pause.
        new = bisect_left(fetched.offsets, waiting.reached)
        waiting.offsets += fetched.offsets[new:]
        waiting.values += (values := fetched.values[new:])
        waiting.keys += (keys := fetched.keys[new:])
        waiting.timestamps += fetched.timestamps[new:]
        waiting.reached = fetched.reached
        self.size += _size(values, keys)
        self.waited = 0
        self._note_offset()

    def ready(self, bound: int | None) -> int:
        """How many of the waiting records lie before the bound."""
        offsets = self._waiting.offsets
        return len(offsets) if bound is None else bisect_left(offsets, bound)

    def peek(self, count: int) -> list[bytes | None]:
        """Return the values of the next records, which stay in the buffer."""
        return self._waiting.values[:count]

    def take(self, count: int, decoder: Decoder, codec: Codec) -> DecodedBatch:
        """Decode the next records, and move the offset past them."""
        waiting, stream = self._waiting, self.stream
        offsets, values = waiting.offsets[:count], waiting.values[:count]
        keys, timestamps = waiting.keys[:count], waiting.timestamps[:count]
        batch = decoder.records(
            codec,
            values,
            lambda index: f"{stream} offset {offsets[index]}",
            keys,
            timestamps,
            stream,
        )
        for column in (waiting.offsets, waiting.values, waiting.keys, waiting.timestamps):
            del column[:count]
        self.size -= _size(values, keys)
        self._note_offset()
        self.last_turn = time.monotonic()
        if len(batch.events):
            self.last_event = self.last_turn
        if batch.events.times is not None:
            self._recent = np.concatenate([self._recent, batch.events.times[-_RECENT:]])[-_RECENT:]
            self.time = int(np.sort(self._recent)[_RECENT // 2])
        return batch

    def _note_offset(self) -> None:
        waiting = self._waiting
        self.offset = waiting.offsets[0] if waiting.offsets else waiting.reached


def _size(values: list[bytes | None], keys: list[bytes | None]) -> int:
    return sum(map(len, filter(None, values + keys))) + len(values) * _RECORD_OVERHEAD
