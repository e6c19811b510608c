"""Files that hold one record on each line, which a codec parses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import ClassVar

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.decoder import SAMPLE_RECORDS, Decoder
from rnpstream.sources.formats.base import BOM, Carried, Evidence, FormatReader, Sample
from rnpstream.sources.formats.lines import LineText
from rnpstream.sources.formats.splitter import RecordSplitter
from rnpstream.util.arrays import Ints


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
        self._text = LineText(splitter.stream, decoder.warn, strict=self.codec is JsonCodec)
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
        """The records among the segments, and the number of each, counted from 0."""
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
