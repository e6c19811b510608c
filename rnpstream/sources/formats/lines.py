"""Lines of CSV or SPMF as text, though the file may be in Windows-1252 without saying so."""

from __future__ import annotations

import os
import re
from collections.abc import Callable

from rnpstream.sources.bytestream import BLOCK_BYTES, ByteStream
from rnpstream.sources.limits import MAX_RECORD_BYTES, TOO_LARGE
from rnpstream.sources.rows import Faults

# Western text has a few accents among plain letters. These are other scripts, or no text at all.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xfe\xff]{2}")
_INVALID = "invalid UTF-8: for a file in another encoding, give --encoding"


class LineText:
    """A line that is not UTF-8 is Windows-1252, unless the file's start says otherwise."""

    def __init__(self, stream: ByteStream, warn: Callable[[str], None]) -> None:
        self._warn: Callable[[str], None] | None = warn
        self._name = stream.name
        self._legacy = stream.encoding is None
        if self._legacy and stream.plain:
            start = os.pread(stream.fd, BLOCK_BYTES, 0)
            lines = [] if start.isascii() else start.splitlines()
            unusual = [line for line in lines if not line.isascii()]
            invalid = [line for line in unusual if not _is_utf8(line)]
            foreign = sum(1 for line in invalid if _NOT_WESTERN.search(line))
            self._legacy = len(unusual) <= 2 * len(invalid) and 4 * foreign <= len(invalid)

    def __call__(self, lines: list[bytes]) -> tuple[list[str], Faults]:
        """The texts, and the lines that are too large or can't be decoded."""
        if max(map(len, lines), default=0) <= MAX_RECORD_BYTES:
            try:
                return list(map(bytes.decode, lines)), {}
            except UnicodeDecodeError:
                pass
        texts, faults = [], {}
        for index, line in enumerate(lines):
            if len(line) > MAX_RECORD_BYTES:
                faults[index] = TOO_LARGE
                texts.append("?\n")
            elif _is_utf8(line):
                texts.append(line.decode())
            elif self._legacy and not _NOT_WESTERN.search(line):
                texts.append(line.decode("cp1252"))
                self._say_so()
            else:
                faults[index] = _INVALID
                texts.append(line.decode(errors="replace"))
        return texts, faults

    def _say_so(self) -> None:
        if self._warn is not None:
            self._warn(f"{self._name} is not UTF-8. Reading it as Windows-1252; see --encoding")
        self._warn = None


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True
