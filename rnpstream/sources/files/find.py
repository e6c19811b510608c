"""Finds the files that the given paths stand for, and opens and describes them on any system.

A path may name a file, a pipe, a folder or a zip archive, and `-` is stdin. Subclasses of `str`
mark the paths that need more than their text to be opened, or that the user did not give.
"""

from __future__ import annotations

import errno
import io
import logging
import os
import re
import stat
import threading
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import IO, Any
from urllib.parse import unquote

from rnpstream.errors import UsageError

ZIP_MAGIC = b"PK\x03\x04"

_EMPTY_ZIP_MAGIC = b"PK\x05\x06"
# Hidden files, the bookkeeping of Spark, macOS and Office, and notes for people.
_NOT_DATA = re.compile(r"(?i)\.(?!\.?$)|_(?!.*=)|~\$|(readme|licen[sc]e)\b|.*\.(md|crc)$")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_TABLE_LOGS = {"_delta_log", ".hoodie"}
_OFFICE_FILES = {"[Content_Types].xml", "mimetype"}
_seeking = threading.RLock()  # pyarrow may read on threads of its own

log = logging.getLogger(__name__)


class SpooledPath(str):
    """The path of a pipe that has been copied to a nameless file, which is read in its place."""

    fd: int


class MemberPath(str):
    """The path of a file that was not named itself, but found in a folder or an archive."""


class ArchivedPath(MemberPath):
    """A file in a zip archive, spelled as if the archive were a folder. It is never unpacked."""

    archive: str
    entry: zipfile.ZipInfo


def find_files(paths: Iterable[str]) -> list[str]:
    """Return the paths, with each folder and archive replaced by its files in order of name."""
    found: list[str] = []
    for path in paths:
        own = _in_folder(path, ()) if is_folder(path) else [path]
        files = [each for file in own for each in _in_archive(file)]
        if not files:
            raise UsageError(f"{name_of(path)} has no files to read")
        found += files
    return found


def partition_fields(path: str) -> dict[str, str]:
    """Return the fields that folders such as `day=2024-03-14` give, as Hive writes them."""
    pairs = (folder.partition("=") for folder in name_of(path).replace(os.sep, "/").split("/")[:-1])
    return {
        unquote(key): "" if value == _NO_VALUE else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }


def name_of(path: str) -> str:
    """Return what messages call the file: valid text, whatever bytes the path has."""
    if isinstance(path, ArchivedPath):
        printable = "".join(c if c.isprintable() else "\ufffd" for c in path.entry.filename[:200])
        return f"{name_of(path.archive)}/{printable}"
    return "stdin" if path == "-" else os.fsencode(path).decode(errors="replace")


def base_name(path: str) -> str:
    """Return the file's `@file`: its name without the folders or the archive that it is in."""
    return os.path.basename(name_of(path))


def handle_of(path: str) -> int | str:
    """Return the descriptor of an input that is already open, and otherwise its path."""
    return path.fd if isinstance(path, SpooledPath) else 0 if path == "-" else path


def is_folder(path: str) -> bool:
    return isinstance(handle_of(path), str) and os.path.isdir(path)


def is_regular(file: int | str) -> bool:
    """Say whether the file can be read twice, from its start."""
    regular = stat.S_ISREG(os.stat(file).st_mode)
    with _seeking:
        return regular and (isinstance(file, str) or os.lseek(file, 0, os.SEEK_CUR) == 0)


def is_readable_again(path: str) -> bool:
    """Say whether it can be looked at without disturbing a writer, as a named pipe can't."""
    is_open = isinstance(handle_of(path), int)
    return is_open or isinstance(path, ArchivedPath) or os.path.isfile(path)


def size_of(path: str) -> int | None:
    """Return the size of a regular or archived file, or None for a pipe."""
    if isinstance(path, ArchivedPath):
        return path.entry.file_size
    try:
        return os.stat(file).st_size if is_regular(file := handle_of(path)) else None
    except OSError as error:
        raise UsageError(f"can't read {name_of(path)}: {error.strerror}") from None


def stamp_of(file: str | int) -> str | None:
    """Return what changes whenever the file does: its inode, size and time of change."""
    if isinstance(file, ArchivedPath):
        return f"zip:{file.entry.file_size}:{file.entry.CRC}"
    try:
        status = os.stat(file if isinstance(file, int) else handle_of(file))
    except OSError:
        return None
    # On Windows, ctime is when the file was made.
    changed = status.st_mtime_ns if os.name == "nt" else status.st_ctime_ns
    return f"{status.st_ino}:{status.st_size}:{changed}"


def read_at(fd: int, size: int, offset: int) -> bytes:
    """Do what `os.pread` does, which Windows lacks.

    The descriptor is left at the file's start, where `is_regular` looks for it.
    """
    with _seeking:
        try:
            if offset:
                os.lseek(fd, offset, os.SEEK_SET)
            return os.read(fd, size)
        finally:
            os.lseek(fd, 0, os.SEEK_SET)


def reopened(fd: int) -> IO[bytes]:
    """Open a regular file again with an offset of its own, which `os.dup` would not give."""
    return io.BufferedReader(_Reopened(fd))


@contextmanager
def opened_archive(path: str, name: str) -> Iterator[zipfile.ZipFile]:
    """Give the zip archive, and report any damage that the block meets as that of `name`."""
    try:
        yield _archive(handle_of(path), stamp_of(path))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise UsageError(f"{name} is a zip file that is damaged or cut off ({error})") from None


@lru_cache(maxsize=2)  # its index is read once for all its files
def _archive(file: int | str, stamp: str | None) -> zipfile.ZipFile:
    return zipfile.ZipFile(reopened(file) if isinstance(file, int) else file)


def _in_folder(folder: str, above: tuple[str, ...]) -> Iterator[str]:
    if (real := os.path.realpath(folder)) in above:
        return  # a link back up
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise UsageError(f"can't read {name_of(folder)}: {error.strerror}") from None
    if _TABLE_LOGS.intersection(names):
        log.warning(
            "%s is a Delta or Hudi table. All its files are read, old versions of rows included. "
            "Export the table to read it as it is now",
            name_of(folder),
        )
    for path in (os.path.join(folder, name) for name in names if not _NOT_DATA.match(name)):
        if os.path.isdir(path):
            yield from _in_folder(path, (*above, real))
        elif os.path.isfile(path):
            yield MemberPath(path)


def _in_archive(path: str) -> list[str]:
    """Return the files in it if it is a zip archive but no office document, or else itself."""
    if isinstance(path, ArchivedPath) or not size_of(path) or not _is_zip(path):
        return [path]
    with opened_archive(path, name_of(path)) as archive:
        entries = archive.infolist()
    if any(entry.filename in _OFFICE_FILES for entry in entries):
        return [path]
    members: list[str] = []
    for entry in entries:
        parts = entry.filename.split("/")
        if not entry.filename.endswith("/") and not any(map(_NOT_DATA.match, parts)):
            members.append(member := ArchivedPath(f"{path}/{entry.filename}"))
            member.archive, member.entry = path, entry
    return sorted(members, key=lambda member: member.split("/"))


def _is_zip(path: str) -> bool:
    try:
        with open(handle := handle_of(path), "rb", 0, closefd=isinstance(handle, str)) as file:
            return read_at(file.fileno(), len(ZIP_MAGIC), 0) in (ZIP_MAGIC, _EMPTY_ZIP_MAGIC)
    except OSError:
        return False  # reading it will say what is wrong


class _Reopened(io.RawIOBase):
    """A file that reads through a descriptor without moving or closing it."""

    def __init__(self, fd: int) -> None:
        self._file, self._offset = io.FileIO(fd, closefd=False), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        target = offset + (0, self._offset, os.fstat(self._file.fileno()).st_size)[whence]
        if target < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._offset = target
        return target

    def readinto(self, buffer: Any) -> int:
        with _seeking:  # as in `read_at`, but without its copy
            try:
                self._file.seek(self._offset)
                count = self._file.readinto(buffer) or 0
            finally:
                self._file.seek(0)
        self._offset += count
        return count
