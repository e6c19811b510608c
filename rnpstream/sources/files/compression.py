"""Decompresses gzip, bzip2, xz and zstd a block at a time, whatever the ratio."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any, NamedTuple

from rnpstream.errors import UsageError

XZ_MEMORY_BYTES = 1 << 28  # four times what `xz -9` needs; zstd has a like limit of its own

# A decompressor, and what it raises for damaged data.
Started = tuple[Any, type[Exception]]


class Compression(NamedTuple):
    """One way of compressing a file. Its library is loaded by `start`."""

    title: str
    suffix: str
    magic: tuple[bytes, ...]  # within the first four bytes
    start: Callable[[], Started]


def _bzip2() -> Started:
    return import_module("bz2").BZ2Decompressor(), OSError


def _xz() -> Started:
    lzma = import_module("lzma")
    return lzma.LZMADecompressor(memlimit=XZ_MEMORY_BYTES), lzma.LZMAError


def _zstd() -> Started:
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    return zstd.ZstdDecompressor(), zstd.ZstdError


GZIP = Compression("gzip", ".gz", (b"\x1f\x8b",), lambda: (zlib.decompressobj(31), zlib.error))
BZIP2 = Compression("bzip2", ".bz2", tuple(b"BZh%d" % level for level in range(1, 10)), _bzip2)
XZ = Compression("xz", ".xz", (b"\xfd7zX",), _xz)
ZSTD = Compression("zstd", ".zst", (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), _zstd)
COMPRESSIONS = GZIP, BZIP2, XZ, ZSTD
COMPRESSED_SUFFIXES = tuple(each.suffix for each in COMPRESSIONS)


def compression_of(head: bytes) -> Compression | None:
    """Return the compression of a file that starts with these bytes, if it has one."""
    return next((each for each in COMPRESSIONS if head.startswith(each.magic)), None)


def decompressed(
    blocks: Iterable[bytes], compression: Compression, name: str, size: int, growing: bool = False
) -> Iterator[bytes]:
    """Yield blocks of at most `size` bytes, from any number of streams that lie end to end.

    An empty block is passed on. Unless the file is `growing`, its last stream must be whole.
    """
    stream, damage = compression.start()
    for block in blocks:
        if not block:
            yield b""
        while block := block.lstrip(b"\0") if stream.eof else block:
            stream = compression.start()[0] if stream.eof else stream
            try:
                while not stream.eof and (data := stream.decompress(block, size)):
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
        article = "an" if compression is XZ else "a"
        raise UsageError(f"{name} is {article} {compression.title} file that is cut off")
