"""Zip archives, whose files are read where they lie, in bounded memory."""

from __future__ import annotations

import copy
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import chain

from rnpstream.errors import UsageError
from rnpstream.sources.files.compression import XZ, decompressed
from rnpstream.sources.files.paths import ArchivedPath, name_of, stamp_of

# All that `zipfile` raises for an archive that is damaged, or that uses what it lacks.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

_OFFICE_FILES = {"[Content_Types].xml", "mimetype"}
_ENCRYPTED, _HAS_END_MARK = 1, 2  # flags of an entry


def archived_paths(path: str) -> list[ArchivedPath] | None:
    """Return the archive's files, or None if it is an office document, which is one file."""
    with _explained(path):
        entries = _archive(path, stamp_of(path)).infolist()
    if any(entry.filename in _OFFICE_FILES for entry in entries):
        return None
    members = []
    for entry in entries:
        if not entry.filename.endswith("/"):
            members.append(member := ArchivedPath(f"{path}/{entry.filename}"))
            member.archive, member.entry = path, entry
    return members


def archived_blocks(path: ArchivedPath, size: int) -> Iterator[bytes]:
    """Yield the file's bytes in blocks of at most `size`. One in bzip2 is left compressed."""
    entry = copy.copy(path.entry)
    if entry.flag_bits & _ENCRYPTED:
        raise UsageError(f"{name_of(path)} has a password. Unpack it first")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        if entry.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            raise UsageError(f"{name_of(path)} is packed in an unusual way. Use unzip -p")
        # `zipfile` would decompress these with no limit on what it holds.
        entry.compress_type, entry.file_size = zipfile.ZIP_STORED, entry.compress_size
        del entry.CRC
    with _explained(path), _archive(path.archive, stamp_of(path.archive)).open(entry) as file:
        blocks = iter(partial(file.read, size), b"")
        if path.entry.compress_type != zipfile.ZIP_LZMA:
            yield from blocks
            return
        length = -1 if entry.flag_bits & _HAS_END_MARK else path.entry.file_size
        header = file.read(9)[4:] + length.to_bytes(8, "little", signed=True)  # a .lzma file's
        checksum = 0
        for block in decompressed(chain([header], blocks), XZ, name_of(path), size):
            checksum = zlib.crc32(block, checksum)
            yield block
        if checksum != path.entry.CRC:
            raise zipfile.BadZipFile("its checksum is wrong")


@lru_cache(maxsize=2)  # its index is read once for all its files
def _archive(path: str, stamp: str | None) -> zipfile.ZipFile:
    return zipfile.ZipFile("/dev/fd/0" if path == "-" else path)


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except ZIP_ERRORS as error:
        raise UsageError(
            f"{name_of(path)} is a zip file that is damaged or cut off ({error})"
        ) from None
