"""Finds the files in folders and zip archives, and the fields that their folders' names give."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from rnpstream.errors import UsageError
from rnpstream.sources.files.paths import ArchivedPath, MemberPath, name_of, size_of

ZIP_MAGIC = b"PK\x03\x04"

_EMPTY_ZIP_MAGIC = b"PK\x05\x06"
# Hidden files, the bookkeeping of Spark, macOS and Office, and notes for people.
_NOT_DATA = re.compile(r"(?i)\.(?!\.?$)|_(?!.*=)|~\$|(readme|licen[sc]e)\b|.*\.(md|crc)$")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_TABLE_LOGS = {"_delta_log", ".hoodie"}

log = logging.getLogger(__name__)


def expanded(paths: Iterable[str]) -> list[str]:
    """Return the paths, with each folder and archive replaced by its files in order of name."""
    found: list[str] = []
    for path in paths:
        own = _in_folder(path, ()) if path != "-" and os.path.isdir(path) else [path]
        files = [each for file in own for each in _in_archive(file)]
        if not files:
            raise UsageError(f"{name_of(path)} has no files to read")
        found += files
    return found


def partition_fields(path: str) -> dict[str, str]:
    """Return the fields that folders such as `day=2024-03-14` give, as Hive writes them."""
    pairs = (folder.partition("=") for folder in name_of(path).split("/")[:-1])
    return {
        unquote(key): "" if value == _NO_VALUE else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }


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
    """The files in it if it is an archive, and otherwise itself."""
    if (
        isinstance(path, ArchivedPath)
        or not size_of(path)
        or _magic_of(path) not in (ZIP_MAGIC, _EMPTY_ZIP_MAGIC)
    ):
        return [path]
    from rnpstream.sources.files.archives import archived_paths  # zipfile is slow to load

    if (members := archived_paths(path)) is None:
        return [path]
    data = (m for m in members if not any(map(_NOT_DATA.match, m.entry.filename.split("/"))))
    return sorted(data, key=lambda member: member.split("/"))


def _magic_of(path: str) -> bytes:
    try:
        with open(0 if path == "-" else path, "rb", 0, closefd=path != "-") as file:
            return os.pread(file.fileno(), len(ZIP_MAGIC), 0)
    except OSError:
        return b""  # reading it will say what is wrong
