"""Parsing the next blocks of a large file on other cores, while this one decodes and mines."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

from rnpstream.decoding.blocks import Block, BlockParser
from rnpstream.sources.formats.splitter import RecordSplitter

BLOCK_BYTES = 2 << 20
BLOCK_RECORDS = 100_000  # the most in one read
LEAST_BYTES = 32 << 10  # less than this is quicker to read carefully
FIRST_PAUSE = 10_000  # lines that are read carefully after a block has failed; it then doubles

_THREADS = min(os.cpu_count() or 1, 8)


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
    def is_paused(self) -> bool:
        return self._splitter.number < self._paused_until

    def peek(self, count: int) -> Block | None:
        """At most so many of the next lines, or None if they must be read carefully."""
        while not self.is_paused and len(self._queue) <= _THREADS + 1:
            if not (data := self._splitter.lend(LEAST_BYTES, BLOCK_BYTES)):
                break
            self._parser = self._parser or self._make_parser(data[:100_000].splitlines()[:200])
            if self._parser is None:
                self._splitter.give_back(data)
                self.give_up()
            else:
                self._queue.append((data, self._parsing(self._parser, data)))
        block = self._queue[0][1].result() if self._queue else None
        if block is None and (self._queue or not (self.is_paused or self._splitter.caught_up)):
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
        """Leave the next lines to the careful reader, for longer each time in a row."""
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
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(_THREADS, "rnpstream-read")
