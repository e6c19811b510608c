"""The paths of inputs, some of which are not those of files on a disk."""

from __future__ import annotations

import os
import stat
from typing import TYPE_CHECKING

from rnpstream.errors import UsageError

if TYPE_CHECKING:
    from zipfile import ZipInfo


class SpooledPath(str):
    """The path of a pipe's copy, which messages call by the pipe's name."""

    name: str


class MemberPath(str):
    """The path of a file that was not named itself, but found in a folder or an archive."""


class ArchivedPath(MemberPath):
    """A file in a zip archive, spelled as if the archive were a folder. It is never unpacked."""

    archive: str
    entry: ZipInfo


def name_of(path: str) -> str:
    """What messages call it: valid text, whatever bytes the path has."""
    if isinstance(path, SpooledPath):
        return path.name
    if isinstance(path, ArchivedPath):
        printable = "".join(c if c.isprintable() else "\ufffd" for c in path.entry.filename[:200])
        return f"{name_of(path.archive)}/{printable}"
    return "stdin" if path == "-" else os.fsencode(path).decode(errors="replace")


def is_regular(file: int | str) -> bool:
    """Whether it is a file that can be read twice, from its start."""
    file = 0 if file == "-" else file
    regular = stat.S_ISREG(os.stat(file).st_mode)
    return regular and (not isinstance(file, int) or os.lseek(file, 0, os.SEEK_CUR) == 0)


def is_readable_again(path: str) -> bool:
    """Whether it can be looked at without disturbing a writer, as a named pipe can't."""
    return path == "-" or isinstance(path, ArchivedPath) or os.path.isfile(path)


def size_of(path: str) -> int | None:
    """The size of a regular or archived file, or None for a pipe."""
    if isinstance(path, ArchivedPath):
        return path.entry.file_size
    try:
        return os.stat(0 if path == "-" else path).st_size if is_regular(path) else None
    except OSError as error:
        raise UsageError(f"can't read {name_of(path)}: {error.strerror}") from None


def stamp_of(file: str | int) -> str | None:
    """Return what changes whenever the file does: its inode, size and time of change."""
    if isinstance(file, ArchivedPath):
        return f"zip:{file.entry.file_size}:{file.entry.CRC}"
    try:
        status = os.stat(0 if file == "-" else file)
    except OSError:
        return None
    return f"{status.st_ino}:{status.st_size}:{status.st_ctime_ns}"
