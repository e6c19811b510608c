"""Cuts a stream of bytes into segments, and keeps the exact offset of those that have been used.

A *segment* is a line with its ending, or whatever other unit a format cuts, such as an element of a
JSON array. The segments, end to end, are exactly the stream. `RecordSplitter` gives them one by
one. For a large file, `ReadAhead` has whole blocks of lines parsed on other cores instead.
"""

from __future__ import annotations

import os
import re
import zlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

from rnpstream.decoding.blocks import Block, BlockParser
from rnpstream.decoding.result import MAX_RECORD_BYTES, RAW_KEPT_BYTES
from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import ByteStream, first_bytes

# Cuts a block after the end of each segment. The last part, maybe empty, is a segment's start.
Cut = Callable[[bytes], list[bytes]]

EDGE_BYTES = RAW_KEPT_BYTES  # of each end of what was taken, which go into its fingerprint
_MAX_BUFFERED = 8 * MAX_RECORD_BYTES
MAX_PACKED_SEGMENT = 256 * MAX_RECORD_BYTES  # a small archive can hold one that takes hours
_USUAL_BYTES = 256  # few segments are longer
_ENOUGH_TO_DETECT = re.compile(rb"(\s*\S){8}|\s*\w.*\n")
_OPEN_OBJECT = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{[^\r\n]*")
_OBJECT_BYTES = MAX_RECORD_BYTES + 4096

BLOCK_BYTES = 2 << 20
BLOCK_RECORDS = 100_000  # the most in one read
LEAST_BYTES = 32 << 10  # less than this is quicker to read line by line
FIRST_PAUSE = 10_000  # lines that are read one by one after a block has failed; it then doubles

_THREADS = min(os.cpu_count() or 1, 8)


class _Oversized(bytes):
    """The two ends of a segment that was too large to hold. Its `len` is that of the whole."""

    length = 0

    def __len__(self) -> int:
        return self.length


class _LineCut:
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
        self.cut: Cut = _LineCut()
        self.offset = 0  # the bytes taken
        self.number = 0  # the lines taken, or whatever else the reader counts
        self.head = self.tail = b""  # the two ends of what was taken
        self.caught_up = False  # whether the last look found that nothing more had come yet
        self.complete = False  # whether the stream has ended
        self._blocks = stream.blocks()
        self._prefix: bytes | None = None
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

    def prefix(self, whole_object: bool = False) -> bytes | None:
        """Return enough of the stream's start to tell its format, or None until that has come.

        With `whole_object`, a first line that starts a JSON object is there up to a record's limit.
        """
        while self._prefix is None:
            data = self._uncut
            short = len(data) < 4096 and not _ENOUGH_TO_DETECT.match(data)
            unended = whole_object and len(data) < _OBJECT_BYTES and _OPEN_OBJECT.fullmatch(data)
            if self.complete or not (short or unended):
                self._prefix = data
            elif block := self._next_block():
                self._uncut += block
            elif not self.complete:
                return None
        return self._prefix

    def drain(self) -> bytes:
        """Return the next bytes, not cut, for a reader that must first have them all."""
        block, self._uncut = self._uncut or self._next_block(), b""
        return block

    def peek(self, count: int) -> list[bytes]:
        """Return the next segments: fewer than `count` if no more have come, or they are large."""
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
        """Say whether a later `peek(count)` may show more than the last one did."""
        return len(self._pending) < count and not self.complete and self._buffered <= _MAX_BUFFERED

    def is_last(self, count: int) -> bool:
        """Say whether nothing follows the next `count` segments, nor ever will."""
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
        """Return about `most` bytes of whole lines, uncut, or none unless `least` have come.

        Until all that was lent has been taken with `take_lent` or given back, don't `peek`.
        """
        if self._dropped or _Oversized in map(type, self._pending):
            return b""
        parts = [*self._pending, self._rest, self._uncut]
        self.cut, self._pending, self._rest, self._buffered = _LineCut(), [], b"", 0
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
        """Put back the last bytes that were lent."""
        self._uncut, self._lent = data + self._uncut, self._lent - len(data)

    def skip_to(self, offset: int, number: int) -> None:
        """Go on from where an earlier run stopped in this regular file."""
        self.head, _ = first_bytes(self.stream.blocks(), min(offset, EDGE_BYTES))
        self._blocks = self.stream.blocks(max(0, offset - EDGE_BYTES))
        self.tail, self._uncut = first_bytes(self._blocks, min(offset, EDGE_BYTES))
        self.cut, self.offset, self.number, self.complete = _LineCut(), offset, number, False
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
            length, first = len(first) + self._dropped, _Oversized(first)
            first.length, self._dropped = length, 0
        parts[0], self._rest = first, parts.pop()
        self._pending += parts


def fingerprint_of(head: bytes, tail: bytes) -> int:
    return zlib.crc32(head) << 20 ^ zlib.crc32(tail)  # within what any JSON reader holds exactly


class ReadAhead:
    """Blocks that are borrowed from a splitter, whose position moves only as lines are taken.

    So it changes nothing but speed: whenever it has no block to give, the splitter's own `peek`
    goes on with exactly the next line. `make_parser` is given some of the coming lines.
    """

    def __init__(
        self, splitter: RecordSplitter, make_parser: Callable[[list[bytes]], BlockParser | None]
    ) -> None:
        self._splitter, self._make_parser = splitter, make_parser
        self._parser: BlockParser | None = None
        self._queue: deque[tuple[bytes, Future[Block | None]]] = deque()
        self._taken = 0  # lines of the first block
        self._pause, self._paused_until = FIRST_PAUSE, 0

    @property
    def _is_paused(self) -> bool:
        return self._splitter.number < self._paused_until

    def peek(self, count: int) -> Block | None:
        """Return at most so many of the next lines, or None if they must be read one by one."""
        while not self._is_paused and len(self._queue) <= _THREADS + 1:
            if not (data := self._splitter.lend(LEAST_BYTES, BLOCK_BYTES)):
                break
            self._parser = self._parser or self._make_parser(data[:100_000].splitlines()[:200])
            if self._parser is None:
                self._splitter.give_back(data)
                self.give_up()
            else:
                self._queue.append((data, self._parsing(self._parser, data)))
        block = self._queue[0][1].result() if self._queue else None
        if block is None and (self._queue or not (self._is_paused or self._splitter.caught_up)):
            self.give_up()
        return None if block is None else block[self._taken : self._taken + count]

    def take(self, lines: Block) -> None:
        """Move past the first lines of what `peek` gave."""
        start, end = int(lines.starts[0]), int(lines.ends[-1])
        self._splitter.take_lent(memoryview(lines.data)[start:end], len(lines))
        self._taken += len(lines)
        if end == len(lines.data):
            self._queue.popleft()
            self._taken, self._pause = 0, FIRST_PAUSE

    def give_up(self) -> None:
        """Leave the next lines to the splitter's `peek`, for longer each time in a row."""
        if self._queue:
            block = self._queue[0][1].result()
            start = 0 if block is None else int(block.starts[self._taken])
            self._splitter.give_back(b"".join(data for data, _ in self._queue)[start:])
        for _, future in self._queue:
            future.cancel()
        self._queue, self._taken, self._parser = deque(), 0, None
        self._paused_until, self._pause = self._splitter.number + self._pause, 2 * self._pause

    def _parsing(self, parser: BlockParser, data: bytes) -> Future[Block | None]:
        if self._queue or not self._splitter.complete:
            return _pool(os.getpid()).submit(parser.parse, data)
        # Nothing could overlap with a small file's only block, and waking a thread takes time.
        parsed: Future[Block | None] = Future()
        parsed.set_result(parser.parse(data))
        return parsed


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's own pool, because threads do not survive a fork."""
    return ThreadPoolExecutor(_THREADS, "rnpstream-read")
