"""Cuts a stream of bytes into segments.

A *segment* is a line with its ending, or whatever other unit a format cuts, such as an element of a
JSON array. The segments, end to end, are exactly the stream.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable

from rnpstream.decoding.record_limits import MAX_RECORD_BYTES, RAW_KEPT_BYTES
from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import ByteStream, first_bytes

# Cuts a block after the end of each segment. The last part, maybe empty, is a segment's start.
Cut = Callable[[bytes], list[bytes]]

EDGE_BYTES = RAW_KEPT_BYTES  # of each end of what was taken, which go into its fingerprint
_MAX_BUFFERED = 8 * MAX_RECORD_BYTES
MAX_PACKED_SEGMENT = 256 * MAX_RECORD_BYTES  # a small archive can hold one that takes hours
_USUAL_BYTES = 256  # few segments are longer
_OPENING = re.compile(rb"(\s*\S){8}|\s*\w.*\n")
_OPEN_OBJECT = re.compile(rb"(?:\xef\xbb\xbf)?\s*+\{[^\r\n]*+")
_OBJECT_BYTES = MAX_RECORD_BYTES + 4096


class Oversized(bytes):
    """The two ends of a segment that was too large to hold. Its `len` is that of the whole."""

    length = 0

    def __len__(self) -> int:
        return self.length


class LineCut:
    """Cuts blocks into lines that end with LF, CRLF or CR, even where a CRLF spans two blocks."""

    def __init__(self) -> None:
        self._open_cr = False

    def __call__(self, block: bytes) -> list[bytes]:
        parts = block.splitlines(keepends=True)
        if self._open_cr and not block.startswith(b"\n"):
            parts.insert(0, b"")
        self._open_cr = block.endswith(b"\r")  # the next block may start with its LF
        return [*parts, b""] if block.endswith(b"\n") else parts


class RecordSplitter:
    """Splits a stream into segments in bounded memory, and knows the exact offset of those taken.

    Look at the next segments with `peek`, and then `take` those that were used.
    """

    def __init__(self, stream: ByteStream) -> None:
        self.stream = stream
        self.cut: Cut = LineCut()
        self.offset = 0  # the bytes taken
        self.number = 0  # the lines taken, or whatever else the reader counts
        self.head = self.tail = b""  # the two ends of what was taken
        self.caught_up = False  # whether the last look found that nothing more had come yet
        self.complete = False  # whether the stream has ended
        self._blocks = stream.blocks()
        self._opening: bytes | None = None
        self._uncut = b""
        self._pending: list[bytes] = []
        self._rest = b""  # the start of the next segment
        self._dropped = 0  # bytes missing from the middle of that
        self._buffered = 0
        self._lent = 0  # bytes
        self._damage: UsageError | None = None  # found beyond the lines that were lent

    @property
    def ended(self) -> bool:
        return self.complete and not (self._pending or self._uncut or self._rest or self._lent)

    @property
    def fingerprint(self) -> int:
        return fingerprint_of(self.head, self.tail)

    def opening(self, whole_object: bool = False) -> bytes | None:
        """The stream's start, not yet cut: enough to tell its format. None until that has come.

        With `whole_object`, a first line that starts a JSON object is there up to a record's limit.
        """
        while self._opening is None:
            data = self._uncut
            short = len(data) < 4096 and not _OPENING.match(data)
            unended = whole_object and len(data) < _OBJECT_BYTES and _OPEN_OBJECT.fullmatch(data)
            if self.complete or not (short or unended):
                self._opening = data
            elif block := self._next_block():
                self._uncut += block
            elif not self.complete:
                return None
        return self._opening

    def drain(self) -> bytes:
        """The next bytes, not cut, for a reader that must first have them all."""
        block, self._uncut = self._uncut or self._next_block(), b""
        return block

    def peek(self, count: int) -> list[bytes]:
        """The next segments: fewer than `count` if no more have come, or if they are large."""
        self.caught_up = False
        for turn in range(64):  # an endless segment must not keep the caller waiting
            if len(self._pending) >= count or self._buffered > _MAX_BUFFERED:
                break
            if self._damage and self._pending and not self._uncut:
                break
            if block := self.drain():
                if not turn:  # what is left uncut may then be lent as it is
                    enough = count * _USUAL_BYTES
                    block, self._uncut = block[:enough], block[enough:]
                self._add(self.cut(block), len(block))
                continue
            if self.complete and self._rest:
                self._add([b"", b""], 0)
            break
        return self._pending[:count]

    def awaits(self, count: int) -> bool:
        """Whether a later `peek(count)` may show more than the last one did."""
        return len(self._pending) < count and not self.complete and self._buffered <= _MAX_BUFFERED

    def is_last(self, count: int) -> bool:
        """Whether nothing follows the next `count` segments, nor ever will."""
        return self.complete and not (self._rest or self._uncut) and len(self._pending) <= count

    def take(self, count: int) -> None:
        taken, self._pending = self._pending[:count], self._pending[count:]
        size = sum(map(len, taken))
        self.offset += size
        self.number += count
        self._buffered = max(0, self._buffered - size) if self._pending else 0
        if len(self.head) < EDGE_BYTES:
            self.head = (self.head + b"".join(taken[:EDGE_BYTES]))[:EDGE_BYTES]
        self.tail = (self.tail + b"".join(taken[-EDGE_BYTES:]))[-EDGE_BYTES:]

    def lend(self, least: int, most: int) -> bytes:
        """The next whole lines, uncut: about `most` bytes, or none if fewer than `least` have come.

        Until all that was lent has been taken with `take_lent` or given back, don't `peek`.
        """
        if self._dropped or Oversized in map(type, self._pending):
            return b""
        parts = [*self._pending, self._rest, self._uncut]
        self.cut, self._pending, self._rest, self._buffered = LineCut(), [], b"", 0
        size = sum(map(len, parts))
        try:
            while size < most and (block := self._next_block()):
                parts.append(block)
                size += len(block)
        except UsageError as error:
            self._damage = error
        if b"\n" not in parts[-1]:
            parts = [b"".join(parts)]
        last = parts.pop()  # it is split before the parts are joined, to copy them only once
        end = last.rfind(b"\n") + 1
        if not end or size - len(last) + end < least:
            self._uncut = b"".join([*parts, last])
            return b""
        self._uncut, self._lent = last[end:], self._lent + size - len(last) + end
        return b"".join([*parts, memoryview(last)[:end]])

    def take_lent(self, data: memoryview, lines: int) -> None:
        self.offset, self.number = self.offset + len(data), self.number + lines
        self._lent -= len(data)
        self.head = (self.head + data[:EDGE_BYTES])[:EDGE_BYTES]
        self.tail = (self.tail + data[-EDGE_BYTES:])[-EDGE_BYTES:]

    def give_back(self, data: bytes) -> None:
        """Return the last bytes that were lent."""
        self._uncut, self._lent = data + self._uncut, self._lent - len(data)

    def skip_to(self, offset: int, number: int) -> None:
        """Go on from where an earlier run stopped in this regular file."""
        self.head, _ = first_bytes(self.stream.blocks(), min(offset, EDGE_BYTES))
        self._blocks = self.stream.blocks(max(0, offset - EDGE_BYTES))
        self.tail, self._uncut = first_bytes(self._blocks, min(offset, EDGE_BYTES))
        self.cut, self.offset, self.number, self.complete = LineCut(), offset, number, False
        self._pending, self._rest, self._dropped, self._buffered = [], b"", 0, 0

    def _next_block(self) -> bytes:
        if self._damage:
            raise self._damage
        block = next(self._blocks, None)
        self.complete, self.caught_up = block is None, block == b""
        if self.stream.truncated:
            self._rest = b""  # the rest of this segment is in the file's copy, if anywhere
        return block or b""

    def _add(self, parts: list[bytes], size: int) -> None:
        first = self._rest + parts[0]
        if len(first) + self._dropped > MAX_RECORD_BYTES and len(first) > 2 * EDGE_BYTES:
            self._dropped += len(first) - 2 * EDGE_BYTES
            first = first[:EDGE_BYTES] + first[-EDGE_BYTES:]
        if self._dropped > MAX_PACKED_SEGMENT and self.stream.packed:
            raise UsageError(
                f"{self.stream.name} is refused, as it unpacks to a record too large to pass over: "
                f"over {MAX_PACKED_SEGMENT:,} bytes, where the limit is {MAX_RECORD_BYTES:,}"
            )
        if len(parts) == 1:
            self._rest = first
            return
        self._buffered += len(first) + size - len(parts[0]) - len(parts[-1])
        if self._dropped:
            length, first = len(first) + self._dropped, Oversized(first)
            first.length, self._dropped = length, 0
        parts[0], self._rest = first, parts.pop()
        self._pending += parts


def fingerprint_of(head: bytes, tail: bytes) -> int:
    return zlib.crc32(head) << 20 ^ zlib.crc32(tail)  # within what any JSON reader holds exactly
