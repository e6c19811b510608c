"""JSON Lines, and JSON arrays, wrappers or objects end to end, of any size, a record at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.blocks import Block
from rnpstream.decoding.codecs.json_blocks import JsonBlockParser
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.record_limits import MAX_RECORD_BYTES
from rnpstream.decoding.selection import Selection
from rnpstream.sources.files.bytestream import first_bytes
from rnpstream.sources.formats.base import BOM, Carried, Evidence, Sample
from rnpstream.sources.formats.jsoncuts import ElementCut, JsonScanner, ValueCut, opens_element
from rnpstream.sources.formats.linefile import LineReader
from rnpstream.sources.formats.read_ahead import BLOCK_RECORDS, ReadAhead
from rnpstream.sources.formats.splitter import RecordSplitter
from rnpstream.sources.formats.wrappers import has_large_object, likely_path, walked_path

_JSON_DOCUMENT = re.compile(rb'\s*(\[\s*(\{|\]\s*$)|\{[ \t]*[\r\n]\s*")')
_JSON_LINE = re.compile(r'\s*\{\s*["}]')
_FIRST_LINE = re.compile(rb"\s*(\{[^\r\n]*)")
_NEXT_OBJECT = re.compile(rb"\s*(,|\{\s*\")")
_LIST_OPENED = re.compile(rb'":\s*\[\s*$')
# pandas's `to_json` by columns, by index, and split.
_WHOLE_TABLE = re.compile(
    rb'\s*\{\s*("[^"]*"\s*:\s*\{\s*"[0-9]+"\s*:|"0"\s*:\s*\{|"columns"\s*:\s*\[)'
)
_PADDING = BOM + b", \t\r\n"


class _JsonRecords(LineReader):
    """What the two readers of JSON share."""

    codec = JsonCodec

    def prepare(self) -> bool:
        first = self.splitter.peek(3)
        alone = self.splitter.is_last(2) and not b"".join(first[1:]).strip()
        if first and alone and _WHOLE_TABLE.match(first[0].removeprefix(BOM)):
            self.decoder.warn(
                f"{self.name} seems to be a whole table in one JSON object. "
                "From pandas, save it with to_json(orient='records')"
            )
        return super().prepare()


class JsonLinesReader(_JsonRecords):
    """The reader of JSON Lines, in which each line that is not blank is one object."""

    suffixes = ("jsonl", "ndjson", "json")

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        codec = JsonCodec(sample.reading)
        for line in sample.lines:
            if not _JSON_LINE.match(line):
                yield Evidence.NONE
                continue
            [names], _ = codec.objects([line.encode()])
            fits = Selection.of(sample.reading, [*names, *sample.file_fields]).fits
            yield Evidence.HEADER if fits else Evidence.SIGNATURE

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        self._hinted = False
        self._ahead = ReadAhead(splitter, self._block_parser)

    def read(self, limit: int) -> DecodedBatch | None:
        block = self._ahead.peek(limit) if self.decoder.is_large and not self._text.legacy else None
        self.most_records = BLOCK_RECORDS if block else LineReader.most_records
        batch = self._read_block(block) if block else super().read(min(limit, self.most_records))
        for each in batch.rejected if batch and not self._hinted else ():
            joined = "trailing characters" in each.cause and b'}{"' in each.raw
            if joined or ("too large" in each.cause and walked_path(self.decoder.reading)):
                self._hinted = True
                self.decoder.warn(f"{each.place} holds several records. Give --format json")
                break
        return batch

    def _block_parser(self, sample: list[bytes]) -> JsonBlockParser | None:
        paths = self.decoder.paths
        return JsonBlockParser.of(paths, sample) if paths and self.splitter.offset else None

    def _read_block(self, block: Block) -> DecodedBatch | None:
        before, is_record = self.splitter.number, ~block.irregular
        is_record[block.irregular] = [not line.isspace() for line in block.irregular_lines()]
        self._ahead.take(block)
        return self._decoded(block.select(is_record), before, np.flatnonzero(is_record))


class JsonReader(_JsonRecords):
    """The reader of a JSON array, or of objects however they are laid out. It holds no whole file.

    If an object is too large for a record and all the fields walk one list, each element is a
    record, in a copy of the objects around it. A pipe can't be searched, so it may have such a one.
    """

    _unit = "record"

    @classmethod
    def recognizes(cls, opening: bytes, reading: Reading) -> bool:
        opening = opening.removeprefix(BOM)
        if _JSON_DOCUMENT.match(opening):
            return True
        if (match := _FIRST_LINE.match(opening)) is None:
            return False
        places, _, depths = JsonScanner().scan(line := match[1][: MAX_RECORD_BYTES + 1])
        if len(ends := places[np.flatnonzero(depths == 0)]):
            return bool(_NEXT_OBJECT.match(line, ends[0] + 1))
        if len(line) > MAX_RECORD_BYTES:
            return bool(walked_path(reading) or likely_path(line, reading))
        return bool(_LIST_OPENED.search(line[-100:]))

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        opening = (splitter.opening() or b"").lstrip(_PADDING)
        self._path = self._wrapped_path() if opening.startswith(b"{") else None
        keys = [b"{%s:" % msgspec.json.encode(key) for key in self._path or ()]
        self._around = b"".join(keys) + b"[", b"]" + b"}" * len(keys)
        self._start_cutting()

    def read(self, limit: int) -> DecodedBatch | None:
        batch = super().read(limit)
        if self.splitter.ended and self._cut.depth:
            self._cut.depth = 0
            self.decoder.warn(f"{self.name} ends before its JSON does. It may be cut off")
        return batch

    def skip_to(self, offset: int, number: int) -> None:
        super().skip_to(offset, number)
        self._start_cutting()

    def _wrapped_path(self) -> tuple[str, ...] | None:
        """The keys of the list whose elements are the records, if the objects are not."""
        stream, reading = self.splitter.stream, self.decoder.reading
        path = walked_path(reading)
        if not stream.regular:
            return path
        if path:
            return path if has_large_object(stream.blocks()) else None
        start, _ = first_bytes(stream.blocks(), MAX_RECORD_BYTES + 1)
        is_large = len(start) > MAX_RECORD_BYTES and JsonScanner().scan(start)[2].all()
        return likely_path(start, reading) if is_large else None

    def _start_cutting(self) -> None:
        before = self.splitter.tail
        self._cut = (
            ElementCut(self._path, before) if self._path else ValueCut(opens_element(before))
        )
        self.splitter.cut = self._cut

    def _records(self, segments: list[bytes]) -> tuple[list[bytes], Sequence[int]]:
        values = self._elements(segments) if self._path else map(_value, segments)
        records = list(filter(None, values))
        return records, range(len(records))

    def _elements(self, segments: list[bytes]) -> Iterator[bytes]:
        for before, segment in zip([self.splitter.tail, *segments], segments, strict=False):
            if opens_element(before):
                value = _value(segment)
                yield value.join(self._around) if 0 < len(value) <= MAX_RECORD_BYTES else value
            elif not before.endswith(b"]") and not segment.endswith(b"["):
                yield _value(segment)  # an object that lacks the list

    def _counted(self, segments: list[bytes], records: list[bytes]) -> int:
        return len(records)


def _value(segment: bytes) -> bytes:
    """The segment without the punctuation of the array around it."""
    if len(segment) > MAX_RECORD_BYTES:
        return segment
    value = segment.strip(_PADDING)
    return value[:-1].rstrip() if value[-1:] in b"[]" else value
