"""One file as it is read: its format, then its preamble, then its records from a mark on."""

from __future__ import annotations

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.decoder import Decoder
from rnpstream.sources.files.bytestream import ByteStream
from rnpstream.sources.files.offsets import FileOffset, stamp_of
from rnpstream.sources.formats.base import Carried, FormatReader
from rnpstream.sources.formats.detection import READERS, detect_format
from rnpstream.sources.formats.splitter import RecordSplitter


class OpenFile:
    def __init__(
        self, path: str, decoder: Decoder, carried: Carried, start: FileOffset | None, follow: bool
    ) -> None:
        self.stream = ByteStream(path, decoder.reading.encoding, follow)
        self._pieces = RecordSplitter(self.stream)
        self._decoder = decoder
        self._carried = carried
        self._start = start
        self._reader: FormatReader | None = None
        self._prepared = False
        self._fruitful = start is not None
        self.stamp = stamp_of(self.stream.fd) or ""

    @property
    def ended(self) -> bool:
        return (self._reader or self._pieces).ended

    @property
    def dry(self) -> bool:
        return self._pieces.dry

    def read(self, limit: int) -> DecodedBatch | None:
        if self._reader is None:
            name = detect_format(self._pieces, self._decoder.reading, self._carried)
            if name is None:
                return None
            self._reader = READERS[name](self._pieces, self._decoder, self._carried)
        if not self._prepared:
            if not self._reader.prepare():
                return None
            self._prepared = True
            if self._start is not None and self._start.offset > self._reader.place()[0]:
                self._reader.skip_to(self._start.offset, self._start.number)
        batch = self._reader.read(limit)
        self._fruitful |= batch is not None
        return batch

    def mark(self, path: str) -> FileOffset | None:
        """How far it has been read. None before its first record: many files share a header."""
        if self._reader is None or not (self._prepared and self._fruitful and self.stream.regular):
            return None
        return FileOffset(path, *self._reader.place(), self.stamp if self.ended else "")

    def progress(self) -> int:
        return self._reader.progress() if self._reader else 0

    def close(self) -> None:
        (self._reader or self.stream).close()
