"""Which format a file has: its content says, and its name helps where that is silent."""

from __future__ import annotations

import re
from pathlib import PurePath

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.sources.formats.base import BOM, PREAMBLE_LINES, Carried, FormatReader
from rnpstream.sources.formats.csvfile import CsvReader
from rnpstream.sources.formats.header import find_header, inherited_header
from rnpstream.sources.formats.jsonfile import JsonLinesReader, JsonReader
from rnpstream.sources.formats.parquet import ParquetReader
from rnpstream.sources.formats.splitter import RecordSplitter
from rnpstream.sources.formats.spmf import SpmfReader, is_sequence

READERS: dict[str, type[FormatReader]] = {
    "csv": CsvReader,
    "jsonl": JsonLinesReader,
    "json": JsonReader,
    "parquet": ParquetReader,
    "spmf": SpmfReader,
}

_SUFFIXES = {"tsv": "csv", "ndjson": "jsonl", "json": "jsonl"}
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
_JSON_DOCUMENT = re.compile(rb'\s*(\[\s*(\{|\]\s*$)|\{[ \t]*[\r\n]\s*")')
_JSON_LINE = re.compile(r'\s*\{\s*["}]')
_SPMF_LINE = re.compile(r"\S\s+-[12](\s|$)")


def detect_format(pieces: RecordSplitter, reading: Reading, carried: Carried) -> str | None:
    """The name of the format, or None until enough of the stream has come to tell."""
    if (opening := pieces.opening()) is None:
        return None
    for magic, problem in _UNREADABLE.items():
        if opening.startswith(magic):
            raise UsageError(f"{pieces.stream.name} is {problem}")
    if reading.format is not None:
        return reading.format
    if opening.startswith(b"PAR1"):
        return "parquet"
    if _JSON_DOCUMENT.match(opening.removeprefix(BOM)):
        return "json"
    suffix = PurePath(pieces.stream.name.lower().removesuffix(".gz")).suffix[1:]
    named = _SUFFIXES.get(suffix, suffix)
    may_be_spmf = named not in ("csv", "jsonl")
    for line in pieces.peek(PREAMBLE_LINES):
        text = line.removeprefix(BOM)[:100_000].decode(errors="replace")
        if _JSON_LINE.match(text):
            return "jsonl"
        if text.startswith(("@CONVERTED_FROM", "@ITEM=")):
            return "spmf"
        if find_header([text], reading) or inherited_header([text], carried):
            return "csv"
        if may_be_spmf and is_sequence(text):
            if _SPMF_LINE.search(text):
                return "spmf"
            may_be_spmf = not re.search(r"[,;\t|]", text)  # below a header, -1 is just a number
    if pieces.awaits(PREAMBLE_LINES):
        return None
    return named if named in ("jsonl", "spmf") else "csv"
