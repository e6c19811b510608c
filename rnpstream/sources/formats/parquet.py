"""Reads Parquet, and Arrow's own files and streams (also called Feather), through pyarrow."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, Any, ClassVar

import msgspec

from rnpstream.decoding.columns import ArrowColumn, Column, arrow_column
from rnpstream.decoding.content import row_digests
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.result import DecodedBatch, Rejection
from rnpstream.decoding.table import Table
from rnpstream.errors import UsageError
from rnpstream.sources.formats.base import BY_FOOTER, BY_SAMPLES, Carried, RowReader
from rnpstream.sources.formats.splitter import RecordSplitter

_BATCH_ROWS = 65_536

_ARROW_FILE, _ARROW_STREAM = b"ARROW1", b"\xff\xff\xff\xff"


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
        self._ids = self.decoder.resends.columns(names)
        read = names if self._selection.by_content else [*self._wanted, *self._ids]
        self._read = list(dict.fromkeys(read))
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
            ids = {name: _unchecked(part.column(names.index(name))) for name in self._ids}
            whole = map(arrow_column, part.columns)
            digests = (
                row_digests(zip(names, whole, strict=True)) if self._selection.by_content else []
            )
        first = self.row + 1
        self.row += part.num_rows

        def reject(index: int, cause: str) -> Rejection:
            row = {name: column[index] for name, column in columns.items()}
            raw = msgspec.json.encode(row, enc_hook=str)
            return Rejection(f"{self.name}, row {first + index}", cause, raw)

        table = Table(part.num_rows, ids | columns, reject, digests=lambda: digests)
        return self.decoder.decode(table, self._selection)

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
            batches = self._table.iter_batches(_BATCH_ROWS, [group], self._read, False)
            yield from _without_first(skip, batches)
            skip = 0

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from pyarrow import ArrowException

        try:
            yield
        except (ArrowException, OSError, ValueError, OverflowError) as error:
            raise UsageError(f"{self.name} can't be read as {self.title}: {error}") from None


class ArrowReader(ParquetReader):
    """The reader of Arrow. It holds the wanted columns of one of the file's batches at a time."""

    title = "Arrow"
    magic = (_ARROW_FILE, _ARROW_STREAM)
    fingerprinted = BY_SAMPLES  # unlike Parquet's, its footer says nothing of the values

    def _open(self, file: IO[bytes]) -> list[str]:
        self._file = file
        self._names = list(self._reader([]).schema.names)
        return self._names

    def _batches_from(self, skip: int) -> Iterator[Any]:
        reader = self._reader([n for n, name in enumerate(self._names) if name in self._read])
        if hasattr(reader, "get_batch"):
            reader = map(reader.get_batch, range(reader.num_record_batches))
        yield from _without_first(skip, map(_validated, reader))

    def _reader(self, columns: list[int]) -> Any:
        ipc = import_module("pyarrow.ipc")
        self._file.seek(0)
        opener = (
            ipc.open_file if self._file.read(len(_ARROW_FILE)) == _ARROW_FILE else ipc.open_stream
        )
        self._file.seek(0)
        return opener(self._file, options=ipc.IpcReadOptions(included_fields=columns))


def _unchecked(ids: Any) -> Column:
    """Return a column of which only a few values are read. They can't make the file unusable."""
    if str(ids.type) in ("string", "large_string", "string_view"):
        return ArrowColumn(ids.cast("large_binary"))
    return ArrowColumn(ids) if str(ids.type) in ("int32", "int64") else [None] * len(ids)


def _validated(batch: Any) -> Any:
    batch.validate(full=True)  # Arrow trusts the offsets in a file unless it is asked
    return batch


def _without_first(rows: int, batches: Iterator[Any]) -> Iterator[Any]:
    for batch in batches:
        if rows < batch.num_rows:
            yield batch.slice(rows)
        rows = max(0, rows - batch.num_rows)
