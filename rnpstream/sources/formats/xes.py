"""XES, the XML format of event logs in process mining (IEEE 1849)."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.decoder import SAMPLE_RECORDS, Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch
from rnpstream.sources.formats.base import BOM, Carried, RowReader, UnsuitableError
from rnpstream.sources.formats.safe_xml import XmlParser
from rnpstream.sources.formats.splitter import RecordSplitter

Attributes = dict[str, str]
Event = tuple[Attributes, Attributes]  # its trace's, and its own

_XML = re.compile(rb"\s*<(\?xml|!--|!DOCTYP|log\s*>|log\s+[\w.:-]+\s*=)")
_HELD_BYTES = 1 << 22  # of a trace that has not ended, and of a batch


class XesReader(RowReader):
    """The reader of XES. Each event is a record, with its trace's attributes as `case:KEY`."""

    suffixes = ("xes",)

    @classmethod
    def recognizes(cls, prefix: bytes, reading: Reading) -> bool:
        return bool(_XML.match(prefix.removeprefix(BOM)))

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        transcoded = splitter.stream.encoding and "utf-8"
        self._parser = XmlParser(self.name, self._start, self._end, transcoded)
        self._codec = JsonCodec(decoder.reading)
        self._ready: deque[Event] = deque()
        self._held: list[Event] = []  # a trace's attributes may follow its events
        self._held_from = 0
        self._trace: Attributes = {}
        self._open: list[tuple[int, str, Attributes]] = []  # the depth, prefix and attributes
        self._fed = 0
        self._parsed = False
        self._skip = 0

    def prepare(self) -> bool:
        if not self._parse(SAMPLE_RECORDS):
            return False
        self.decoder.sample(self._codec, list(_records(self._ready, SAMPLE_RECORDS)), self.name)
        return True

    def read(self, limit: int) -> DecodedBatch | None:
        self._parse(limit)
        records, first = list(_records(self._ready, limit)), self.row + 1
        if not records:
            return None
        for _ in records:
            self._ready.popleft()
        self.row += len(records)
        return self.decoder.records(
            self._codec, records, lambda index: f"{self.name}, event {first + index}"
        )

    @property
    def ended(self) -> bool:
        return self._parsed and not self._ready

    def skip_to(self, offset: int, number: int) -> None:
        self.row = self._skip = offset

    def progress(self) -> int:
        return self.splitter.stream.consumed

    def _parse(self, count: int) -> bool:
        """Go on until that many events are ready, or large ones. False if more must come first."""
        start = self._fed
        while True:
            while self._skip and self._ready:
                self._ready.popleft()
                self._skip -= 1
            enough = 1 if self._fed - start > _HELD_BYTES else count
            if self._parsed or len(self._ready) >= enough:
                return True
            if not (block := self.splitter.drain()) and not self.splitter.complete:
                return False
            self._parser.feed(block, last=not block)
            self._fed += len(block)
            self._parsed = not block

    def _start(self, name: str, attributes: Attributes) -> None:
        depth = self._parser.depth
        owner, prefix, own = self._open[-1] if self._open else (0, "", {})
        if depth == 1:
            if name != "log":
                raise UnsuitableError(f"{self.name} is XML but not XES, as its root is not <log>")
            self._open.append((depth, "", {}))
        elif depth != owner + 1:
            return  # a global, or an attribute of an attribute
        elif name == "trace" and depth == 2:
            self._open.append((depth, "case:", self._trace))
        elif name == "event" and (depth == 2 or prefix):
            self._open.append((depth, "", {}))
        elif owner > 1 and "key" in attributes and "value" in attributes:
            own[prefix + attributes["key"]] = attributes["value"]

    def _end(self, name: str) -> bool:
        if self._parser.depth != self._open[-1][0]:
            return False
        own = self._open.pop()[2]
        if name == "event":
            self._held.append((self._trace, own))
        if len(self._open) <= 1 or self._parser.offset - self._held_from > _HELD_BYTES:
            self._ready += self._held
            self._held, self._held_from = [], self._parser.offset
        if name == "trace":
            self._trace = {}
        return True


def _records(events: Iterable[Event], count: int) -> Iterator[bytes]:
    """Yield the first events as JSON objects: fewer than `count` if they are large."""
    size = 0
    for trace, own in islice(events, count):
        yield (record := msgspec.json.encode(trace | own))
        if (size := size + len(record)) > _HELD_BYTES:
            return
