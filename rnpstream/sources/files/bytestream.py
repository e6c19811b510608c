"""The bytes of a file or a pipe: decompressed, in UTF-8, and never waited for."""

from __future__ import annotations

import codecs
import os
import select
import time
from collections.abc import Generator, Iterator
from itertools import chain

from rnpstream.errors import UsageError
from rnpstream.sources.files.compression import compression_of, decompressed
from rnpstream.sources.files.paths import ArchivedPath, is_regular, name_of

Blocks = Iterator[bytes]  # an empty block means that nothing more has come yet

BLOCK_BYTES = 1 << 18

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_OVERLAP = 64  # bytes read again from a followed file, to see that it was not written anew
_POLL_SECONDS = 0.05

# Undecodable bytes become a lone surrogate, for which their record alone is rejected.
codecs.register_error("rnpstream.surrogate", lambda error: ("\udcff", error.end))


class ByteStream:
    """The bytes of one file or pipe, decompressed and in UTF-8. Reading them never blocks.

    The path `-` is stdin. A followed file ends only when it is rotated or truncated. A file that
    starts with one of the `binary` prefixes is not transcoded.
    """

    def __init__(
        self,
        path: str,
        encoding: str | None = None,
        follow: bool = False,
        binary: tuple[bytes, ...] = (),
    ) -> None:
        self._binary = tuple(magic[:4] for magic in binary)
        self.path = path
        self.name = name_of(path)
        self.encoding = encoding  # None until it is given, or found from the first bytes
        file = path.archive if isinstance(path, ArchivedPath) else path
        try:
            self.fd = os.dup(0) if file == "-" else os.open(file, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise UsageError(f"can't read {self.name}: {error.strerror}") from None
        self.packed = file is not path  # whether it is known to be compressed or in an archive
        self.regular = self.packed or is_regular(self.fd)
        self.plain = False  # whether it is known that the blocks are the file's own bytes
        self.consumed = 0  # of the file's own bytes
        self.replaced = False  # whether following ended because it was rotated or truncated
        self.truncated = False
        self._follow = follow and self.regular and path != "-" and not self.packed

    @property
    def packed_bytes(self) -> int:
        """At most how many bytes of the disk or the pipe have given the blocks so far."""
        return (
            self.path.entry.compress_size if isinstance(self.path, ArchivedPath) else self.consumed
        )

    def blocks(self, start: int = 0) -> Blocks:
        """The decoded bytes from `start` on. A pipe gives them once."""
        if isinstance(self.path, ArchivedPath):
            # Once for the archive's own bzip2, and once for the file's compression.
            unpacked = self._decompressed(self._decompressed(self._archived(self.path)))
            return _skipped(self._transcoded(unpacked), start)
        if self.regular and len(head := os.pread(self.fd, 4, 0)) == 4:
            self.packed = compression_of(head) is not None
            if not self.packed:
                self.encoding = _encoding_of(head, self.encoding, self._binary)
            self.plain = not self.packed and self.encoding in (None, "utf-8")
        if self.plain:
            return self._file(start)
        raw = self._file(0) if self.regular else self._pipe()
        return _skipped(self._transcoded(self._decompressed(raw)), start)

    def wait(self, seconds: float) -> None:
        """Until more may have come, and no longer than this."""
        if self.regular:
            time.sleep(min(seconds, _POLL_SECONDS))
        else:
            self._ready(min(seconds, 60))

    def close(self) -> None:
        os.close(self.fd)

    def _ready(self, seconds: float) -> bool:
        return bool(select.select([self.fd], [], [], seconds)[0])

    def _pipe(self) -> Blocks:
        while True:
            if not self._ready(0):
                yield b""
            elif block := os.read(self.fd, BLOCK_BYTES):
                self.consumed += len(block)
                yield block
            else:
                return

    def _file(self, offset: int) -> Blocks:
        overlap = min(offset, _OVERLAP) if self._follow else 0
        last = os.pread(self.fd, overlap, offset - overlap)
        while True:
            # Asked before the read, so that all that was written before a rotation is seen.
            final = not self._follow or self._rotated()
            block = os.pread(self.fd, len(last) + BLOCK_BYTES, offset - len(last))
            if not block.startswith(last):
                self.replaced = self.truncated = True
                return
            block, last = block[len(last) :], block[-_OVERLAP:] if self._follow else b""
            self.consumed = offset = offset + len(block)
            if final and not block:
                self.replaced = self._follow
                return
            yield block

    def _rotated(self) -> bool:
        """Whether the writer has moved on: another file has the name, and something in it."""
        try:
            named = os.stat(self.path)
        except OSError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(self.fd))

    def _archived(self, path: ArchivedPath) -> Blocks:
        from rnpstream.sources.files.archives import archived_blocks

        self.consumed = 0
        for block in archived_blocks(path, BLOCK_BYTES):
            self.consumed += len(block)
            yield block

    def _decompressed(self, blocks: Blocks) -> Blocks:
        head = yield from _gathered(blocks, 4)
        blocks = chain(filter(None, [head]), blocks)
        if compression := compression_of(head):
            self.packed = True
            blocks = decompressed(blocks, compression, self.name, BLOCK_BYTES, self._follow)
        yield from blocks

    def _transcoded(self, blocks: Blocks) -> Blocks:
        head = yield from _gathered(blocks, 4)
        blocks = chain(filter(None, [head]), blocks)
        self.encoding = _encoding_of(head, self.encoding, self._binary)
        if self.encoding is None or self.encoding == "utf-8":
            yield from blocks
            return
        decode = codecs.getincrementaldecoder(self.encoding)("rnpstream.surrogate").decode
        for block in blocks:
            if (text := decode(block)) or not block:
                yield text.encode(errors="surrogatepass")
        yield from filter(None, [decode(b"", True).encode(errors="surrogatepass")])


def first_bytes(blocks: Blocks, count: int) -> tuple[bytes, bytes]:
    """The first bytes of those that have come, and what was read beyond them."""
    data = b""
    while len(data) < count and (block := next(blocks, b"")):
        data += block
    return data[:count], data[count:]


def _encoding_of(head: bytes, given: str | None, binary: tuple[bytes, ...]) -> str | None:
    """What the first four bytes say, else the encoding that was given."""
    if head.startswith(binary):
        return "utf-8"  # the one encoding that leaves the bytes as they are
    if found := next((name for bom, name in _BOMS.items() if head.startswith(bom)), None):
        return found
    zeros = [byte == 0 for byte in head[:4]]
    if given in (None, "utf-16") and zeros in ([False, True] * 2, [True, False] * 2):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(given or "", given)


def _gathered(blocks: Blocks, count: int) -> Generator[bytes, None, bytes]:
    """Returns the first blocks, once they have this many bytes or no more can come."""
    head = b""
    for block in blocks:
        head += block
        if len(head) >= count:
            break
        if not block:
            yield b""
    return head


def _skipped(blocks: Blocks, count: int) -> Blocks:
    for block in blocks:
        if len(block) > count or not block:
            yield block[count:]
        count = max(0, count - len(block))
