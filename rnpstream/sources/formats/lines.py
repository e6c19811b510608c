"""Reads files of lines: as records that a codec parses, or as text.

A file may be in Windows-1252 without saying so, and `LineDecoder` allows for that.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import filterfalse
from typing import ClassVar

from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.decoder import SAMPLE_RECORDS, Decoder
from rnpstream.decoding.result import MAX_RECORD_BYTES, NOT_UTF8, TOO_LARGE, DecodedBatch
from rnpstream.decoding.rows import Faults
from rnpstream.sources.files.bytestream import ByteStream, first_bytes
from rnpstream.sources.formats.base import BOM, Carried, Evidence, FormatReader, Sample
from rnpstream.sources.formats.splitter import RecordSplitter
from rnpstream.util.arrays import Ints

_SAMPLE_BYTES = 1 << 18
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")  # Western text has its accents among plain letters
_PARTLY_UTF8 = rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80"
_NOT_WESTERN = re.compile(
    rb"%s|%s|[\x81\x8d\x8f\x90\x9d\xff]" % (_OTHER_SCRIPT.pattern, _PARTLY_UTF8)
)
_ACCENT_IN_WORD = re.compile(rb"[a-z]{2}[\xdf-\xfd]|[\xc0-\xfd][a-z]{2}")


class LineReader(FormatReader):
    """The reader of a file whose records a codec parses one by one. Blank lines are passed over."""

    codec: ClassVar[type[Codec]]
    _unit = "line"

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        for line in sample.lines:
            recognized = cls.codec.recognizes(line.encode(), sample.reading)
            yield Evidence.RECORD if recognized else Evidence.NONE

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        self._text = LineDecoder(splitter.stream, decoder.warn, strict=self.codec is JsonCodec)
        self._codec = self.codec(decoder.reading)

    def prepare(self) -> bool:
        if not self.splitter.stream.regular:
            return True  # what a pipe holds so far is a matter of timing
        records, _ = self._records(self._peek(SAMPLE_RECORDS))
        self.decoder.sample(self._codec, records, self.name)
        return True

    def read(self, limit: int) -> DecodedBatch | None:
        segments, before = self._peek(limit), self.splitter.number
        records, numbers = self._records(segments)
        self.splitter.take(len(segments))
        self.splitter.number = before + self._counted(segments, records)
        return self._decoded(records, before, numbers)

    def _decoded(
        self, records: Sequence[bytes], before: int, numbers: Sequence[int] | Ints
    ) -> DecodedBatch | None:
        if not records:
            return None
        return self.decoder.records(
            self._codec,
            records,
            lambda index: f"{self.name}, {self._unit} {before + numbers[index] + 1}",
        )

    def _peek(self, count: int) -> list[bytes]:
        segments = self.splitter.peek(count)
        return list(map(self._text.to_utf8, segments)) if self._text.legacy else segments

    def _records(self, segments: list[bytes]) -> tuple[list[bytes], Sequence[int]]:
        """Return the records among the segments, and the number of each, counted from 0."""
        if segments and self.splitter.offset == 0 and segments[0].strip() == BOM:
            segments = [b"\n", *segments[1:]]
        if not any(map(bytes.isspace, segments)):
            return segments, range(len(segments))
        numbers = [number for number, line in enumerate(segments) if not line.isspace()]
        return [segments[number] for number in numbers], numbers

    def _counted(self, segments: list[bytes], records: list[bytes]) -> int:
        return len(segments)


@cache
def line_reader(line_codec: type[Codec]) -> type[LineReader]:
    """Make the file format in which each line is one of this codec's records."""

    class Reader(LineReader):
        codec = line_codec
        suffixes = line_codec.suffixes

    return Reader


class LineDecoder:
    """Decodes a file's lines, and warns once if it reads any as Windows-1252.

    A line that is not UTF-8 is taken as Windows-1252, unless the file's start speaks against that.
    With `strict`, as for JSON, the start must show that it is Windows-1252.
    """

    def __init__(
        self, stream: ByteStream, warn: Callable[[str], None], strict: bool = False
    ) -> None:
        self._warn: Callable[[str], None] | None = warn
        self._name = stream.name
        self.legacy = stream.encoding is None and not strict
        if stream.encoding is None and stream.regular:
            self.legacy = _looks_western(first_bytes(stream.blocks(), _SAMPLE_BYTES)[0], strict)

    def __call__(self, lines: list[bytes]) -> tuple[list[str], Faults]:
        """Return the texts, and the lines that are too large or can't be decoded."""
        if max(map(len, lines), default=0) <= MAX_RECORD_BYTES:
            try:
                return list(map(bytes.decode, lines)), {}
            except UnicodeDecodeError:
                pass
        texts, faults = [], {}
        for index, line in enumerate(map(self.to_utf8, lines)):
            if len(line) > MAX_RECORD_BYTES:
                faults[index], line = TOO_LARGE, b"?\n"
            elif not _is_utf8(line):
                faults[index] = NOT_UTF8
            texts.append(line.decode(errors="replace"))
        return texts, faults

    def to_utf8(self, line: bytes) -> bytes:
        """Return the line in UTF-8, if it is in Windows-1252."""
        if not self.legacy or len(line) > MAX_RECORD_BYTES:
            return line
        if _is_utf8(line) or _NOT_WESTERN.search(line):
            return line
        if self._warn is not None:
            self._warn(f"{self._name} is not UTF-8. Reading it as Windows-1252; see --encoding")
        self._warn = None
        return line.decode("cp1252").encode()


def _looks_western(start: bytes, strict: bool) -> bool:
    unusual = [] if start.isascii() else list(filterfalse(bytes.isascii, start.splitlines()))
    invalid = list(filterfalse(_is_utf8, unusual))
    if strict:
        words = {word for line in invalid for word in _ACCENT_IN_WORD.findall(line)}
        return invalid == unusual and len(words) > 1 and not any(map(_NOT_WESTERN.search, invalid))
    # Only a file that is mostly UTF-8, or much in another script, speaks against it.
    foreign = list(filter(_OTHER_SCRIPT.search, invalid))
    return len(invalid) >= len(unusual) / 2 and len(foreign) <= len(invalid) / 4


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True
