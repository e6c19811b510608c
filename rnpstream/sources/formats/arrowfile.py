"""Arrow's own files and streams, which are also called Feather."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import IO, Any

from rnpstream.sources.formats.parquet import ParquetReader
from rnpstream.sources.formats.rowfile import BY_SAMPLES

_FILE, _STREAM = b"ARROW1", b"\xff\xff\xff\xff"


class ArrowReader(ParquetReader):
    """The reader of Arrow. It holds the wanted columns of one of the file's batches at a time."""

    title = "Arrow"
    magic = (_FILE, _STREAM)
    fingerprinted = BY_SAMPLES  # unlike Parquet's, its footer says nothing of the values

    def _open(self, file: IO[bytes]) -> list[str]:
        self._file = file
        self._names = list(self._reader([]).schema.names)
        return self._names

    def _batches_from(self, skip: int) -> Iterator[Any]:
        reader = self._reader([self._names.index(name) for name in self._wanted])
        indexed = hasattr(reader, "get_batch")
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if indexed else reader:
            batch.validate(full=True)  # Arrow trusts the offsets in a file unless it is asked
            if skip < batch.num_rows:
                yield batch.slice(skip)
            skip = max(0, skip - batch.num_rows)

    def _reader(self, columns: list[int]) -> Any:
        ipc = import_module("pyarrow.ipc")
        self._file.seek(0)
        opener = ipc.open_file if self._file.read(len(_FILE)) == _FILE else ipc.open_stream
        self._file.seek(0)
        return opener(self._file, options=ipc.IpcReadOptions(included_fields=columns))
