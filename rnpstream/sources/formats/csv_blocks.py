"""Blocks of CSV rows, parsed by pyarrow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rnpstream.decoding.arrow_column import ArrowColumn
from rnpstream.decoding.blocks import BlockParser, literal
from rnpstream.model.texts import among
from rnpstream.sources.formats.base import BOM
from rnpstream.util.arrays import Bools, Ints, marked

MOST_COLUMNS = 500  # in a regular expression


class CsvBlockParser(BlockParser):
    """Parses the lines that have a cell for each name, and quotes only around whole cells."""

    irregular = r"\x00|\xef\xbb\xbf"

    def __init__(self, names: Sequence[str], wanted: Mapping[str, int], separator: str) -> None:
        self._names, self._wanted, self._separator = names, wanted, separator
        cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{literal(separator)}]*)'
        self.regular = rf"^{cell}(?:{literal(separator)}{cell}){{{len(names) - 1}}}\r?\n\z"

    def needs_screening(self, data: bytes, offsets: Ints) -> Bools:
        """Most files have quotes on all their lines, or on only a few."""
        marks = np.full(len(offsets) - 1, b"\0" in data or (BOM[:1] in data and BOM in data))
        if b'"' in data:
            is_quote = np.frombuffer(data, np.uint8) == ord('"')
            if marked(is_quote) > len(marks):
                return np.ones_like(marks)
            marks[np.searchsorted(offsets, np.flatnonzero(is_quote), "right") - 1] = True
        return marks

    def read(self, buffer: Any) -> Any:
        import pyarrow as pa
        from pyarrow import csv

        names = list(map(str, range(len(self._names))))
        wanted = [names[index] for index in self._wanted.values()]
        table = csv.read_csv(
            pa.BufferReader(buffer),
            csv.ReadOptions(use_threads=False, block_size=len(buffer) + 1, column_names=names),
            csv.ParseOptions(delimiter=self._separator),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(wanted, pa.string()),
                include_columns=wanted,
            ),
        )
        return table.rename_columns(list(self._wanted))

    def suspects(self, lines: Any, columns: Mapping[str, Any]) -> Bools:
        """The rows that may be empty, or a header again: neither is a record."""
        rows = np.arange(len(lines))
        for column in columns.values():
            own = ArrowColumn(column)
            if texts := (own if len(rows) == len(lines) else own.take(rows)).texts(str):
                rows = rows[among(texts, ["", *self._names])]
        marks = np.zeros(len(lines), np.bool_)
        marks[rows] = True
        return marks
