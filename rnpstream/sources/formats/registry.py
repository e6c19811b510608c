"""The registry of file formats. Detection, `--format` and its messages all follow from it."""

from __future__ import annotations

from rnpstream.decoding.codecs.registry import CODECS
from rnpstream.sources.formats.arrowfile import ArrowReader
from rnpstream.sources.formats.base import FormatReader
from rnpstream.sources.formats.csvfile import CsvReader
from rnpstream.sources.formats.jsonfile import JsonLinesReader, JsonReader
from rnpstream.sources.formats.linefile import line_reader
from rnpstream.sources.formats.parquet import ParquetReader
from rnpstream.sources.formats.spmf import SequenceLinesReader, SpmfReader
from rnpstream.sources.formats.syslogfile import SyslogReader
from rnpstream.sources.formats.xes import XesReader
from rnpstream.sources.formats.xlsx import XlsxReader

# By the name that `--format` takes. Where the evidence for two is equal, the first is used.
FORMATS: dict[str, type[FormatReader]] = {
    "csv": CsvReader,
    "jsonl": JsonLinesReader,
    "json": JsonReader,
    "parquet": ParquetReader,
    "spmf": SpmfReader,
    "lines": SequenceLinesReader,
    "xlsx": XlsxReader,
    "arrow": ArrowReader,
    "xes": XesReader,
    "syslog": SyslogReader,
}


def file_formats() -> dict[str, type[FormatReader]]:
    """Return the registered formats, and one for each codec that is a line format."""
    lines = (name for name, codec in CODECS.items() if codec.is_line_format and name not in FORMATS)
    return FORMATS | {name: line_reader(CODECS[name]) for name in lines}


def format_names() -> list[str]:
    """Return all that `--format` takes, for files or for Kafka."""
    return list(dict.fromkeys([*FORMATS, *CODECS]))


def binary_magic() -> tuple[bytes, ...]:
    """Return the first bytes of the binary formats, which must never be transcoded."""
    return tuple(magic for reader in FORMATS.values() for magic in reader.magic)
