"""Reads the bytes of a file, a pipe or a member of a zip archive: decompressed, and in UTF-8."""

from __future__ import annotations

import codecs
import copy
import os
import queue
import select
import sys
import threading
import time
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any, NamedTuple

from rnpstream.errors import UsageError
from rnpstream.sources.files.find import (
    ArchivedPath,
    handle_of,
    is_regular,
    name_of,
    opened_archive,
    read_at,
)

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
_XZ_MEMORY_BYTES = 1 << 28  # four times what `xz -9` needs; zstd has a like limit of its own
_ENCRYPTED, _HAS_END_MARK = 1, 2  # flags of an entry in a zip archive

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
        # Without O_NONBLOCK, opening a named pipe waits for its writer.
        flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
        try:
            handle = handle_of(file)
            self.fd = os.dup(handle) if isinstance(handle, int) else os.open(handle, flags)
        except OSError as error:
            raise UsageError(f"can't read {self.name}: {error.strerror}") from None
        self.packed = file is not path  # whether it is known to be compressed or in an archive
        self.regular = self.packed or is_regular(self.fd)
        self.plain = False  # whether it is known that the blocks are the file's own bytes
        self.consumed = 0  # of the file's own bytes
        self.replaced = False  # whether following ended because it was rotated or truncated
        self.truncated = False
        self._follow = follow and self.regular and path != "-" and not self.packed
        self._pipe = (_Pipe if hasattr(os, "O_NONBLOCK") else _WindowsPipe)(self.fd)

    @property
    def packed_bytes(self) -> int:
        """At most how many bytes of the disk or the pipe have given the blocks so far."""
        return (
            self.path.entry.compress_size if isinstance(self.path, ArchivedPath) else self.consumed
        )

    def blocks(self, start: int = 0) -> Blocks:
        """Return the decoded bytes from `start` on. A pipe gives them once."""
        if isinstance(self.path, ArchivedPath):
            # Once for the archive's own bzip2, and once for the file's compression.
            unpacked = self._decompressed(self._decompressed(self._archived(self.path)))
            return _skipped(self._transcoded(unpacked), start)
        if self.regular and len(head := read_at(self.fd, 4, 0)) == 4:
            self.packed = _compression_of(head) is not None
            if not self.packed:
                self.encoding = _encoding_of(head, self.encoding, self._binary)
            self.plain = not self.packed and self.encoding in (None, "utf-8")
        if self.plain:
            return self._file(start)
        raw = self._file(0) if self.regular else self._piped()
        return _skipped(self._transcoded(self._decompressed(raw)), start)

    def wait(self, seconds: float) -> None:
        """Wait until more may have come, and no longer than this."""
        if self.regular:
            time.sleep(min(seconds, _POLL_SECONDS))
        else:
            self._pipe.ready(min(seconds, 60))

    def close(self) -> None:
        os.close(self.fd)

    def _piped(self) -> Blocks:
        while True:
            if not self._pipe.ready(0):
                yield b""
            elif block := self._pipe.read():
                self.consumed += len(block)
                yield block
            else:
                return

    def _file(self, offset: int) -> Blocks:
        overlap = min(offset, _OVERLAP) if self._follow else 0
        last = read_at(self.fd, overlap, offset - overlap) if overlap else b""
        while True:
            # Asked before the read, so that all that was written before a rotation is seen.
            final = not self._follow or self._rotated()
            block = read_at(self.fd, len(last) + BLOCK_BYTES, offset - len(last))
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
        """Say whether the writer has moved on: another file has the name, and something in it."""
        try:
            named = os.stat(self.path)
        except OSError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(self.fd))

    def _archived(self, path: ArchivedPath) -> Blocks:
        self.consumed = 0
        for block in _unzipped(path):
            self.consumed += len(block)
            yield block

    def _decompressed(self, blocks: Blocks) -> Blocks:
        head, blocks = yield from _with_head(blocks)
        if compression := _compression_of(head):
            self.packed = True
            blocks = _decompress(blocks, compression, self.name, self._follow)
        yield from blocks

    def _transcoded(self, blocks: Blocks) -> Blocks:
        head, blocks = yield from _with_head(blocks)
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
    """Return the first bytes of those that have come, and what was read beyond them."""
    data = b""
    while len(data) < count and (block := next(blocks, b"")):
        data += block
    return data[:count], data[count:]


class _Pipe:
    """A pipe that is read only when the system says that it has bytes, or has ended."""

    def __init__(self, fd: int) -> None:
        self._fd = fd

    def ready(self, seconds: float) -> bool:
        return bool(select.select([self._fd], [], [], seconds)[0])

    def read(self) -> bytes:
        return os.read(self._fd, BLOCK_BYTES)


class _WindowsPipe(_Pipe):
    """A pipe that a thread reads, since `select` takes only sockets on Windows.

    It is not used elsewhere: a waiting thread can't be stopped, and takes bytes after a close.
    """

    _blocks: queue.Queue[bytes | OSError] | None = None
    _next: bytes | OSError | None = None

    def ready(self, seconds: float) -> bool:
        if self._blocks is None:
            self._blocks = queue.Queue(16)
            arguments = os.dup(self._fd), self._blocks
            threading.Thread(target=self._copy, args=arguments, daemon=True).start()
        if self._next is None:
            with suppress(queue.Empty):
                self._next = self._blocks.get(timeout=seconds)
        return self._next is not None

    def read(self) -> bytes:
        block, self._next = self._next, None
        if isinstance(block, OSError):
            raise block
        return block or b""

    @staticmethod
    def _copy(fd: int, blocks: queue.Queue[bytes | OSError]) -> None:
        try:
            with open(fd, "rb", buffering=0) as pipe:
                while block := pipe.read(BLOCK_BYTES):
                    blocks.put(block)
            blocks.put(b"")
        except OSError as error:
            blocks.put(error)


def _encoding_of(head: bytes, given: str | None, binary: tuple[bytes, ...]) -> str | None:
    """Return the encoding that the first four bytes show, or else the encoding that was given."""
    if head.startswith(binary):
        return "utf-8"  # the one encoding that leaves the bytes as they are
    if found := next((name for bom, name in _BOMS.items() if head.startswith(bom)), None):
        return found
    zeros = [byte == 0 for byte in head[:4]]
    if given in (None, "utf-16") and zeros in ([False, True] * 2, [True, False] * 2):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(given or "", given)


def _with_head(blocks: Blocks) -> Generator[bytes, None, tuple[bytes, Blocks]]:
    """Wait for the first four bytes or the end, and return what has come and all the blocks."""
    head = b""
    for block in blocks:
        head += block
        if len(head) >= 4:
            break
        if not block:
            yield b""
    return head, chain(filter(None, [head]), blocks)


def _skipped(blocks: Blocks, count: int) -> Blocks:
    for block in blocks:
        if len(block) > count or not block:
            yield block[count:]
        count = max(0, count - len(block))


# A decompressor, and what it raises for damaged data.
_Started = tuple[Any, type[Exception]]


class _Compression(NamedTuple):
    """One way of compressing a file. Its library is loaded by `start`."""

    title: str
    suffix: str
    magic: tuple[bytes, ...]  # within the first four bytes
    start: Callable[[], _Started]


def _bzip2() -> _Started:
    return import_module("bz2").BZ2Decompressor(), OSError


def _xz() -> _Started:
    lzma = import_module("lzma")
    return lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES), lzma.LZMAError


def _zstd() -> _Started:
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    return zstd.ZstdDecompressor(), zstd.ZstdError


_XZ = _Compression("xz", ".xz", (b"\xfd7zX",), _xz)
_COMPRESSIONS = (
    _Compression("gzip", ".gz", (b"\x1f\x8b",), lambda: (zlib.decompressobj(31), zlib.error)),
    _Compression("bzip2", ".bz2", tuple(b"BZh%d" % level for level in range(1, 10)), _bzip2),
    _XZ,
    _Compression("zstd", ".zst", (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), _zstd),
)
COMPRESSED_SUFFIXES = tuple(each.suffix for each in _COMPRESSIONS)


def _compression_of(head: bytes) -> _Compression | None:
    """Return the compression of a file that starts with these bytes, if it has one."""
    return next((each for each in _COMPRESSIONS if head.startswith(each.magic)), None)


def _decompress(
    blocks: Blocks, compression: _Compression, name: str, growing: bool = False
) -> Blocks:
    """Yield blocks of bounded size, from any number of streams that lie end to end.

    An empty block is passed on. Unless the file is `growing`, its last stream must be whole.
    """
    stream, damage = compression.start()
    for block in blocks:
        if not block:
            yield b""
        while block := block.lstrip(b"\0") if stream.eof else block:
            stream = compression.start()[0] if stream.eof else stream
            try:
                while not stream.eof and (data := stream.decompress(block, BLOCK_BYTES)):
                    yield data
                    block = getattr(stream, "unconsumed_tail", b"")  # only zlib hands input back
            except damage as error:
                if "memory" in str(error).lower():
                    raise UsageError(
                        f"{name} needs too much memory to decompress. "
                        f"Pipe it in through {compression.title} -dc"
                    ) from None
                raise UsageError(
                    f"{name} is a damaged {compression.title} file ({error})"
                ) from None
            block = stream.unused_data
    if not stream.eof and not growing:
        article = "an" if compression is _XZ else "a"
        raise UsageError(f"{name} is {article} {compression.title} file that is cut off")


def _unzipped(path: ArchivedPath) -> Blocks:
    """Yield a member's bytes in blocks of bounded size. One in bzip2 is left compressed."""
    entry, name = copy.copy(path.entry), name_of(path)
    if entry.flag_bits & _ENCRYPTED:
        raise UsageError(f"{name} has a password. Unpack it first")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        if entry.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            raise UsageError(f"{name} is packed in an unusual way. Use unzip -p")
        # `zipfile` would decompress these with no limit on what it holds.
        entry.compress_type, entry.file_size = zipfile.ZIP_STORED, entry.compress_size
        del entry.CRC
    with opened_archive(path.archive, name) as archive, archive.open(entry) as file:
        blocks = iter(partial(file.read, BLOCK_BYTES), b"")
        if path.entry.compress_type != zipfile.ZIP_LZMA:
            yield from blocks
            return
        length = -1 if entry.flag_bits & _HAS_END_MARK else path.entry.file_size
        header = file.read(9)[4:] + length.to_bytes(8, "little", signed=True)  # a .lzma file's
        checksum = 0
        for block in _decompress(chain([header], blocks), _XZ, name):
            checksum = zlib.crc32(block, checksum)
            yield block
        if checksum != path.entry.CRC:
            raise zipfile.BadZipFile("its checksum is wrong")
