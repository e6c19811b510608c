"""Parquet, through pyarrow, reading only the columns that are wanted."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, ClassVar

import msgspec

from rnpstream.decoding.arrow_types import arrow_column
from rnpstream.decoding.batch import DecodedBatch, Rejection
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.extraction import Table
from rnpstream.errors import UsageError
from rnpstream.sources.formats.base import Carried
from rnpstream.sources.formats.rowfile import BY_FOOTER, RowReader
from rnpstream.sources.formats.splitter import RecordSplitter

_BATCH_ROWS = 65_536


class ParquetReader(RowReader):
    """The reader of Parquet. It loads only the wanted columns, and resumes by row number."""

    title = "Parquet"
    magic: ClassVar[tuple[bytes, ...]] = (b"PAR1",)
    most_records = _BATCH_ROWS
    fingerprinted = BY_FOOTER

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        self._rows = -1  # how many it has, once that is known
        self._held: Any = None

    def prepare(self) -> bool:
        if (file := self.seekable()) is None:
            return False
        with self._explained():
            names = self._open(file)
        self._selection = self.select(names)
        self._wanted = [name for name in self._selection.columns if name in names]
        self._batches = self._batches_from(0)
        return True

    def read(self, limit: int) -> DecodedBatch | None:
        with self._explained():
            self._held = self._held or next(self._batches, None)
            if self._held is None:
                self._rows = self.row
                return None
            part, self._held = self._held.slice(0, limit), self._held.slice(limit)
            names = part.schema.names  # two may be the same
            columns = {name: arrow_column(part.column(names.index(name))) for name in self._wanted}
        first = self.row + 1
        self.row += part.num_rows

        def reject(index: int, cause: str) -> Rejection:
            row = {name: column[index] for name, column in columns.items()}
            raw = msgspec.json.encode(row, enc_hook=str)
            return Rejection(f"{self.name}, row {first + index}", cause, raw)

        return self.decoder.decode(Table(part.num_rows, columns, reject), self._selection)

    @property
    def ended(self) -> bool:
        return self.row == self._rows

    def skip_to(self, offset: int, number: int) -> None:
        self.row, self._batches = offset, self._batches_from(offset)

    def progress(self) -> int:
        stream = self.splitter.stream
        size = os.fstat(stream.fd).st_size if stream.plain else stream.consumed
        return size * self.row // self._rows if self._rows > 0 else 0

    def _open(self, file: IO[bytes]) -> list[str]:
        """Read the file's index, and return the names of its columns."""
        from pyarrow.parquet import ParquetFile

        self._table = ParquetFile(file)
        self._rows = self._table.metadata.num_rows
        return list(self._table.schema_arrow.names)

    def _batches_from(self, skip: int) -> Iterator[Any]:
        for group in range(self._table.num_row_groups):
            if skip >= (rows := self._table.metadata.row_group(group).num_rows):
                skip -= rows
                continue
            for batch in self._table.iter_batches(_BATCH_ROWS, [group], self._wanted, False):
                if skip < batch.num_rows:
                    yield batch.slice(skip)
                skip = max(0, skip - batch.num_rows)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from pyarrow import ArrowException

        try:
            yield
        except (ArrowException, OSError, ValueError, OverflowError) as error:
            raise UsageError(f"{self.name} can't be read as {self.title}: {error}") from None
