"""Lines as text, though their file may be in Windows-1252 without saying so."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import filterfalse

from rnpstream.decoding.record_limits import MAX_RECORD_BYTES, NOT_UTF8, TOO_LARGE
from rnpstream.decoding.rows import Faults
from rnpstream.sources.files.bytestream import ByteStream, first_bytes

_SAMPLE_BYTES = 1 << 18
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")  # Western text has its accents among plain letters
_PARTLY_UTF8 = rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80"
_NOT_WESTERN = re.compile(
    rb"%s|%s|[\x81\x8d\x8f\x90\x9d\xff]" % (_OTHER_SCRIPT.pattern, _PARTLY_UTF8)
)
_ACCENT_IN_WORD = re.compile(rb"[a-z]{2}[\xdf-\xfd]|[\xc0-\xfd][a-z]{2}")


class LineText:
    """Decodes a file's lines, and warns once if it reads any as Windows-1252.

    A line that is not UTF-8 is taken as Windows-1252, unless the file's start speaks against that.
    With `strict`, as for JSON, the start must show that it is Windows-1252.
    """

    def __init__(
        self, stream: ByteStream, warn: Callable[[str], None], strict: bool = False
    ) -> None:
        self._warn: Callable[[str], None] | None = warn
        self._name = stream.name
        self.legacy = stream.encoding is None and not strict
        if stream.encoding is None and stream.regular:
            self.legacy = _looks_western(first_bytes(stream.blocks(), _SAMPLE_BYTES)[0], strict)

    def __call__(self, lines: list[bytes]) -> tuple[list[str], Faults]:
        """The texts, and the lines that are too large or can't be decoded."""
        if max(map(len, lines), default=0) <= MAX_RECORD_BYTES:
            try:
                return list(map(bytes.decode, lines)), {}
            except UnicodeDecodeError:
                pass
        texts, faults = [], {}
        for index, line in enumerate(map(self.to_utf8, lines)):
            if len(line) > MAX_RECORD_BYTES:
                faults[index], line = TOO_LARGE, b"?\n"
            elif not _is_utf8(line):
                faults[index] = NOT_UTF8
            texts.append(line.decode(errors="replace"))
        return texts, faults

    def to_utf8(self, line: bytes) -> bytes:
        """The line in UTF-8, if it is in Windows-1252."""
        if not self.legacy or len(line) > MAX_RECORD_BYTES:
            return line
        if _is_utf8(line) or _NOT_WESTERN.search(line):
            return line
        if self._warn is not None:
            self._warn(f"{self._name} is not UTF-8. Reading it as Windows-1252; see --encoding")
        self._warn = None
        return line.decode("cp1252").encode()


def _looks_western(start: bytes, strict: bool) -> bool:
    unusual = [] if start.isascii() else list(filterfalse(bytes.isascii, start.splitlines()))
    invalid = list(filterfalse(_is_utf8, unusual))
    if strict:
        words = {word for line in invalid for word in _ACCENT_IN_WORD.findall(line)}
        return invalid == unusual and len(words) > 1 and not any(map(_NOT_WESTERN.search, invalid))
    # Only a file that is mostly UTF-8, or much in another script, speaks against it.
    foreign = list(filter(_OTHER_SCRIPT.search, invalid))
    return len(invalid) >= len(unusual) / 2 and len(foreign) <= len(invalid) / 4


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True
