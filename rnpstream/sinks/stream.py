"""Output to stdout, a pipe or a device. It can't be read back, so it is at least once."""

from __future__ import annotations

import os
import select
import sys

from rnpstream.model.outbox import Outbox, Part
from rnpstream.sinks.base import Sink
from rnpstream.util.text import printable_json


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
            end = lines.rfind(b"\n", start, start + select.PIPE_BUF) + 1 or len(lines)
            try:
                start += os.write(self._descriptor, memoryview(lines)[start:end])
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError as error:
                error.filename = self.name
                raise

    def close(self) -> None:
        os.close(self._descriptor)
