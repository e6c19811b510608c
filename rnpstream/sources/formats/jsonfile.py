"""JSON Lines, and JSON arrays or indented objects of any size, a record at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.record_limits import MAX_RECORD_BYTES
from rnpstream.sources.formats.base import BOM, Carried, Evidence, Sample
from rnpstream.sources.formats.linefile import LineReader
from rnpstream.sources.formats.splitter import RecordSplitter

_JSON_DOCUMENT = re.compile(rb'\s*(\[\s*(\{|\]\s*$)|\{[ \t]*[\r\n]\s*")')
_JSON_LINE = re.compile(r'\s*\{\s*["}]')
_PUNCTUATION = bytes(byte in b'"[]{},' for byte in range(256))
_STEPS = np.zeros(256, np.int64)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


class JsonLinesReader(LineReader):
    """The reader of JSON Lines, in which each line that is not blank is one object."""

    codec = JsonCodec
    suffixes = ("jsonl", "ndjson", "json")

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        for line in sample.lines:
            yield Evidence.SIGNATURE if _JSON_LINE.match(line) else Evidence.NONE


class JsonReader(LineReader):
    """The reader of a JSON array or of indented objects. It never holds the whole document."""

    codec = JsonCodec
    _unit = "record"

    @classmethod
    def recognizes(cls, opening: bytes) -> bool:
        return bool(_JSON_DOCUMENT.match(opening.removeprefix(BOM)))

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        splitter.cut = self._cut = _ValueCut(in_array=False)

    def read(self, limit: int) -> DecodedBatch | None:
        batch = super().read(limit)
        if self.splitter.ended and self._cut.depth:
            self._cut.depth = 0
            self.decoder.warn(f"{self.name} ends before its JSON does. It may be cut off")
        return batch

    def skip_to(self, offset: int, number: int) -> None:
        super().skip_to(offset, number)
        self.splitter.cut = self._cut = _ValueCut(self.splitter.tail.endswith((b"[", b",")))

    def _records(self, segments: list[bytes]) -> tuple[list[bytes], Sequence[int]]:
        values = (
            segment if len(segment) > MAX_RECORD_BYTES else segment.strip(BOM + b", \t\r\n")
            for segment in segments
        )
        inner = (
            value[:-1].rstrip() if value[-1:] in b"[]" and len(value) <= MAX_RECORD_BYTES else value
            for value in values
        )
        records = list(filter(None, inner))
        return records, range(len(records))

    def _counted(self, segments: list[bytes], records: list[bytes]) -> int:
        return len(records)


class _ValueCut:
    """Cuts after an outermost array's brackets and commas, and after an outermost object."""

    def __init__(self, in_array: bool) -> None:
        self.depth = int(in_array)
        self._in_array = in_array
        self._in_string = self._escaped = False

    def __call__(self, block: bytes) -> list[bytes]:
        bare = (b"_" + block[1:] if self._escaped else block).replace(b"\\\\", b"__")
        self._escaped = bare.endswith(b"\\")
        bare = bare.replace(b'\\"', b"__")
        places = np.flatnonzero(np.frombuffer(bare.translate(_PUNCTUATION), np.bool_))
        symbols = np.frombuffer(bare, np.uint8)[places]
        quotes = symbols == ord('"')
        outside = ~quotes & (np.logical_xor.accumulate(quotes) == self._in_string)
        self._in_string ^= bool(quotes.sum() % 2)
        places, symbols = places[outside], symbols[outside]
        if not len(symbols):
            return [block]
        depths = self.depth + _STEPS[symbols].cumsum()
        depths -= np.minimum.accumulate(np.minimum(depths, 0))  # a stray bracket closes nothing
        opens = (depths == 1) & (_STEPS[symbols] == 1)
        in_array = np.append(self._in_array, symbols[opens] == ord("["))[opens.cumsum()]
        ends = (depths == 0) | (in_array & (depths == 1) & (opens | (symbols == ord(","))))
        self.depth, self._in_array = int(depths[-1]), bool(in_array[-1] and depths[-1])
        ends &= (depths > 0) | (symbols != ord(","))
        cuts = [0, *(places[ends] + 1).tolist(), len(block)]
        return [block[start:end] for start, end in pairwise(cuts)]
