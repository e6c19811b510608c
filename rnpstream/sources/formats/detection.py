"""Detects a file's format by asking the registered readers.

`--format` comes first, then the file's first bytes, then its first lines, and then its suffix. A
file that none of these identifies is read as CSV.
"""

from __future__ import annotations

from collections import Counter
from itertools import zip_longest
from pathlib import PurePath

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.sources.formats.base import (
    BOM,
    PREAMBLE_LINES,
    Carried,
    Evidence,
    FormatReader,
    Sample,
)
from rnpstream.sources.formats.csvfile import CsvReader
from rnpstream.sources.formats.registry import file_formats
from rnpstream.sources.formats.splitter import RecordSplitter

# What to say of a file with these first bytes, unless a registered format reads it.
_UNREADABLE = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Pipe it in through zstdcat",
    b"\xfd7zXZ": "compressed with xz. Pipe it in through xzcat",
    b"BZh91AY": "compressed with bzip2. Pipe it in through bzcat",
    b"Obj\x01": "an Avro file. Convert it to JSON Lines or Parquet",
    b"SQLite f": "an SQLite database. Export the table as CSV",
    b"ARROW1": "an Arrow file. Convert it to Parquet",
}


def detect_format(
    splitter: RecordSplitter, reading: Reading, carried: Carried
) -> type[FormatReader] | None:
    """Return the reader for the stream, or None until enough of it has come to tell."""
    if (opening := splitter.opening()) is None:
        return None
    formats = file_formats()
    readers = list(formats.values())
    recognized = next((reader for reader in readers if reader.recognizes(opening)), None)
    for magic, problem in _UNREADABLE.items():
        if opening.startswith(magic) and recognized is None:
            raise UsageError(f"{splitter.stream.name} is {problem}")
    if reading.format is not None:
        return formats[reading.format]
    if recognized is not None:
        return recognized
    suffix = PurePath(splitter.stream.name.lower().removesuffix(".gz")).suffix[1:]
    by_suffix = next((reader for reader in readers if suffix in reader.suffixes), None)
    lines = [
        line.removeprefix(BOM)[:100_000].decode(errors="replace")
        for line in splitter.peek(PREAMBLE_LINES)
    ]
    if sniffed := _sniffed(Sample(lines, by_suffix, reading, carried), readers):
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
        if verdicts and verdicts[0][0] == Evidence.HEADER:
            break
    if all(evidence != Evidence.RECORD for evidence, _ in verdicts):
        return verdicts[0][1] if verdicts else None
    # Logs and JSON Lines often have some lines of each other, and a table may have notes above it.
    headers = (reader for evidence, reader in verdicts if evidence == Evidence.HEADER)
    return next(headers, Counter(reader for _, reader in verdicts).most_common(1)[0][0])
