"""These sinks write JSON Lines to files and streams.

A file gets each record exactly once, because its own end says what it still lacks. A stream can't
be read back, so it gets each at least once.
"""

from __future__ import annotations

import errno
import os
import re
import select
import sys
from collections import Counter
from itertools import takewhile
from pathlib import Path

import msgspec

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.model.records import Match, Outbox, Part, lines_of
from rnpstream.sinks.base import Sink, SinkView, foreign
from rnpstream.util.files import lock, sync_folder
from rnpstream.util.text import printable_json

_TYPES = (b"added", b"updated", b"removed", b"alert", b"epoch")
_BEGINNINGS = [b'{"type":"%b","epoch":' % kind for kind in _TYPES]
_MATCH_BEGINNING = b'{"type":"match","epoch":'
_BLOCK = 1 << 16  # bytes
_PIPE_BUF = getattr(select, "PIPE_BUF", 512)  # Windows has none


class AppendedFile(Sink):
    """A file that one daemon at a time appends to. Each `send` is synced to disk.

    With `replace`, a subclass drops what an earlier run wrote. Otherwise this run continues it.
    """

    def __init__(self, path: Path, replace: bool = False) -> None:
        self.name = str(path)
        self._path, self._replace = path, replace
        self._file = path.open("a+b", buffering=0)

    def lock(self) -> None:
        """Keep out other writers. `open` does so too, if this has not been called."""
        lock(self._file.fileno(), self.name)

    def open(self) -> None:
        self.lock()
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

    def _begins_with_any(self, beginnings: list[bytes]) -> bool:
        self._file.seek(0)
        head = self._file.read(64)
        return any(ours.startswith(head[: len(ours)]) for ours in beginnings)


class FileSink(AppendedFile):
    """A file that gets each epoch exactly once."""

    def __init__(self, path: Path, replace: bool = False) -> None:
        super().__init__(path, replace)
        self._view, self._folded = SinkView(), 0  # what the first so many bytes add up to

    def open(self) -> None:
        super().open()
        if not self._begins_with_any(_BEGINNINGS):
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
        self.follow()
        self._file.truncate(self._folded)  # half a line, of which nobody knows the rest
        view, self._view, self._folded = self._view, SinkView(), 0
        return view

    def follow(self) -> None:
        """Fold the whole lines that have been appended since the last call."""
        if os.fstat(self._file.fileno()).st_size < self._folded:
            self._view, self._folded = SinkView(), 0
        with open(self._file.fileno(), "rb", closefd=False) as lines:
            lines.seek(self._folded)
            for line in takewhile(lambda line: line.endswith(b"\n"), lines):
                self._view.fold([line], self.name)
                self._folded += len(line)


class DeadLetterFile(AppendedFile):
    """A file of rejected records. After a crash it gets only the lines that it lacks."""

    def resume(self, outbox: Outbox, sent: bool) -> None:
        # No line comes twice, since each names its epoch and its place.
        missing = b"" if sent else outbox.dead_letters
        tail = b"\n" + self._tail(len(missing) + 1)
        for end in re.finditer(b"\n", tail):
            if missing.startswith(memoryview(tail)[end.end() :]):
                self.send(missing[len(tail) - end.end() :])
                return
        self.send(b"\n" + missing)


class MatchFile(AppendedFile):
    """A file of matches. After a crash it gets only the lines that it lacks."""

    def open(self) -> None:
        super().open()
        if not self._begins_with_any([_MATCH_BEGINNING]):
            raise self._foreign()
        if self._replace:
            self._file.truncate(0)
        self._drop_half_line()

    def resume(self, outbox: Outbox, sent: bool) -> None:
        # Whole lines are compared, since an erasure may have taken some out of the outbox.
        if not sent and outbox.record and outbox.matches:
            there, missing = Counter(self.lines_after(outbox.record.epoch - 1)), []
            for line in outbox.matches.splitlines():  # a user may match twice in an epoch
                there[line] -= 1
                missing += [line + b"\n"] * (there[line] < 0)
            self.send(b"".join(missing))

    def lines_after(self, epoch: int) -> list[bytes]:
        length, size = _BLOCK, os.fstat(self._file.fileno()).st_size
        while True:
            lines = self._tail(length).splitlines()[length < size :]  # the first may be a part
            if length >= size or (lines and self._epoch_of(lines[0]) <= epoch):
                later = takewhile(lambda line: self._epoch_of(line) > epoch, reversed(lines))
                return list(later)[::-1]
            length *= 4

    def _drop_half_line(self) -> None:
        length, size = _BLOCK, os.fstat(self._file.fileno()).st_size
        while b"\n" not in (tail := self._tail(length)) and length < size:
            length *= 4
        self._file.truncate(size - len(tail.rpartition(b"\n")[2]))

    def _epoch_of(self, line: bytes) -> int:
        try:
            return msgspec.json.decode(line, type=Match).epoch
        except (msgspec.DecodeError, UnicodeError):
            raise self._foreign() from None

    def _foreign(self) -> UsageError:
        return UsageError(
            f"{self.name} holds something other than matches, and was left untouched. "
            "Name another file for --matches, or remove this one"
        )


class StreamSink(Sink):
    """Stdout, a pipe or a device. It gets each epoch at least once: a crash may repeat the last."""

    def __init__(self, descriptor: int, name: str, part: Part = "lines") -> None:
        self.name = name
        self._descriptor = descriptor
        self._part = part

    @staticmethod
    def stdout(part: Part = "lines") -> StreamSink:
        return StreamSink(os.dup(sys.stdout.fileno()), "stdout", part)

    def resume(self, outbox: Outbox, sent: bool) -> None:
        if not sent:
            self.send(outbox.part(self._part))

    def send(self, lines: bytes) -> None:
        if os.isatty(self._descriptor):
            lines = printable_json(lines)
        start = 0
        while start < len(lines):
            # A pipe takes this much whole or not at all, so a kill leaves no half line in it.
            end = lines.rfind(b"\n", start, start + _PIPE_BUF) + 1 or len(lines)
            try:
                start += os.write(self._descriptor, memoryview(lines)[start:end])
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError as error:
                error.filename = self.name
                raise

    def close(self) -> None:
        os.close(self._descriptor)
