"""JSON Lines, and JSON arrays or indented objects of any size, a record at a time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.decoder import SAMPLE_RECORDS, Decoder
from rnpstream.decoding.record_limits import MAX_RECORD_BYTES
from rnpstream.sources.formats.base import BOM, Carried, FormatReader
from rnpstream.sources.formats.lines import LineText
from rnpstream.sources.formats.splitter import RecordSplitter

_MARKS = bytes(byte in b'"[]{},' for byte in range(256))
_STEPS = np.zeros(256, np.int64)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


class JsonLinesReader(FormatReader):
    _unit = "line"

    def __init__(self, pieces: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(pieces, decoder, carried)
        self._text = LineText(pieces.stream, decoder.warn, strict=True)

    def prepare(self) -> bool:
        if not self.pieces.stream.regular:
            return True  # what a pipe holds so far is a matter of timing
        records, _ = self._records(self._peek(SAMPLE_RECORDS))
        self.decoder.sample_json(records, self.name)
        return True

    def read(self, limit: int) -> DecodedBatch | None:
        pieces, before = self._peek(limit), self.pieces.number
        records, numbers = self._records(pieces)
        self.pieces.take(len(pieces))
        self.pieces.number = before + self._counted(pieces, records)
        if not records:
            return None
        return self.decoder.json_records(
            records, lambda index: f"{self.name}, {self._unit} {before + numbers[index] + 1}"
        )

    def _peek(self, count: int) -> list[bytes]:
        pieces = self.pieces.peek(count)
        return list(map(self._text.mended, pieces)) if self._text.legacy else pieces

    def _records(self, pieces: list[bytes]) -> tuple[list[bytes], Sequence[int]]:
        """The records among the pieces, and the number of each, counted from 0."""
        if pieces and self.pieces.offset == 0 and pieces[0].strip() == BOM:
            pieces = [b"\n", *pieces[1:]]
        if not any(map(bytes.isspace, pieces)):
            return pieces, range(len(pieces))
        numbers = [number for number, line in enumerate(pieces) if not line.isspace()]
        return [pieces[number] for number in numbers], numbers

    def _counted(self, pieces: list[bytes], records: list[bytes]) -> int:
        return len(pieces)


class JsonReader(JsonLinesReader):
    _unit = "record"

    def __init__(self, pieces: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(pieces, decoder, carried)
        pieces.cut = self._cut = _ValueCut(in_array=False)

    def read(self, limit: int) -> DecodedBatch | None:
        batch = super().read(limit)
        if self.pieces.ended and self._cut.depth:
            self._cut.depth = 0
            self.decoder.warn(f"{self.name} ends before its JSON does. It may be cut off")
        return batch

    def skip_to(self, offset: int, number: int) -> None:
        super().skip_to(offset, number)
        self.pieces.cut = self._cut = _ValueCut(self.pieces.tail.endswith((b"[", b",")))

    def _records(self, pieces: list[bytes]) -> tuple[list[bytes], Sequence[int]]:
        values = (
            piece if len(piece) > MAX_RECORD_BYTES else piece.strip(BOM + b", \t\r\n")
            for piece in pieces
        )
        inner = (
            value[:-1].rstrip() if value[-1:] in b"[]" and len(value) <= MAX_RECORD_BYTES else value
            for value in values
        )
        records = list(filter(None, inner))
        return records, range(len(records))

    def _counted(self, pieces: list[bytes], records: list[bytes]) -> int:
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
        places = np.flatnonzero(np.frombuffer(bare.translate(_MARKS), np.bool_))
        marks = np.frombuffer(bare, np.uint8)[places]
        quotes = marks == ord('"')
        outside = ~quotes & (np.logical_xor.accumulate(quotes) == self._in_string)
        self._in_string ^= bool(quotes.sum() % 2)
        places, marks = places[outside], marks[outside]
        if not len(marks):
            return [block]
        depths = self.depth + _STEPS[marks].cumsum()
        depths -= np.minimum.accumulate(np.minimum(depths, 0))  # a stray bracket closes nothing
        opens = (depths == 1) & (_STEPS[marks] == 1)
        in_array = np.append(self._in_array, marks[opens] == ord("["))[opens.cumsum()]
        ends = (depths == 0) | (in_array & (depths == 1) & (opens | (marks == ord(","))))
        self.depth, self._in_array = int(depths[-1]), bool(in_array[-1] and depths[-1])
        ends &= (depths > 0) | (marks != ord(","))
        cuts = [0, *(places[ends] + 1).tolist(), len(block)]
        return [block[start:end] for start, end in pairwise(cuts)]
