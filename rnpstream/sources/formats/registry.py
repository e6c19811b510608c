"""The registry of file formats. Detection, `--format` and its messages all follow from it.

It names the classes without importing them, so that `--help` starts quickly.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from rnpstream.decoding.codecs.registry import CODECS, class_at, codec_classes

if TYPE_CHECKING:
    from rnpstream.sources.formats.base import FormatReader

# By the name that `--format` takes. Where the evidence for two is equal, the first is used.
FORMATS = {
    "csv": "rnpstream.sources.formats.csv:CsvReader",
    "jsonl": "rnpstream.sources.formats.json:JsonLinesReader",
    "json": "rnpstream.sources.formats.json:JsonReader",
    "parquet": "rnpstream.sources.formats.parquet:ParquetReader",
    "spmf": "rnpstream.sources.formats.spmf:SpmfReader",
    "lines": "rnpstream.sources.formats.spmf:SequenceLinesReader",
    "xlsx": "rnpstream.sources.formats.xlsx:XlsxReader",
    "arrow": "rnpstream.sources.formats.parquet:ArrowReader",
    "xes": "rnpstream.sources.formats.xes:XesReader",
    "syslog": "rnpstream.sources.formats.syslog:SyslogReader",
}


def file_formats() -> dict[str, type[FormatReader]]:
    """Return the registered formats, and one for each codec that is a line format."""
    from rnpstream.sources.formats.lines import line_reader

    formats = {name: class_at(place) for name, place in FORMATS.items()}
    for name, codec in codec_classes().items():
        if codec.is_line_format and name not in formats:
            formats[name] = line_reader(codec)
    return formats


def format_names() -> list[str]:
    """Return all that `--format` takes, for files or for Kafka."""
    return list(dict.fromkeys([*FORMATS, *CODECS]))


def binary_magic() -> tuple[bytes, ...]:
    """Return the first bytes of the binary formats, which must never be transcoded."""
    return tuple(magic for reader in file_formats().values() for magic in reader.magic)
