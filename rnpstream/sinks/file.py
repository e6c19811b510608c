"""Output to a JSON Lines file, exactly once: the file's own end says what it still lacks."""

from __future__ import annotations

import errno
import os
import re
from pathlib import Path

from rnpstream.errors import RnpstreamError
from rnpstream.model.outbox import Outbox, lines_of
from rnpstream.sinks.base import Sink
from rnpstream.sinks.view import SinkView, foreign
from rnpstream.util.files import lock, sync_folder

_TYPES = (b"added", b"updated", b"removed", b"alert", b"epoch")
_BEGINNINGS = [b'{"type":"%b","epoch":' % kind for kind in _TYPES]


class _AppendedFile(Sink):
    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._path = path
        self._file = path.open("a+b", buffering=0)

    def open(self) -> None:
        lock(self._file.fileno(), self.name)
        sync_folder(self._path.parent)

    def send(self, lines: bytes) -> None:
        rest = memoryview(lines)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            advice = ". Make room and start again: with --state, nothing is lost" if full else ""
            raise RnpstreamError(f"can't write {self.name}: {error.strerror}{advice}") from error

    def close(self) -> None:
        self._file.close()

    def _tail(self, length: int) -> bytes:
        self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - length))
        return self._file.readall()


class FileSink(_AppendedFile):
    """A locked file that gets each epoch exactly once, and is synced to disk after each.

    With `replace`, the output of an earlier run is dropped. Otherwise this run continues it.
    """

    def __init__(self, path: Path, replace: bool = False) -> None:
        super().__init__(path)
        self._replace = replace

    def open(self) -> None:
        super().open()
        head = os.pread(self._file.fileno(), 64, 0)
        if not any(ours.startswith(head[: len(ours)]) for ours in _BEGINNINGS):
            raise foreign(self.name)
        if self._replace:
            self._file.truncate(0)

    def resume(self, outbox: Outbox, sent: bool) -> SinkView | None:
        before = lines_of([outbox.previous] if outbox.previous else [])
        tail = self._tail(len(before) + len(outbox.lines) + 1)
        if outbox.record and tail.endswith(lines_of([outbox.record])):
            return None
        _, found, torn = tail.rpartition(before) if before else (b"", b"start", tail)
        if found and outbox.lines.startswith(torn):
            self.send(outbox.lines[len(torn) :])
            return None
        return self._read_back()

    def _read_back(self) -> SinkView:
        view, size = SinkView(), 0
        with self._path.open("rb") as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    view.fold([line], self.name)
                    size += len(line)
        self._file.truncate(size)  # half a line, of which nobody knows the rest
        return view


class DeadLetterFile(_AppendedFile):
    """A locked file of rejected records. After a crash it gets only the lines that it lacks."""

    def resume(self, outbox: Outbox, sent: bool) -> None:
        # No line comes twice, since each names its epoch and its place.
        missing = b"" if sent else outbox.dead_letters
        tail = b"\n" + self._tail(len(missing) + 1)
        for end in re.finditer(b"\n", tail):
            if missing.startswith(memoryview(tail)[end.end() :]):
                self.send(missing[len(tail) - end.end() :])
                return
        self.send(b"\n" + missing)
