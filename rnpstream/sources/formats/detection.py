"""Detects a file's format by asking the registered readers.

`--format` comes first, then the file's first bytes, then its first lines, and then its suffix. A
file that none of these identifies is read as CSV.
"""

from __future__ import annotations

from collections import Counter
from itertools import zip_longest
from pathlib import PurePath

from rnpstream.decoding.decoder import Decoder
from rnpstream.sources.files.compression import COMPRESSED_SUFFIXES
from rnpstream.sources.formats.base import (
    BOM,
    PREAMBLE_LINES,
    Carried,
    Evidence,
    FormatReader,
    Sample,
    UnsuitableError,
)
from rnpstream.sources.formats.csvfile import CsvReader
from rnpstream.sources.formats.registry import file_formats
from rnpstream.sources.formats.splitter import RecordSplitter

# What to say of a file with these first bytes, unless a registered format reads it.
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook. Save it as xlsx or CSV",
    b"Obj\x01": "an Avro file. Convert it to JSON Lines or Parquet",
    b"SQLite f": "an SQLite database. Export the table as CSV",
    b"FEA1": "in the first version of Feather. Save it again, or as Parquet",
    b"7z\xbc\xaf": "a 7z archive. Pipe it in through 7z x -so",
    b"Rar!\x1a": "a RAR archive. Unpack it",
    b"\x04\x22\x4d\x18": "compressed with LZ4. Pipe it in through lz4cat",
    b"%PDF-": "a PDF file",
}
_TAR_MAGIC = slice(257, 263), (b"ustar\0", b"ustar ")


def detect_format(
    splitter: RecordSplitter, decoder: Decoder, carried: Carried
) -> type[FormatReader] | None:
    """Return the reader for the stream, or None until enough of it has come to tell."""
    reading, name = decoder.reading, splitter.stream.name
    if (opening := splitter.opening(whole_object=reading.format is None)) is None:
        return None
    formats = file_formats()
    readers = list(formats.values())
    recognized = next((reader for reader in readers if reader.recognizes(opening, reading)), None)
    for magic, problem in _UNREADABLE.items():
        is_word = magic.isalnum() and b"\0" not in opening  # such as the name of a column
        if opening.startswith(magic) and recognized is None and not is_word:
            raise UnsuitableError(f"{name} is {problem}")
    if opening[_TAR_MAGIC[0]] in _TAR_MAGIC[1]:
        raise UnsuitableError(f"{name} is a tar archive. Unpack it, or pipe it in through tar -xOf")
    if reading.format is not None:
        return formats[reading.format]
    if recognized is not None:
        return recognized
    path = PurePath(name.lower())
    suffix = (PurePath(path.stem) if path.suffix in COMPRESSED_SUFFIXES else path).suffix[1:]
    by_suffix = next((reader for reader in readers if suffix in reader.suffixes), None)
    lines = [
        line.removeprefix(BOM)[:100_000].decode(errors="replace")
        for line in splitter.peek(PREAMBLE_LINES)
    ]
    sample = Sample(lines, by_suffix, reading, carried, list(decoder.file_fields))
    if sniffed := _sniffed(sample, readers):
        return sniffed
    if splitter.awaits(PREAMBLE_LINES):
        return None
    return by_suffix or CsvReader


def _sniffed(sample: Sample, readers: list[type[FormatReader]]) -> type[FormatReader] | None:
    """The format of the first line with any evidence, unless that line is only a stray one."""
    sniffers = [reader.sniff(sample) for reader in readers]
    verdicts = []
    for evidence in zip_longest(*sniffers, fillvalue=Evidence.NONE):
        if strongest := max(evidence):
            verdicts.append((strongest, readers[evidence.index(strongest)]))
        if strongest == Evidence.HEADER:
            break
        if (
            len(verdicts) == 1
            and strongest == Evidence.SIGNATURE
            and verdicts[0][1] is sample.by_suffix
        ):
            break
    if all(evidence != Evidence.RECORD for evidence, _ in verdicts):
        return verdicts[0][1] if verdicts else None
    # Logs and JSON Lines often have some lines of each other, and a table may have notes above it.
    headers = (reader for evidence, reader in verdicts if evidence == Evidence.HEADER)
    return next(headers, Counter(reader for _, reader in verdicts).most_common(1)[0][0])
