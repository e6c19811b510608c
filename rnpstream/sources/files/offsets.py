"""Where reading stopped in each file, and finding those places again after files have changed."""

from __future__ import annotations

import os
import re
from contextlib import closing
from pathlib import Path

import msgspec

from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import ByteStream, name_of
from rnpstream.sources.formats.parquet import footer_fingerprint
from rnpstream.sources.formats.splitter import RecordSplitter


class FileOffset(msgspec.Struct, frozen=True):
    """A file is known by its content, since names and inodes move and are used again."""

    path: str
    offset: int  # decoded bytes; rows of Parquet
    number: int  # lines or records before the offset; -1 for Parquet
    fingerprint: int
    stamp: str = ""  # of a file that was read to its end: while it has this, it needs no look


def stamp_of(file: str | int) -> str | None:
    try:
        status = os.stat(0 if file == "-" else file)
    except OSError:
        return None
    return f"{status.st_ino}:{status.st_size}:{status.st_ctime_ns}"


def full_path(path: str) -> str:
    """As a mark has it: absolute, and valid text whatever bytes the name has."""
    return path if path == "-" else name_of(os.path.abspath(path))


def continues(path: str, mark: FileOffset, encoding: str | None) -> bool:
    """Whether this file starts with all that was read up to the mark."""
    if stamp_of(path) == mark.stamp:
        return True
    if path != "-" and not os.path.isfile(path):
        return False  # opening a named pipe would disturb its writer
    try:
        with closing(ByteStream(path, encoding)) as stream:
            if not stream.regular:
                return False
            if mark.number < 0:
                return footer_fingerprint(stream.fd) == mark.fingerprint
            pieces = RecordSplitter(stream)
            pieces.skip_to(mark.offset, mark.number)
            return pieces.fingerprint == mark.fingerprint
    except UsageError:
        return False


def assign(
    paths: list[str], marks: list[FileOffset], encoding: str | None
) -> tuple[list[FileOffset | None], list[FileOffset]]:
    """A mark for each path that has one, and the marks of other files that still exist."""
    found: list[FileOffset | None] = [None] * len(paths)
    spare: dict[str, list[FileOffset]] = {}
    for mark in marks:
        spare.setdefault(mark.path, []).append(mark)

    def claim(index: int, candidates: list[FileOffset]) -> None:
        if mark := next((m for m in candidates if continues(paths[index], m, encoding)), None):
            spare[mark.path].remove(mark)
            found[index] = msgspec.structs.replace(mark, path=full_path(paths[index]))

    for index, path in enumerate(paths):
        claim(index, spare.get(full_path(path), []))
    # A file may have been renamed or moved, but a copy of one that is still in place is new.
    for index, path in enumerate(paths):
        if found[index] is None:
            name, size = os.path.basename(path), os.stat(0 if path == "-" else path).st_size
            left = [mark for each in spare.values() for mark in each if _may_be(mark, name, size)]
            claim(index, [mark for mark in left if not continues(mark.path, mark, encoding)])
    # One that is left over for a listed path leads to the file that was rotated away from it.
    for index, path in enumerate(paths):
        if found[index] is None and spare.get(full_path(path)):
            found[index] = spare[full_path(path)].pop(0)
    listed = set(map(full_path, paths))
    others = (mark for path, each in spare.items() if path not in listed for mark in each)
    return found, [mark for mark in others if os.path.exists(mark.path)]


def rotated_from(
    path: str, mark: FileOffset, listed: list[str], encoding: str | None
) -> list[tuple[str, FileOffset | None]]:
    """The file that the marked one became, then those rotated after it, and where each starts."""
    others = set(map(full_path, listed))
    siblings = [each for each in _siblings(Path(path)) if full_path(str(each)) not in others]
    old = next((each for each in siblings if continues(str(each), mark, encoding)), None)
    if old is None:
        return []
    numbered = re.compile(re.escape(Path(path).name) + r"[-._][-_0-9]+(\.gz)?")
    newer = [str(each) for each in siblings[: siblings.index(old)] if numbered.fullmatch(each.name)]
    return [(str(old), mark), *((each, None) for each in reversed(newer))]


def _may_be(mark: FileOffset, name: str, size: int) -> bool:
    """Whether a file is worth opening to see if it is the marked one: by its name or its size."""
    stem = os.path.basename(mark.path).partition(".")[0]
    return name.startswith(stem) or not mark.stamp or mark.stamp.split(":")[1] == str(size)


def _siblings(path: Path) -> list[Path]:
    """The files beside it that have the start of its name in theirs, newest first."""
    stem = path.name.partition(".")[0]
    try:
        files = [each for each in path.parent.iterdir() if stem in each.name and each.is_file()]
        # One that is still being compressed lies beside its original.
        files = [f for f in files if f.suffix != ".gz" or not f.with_suffix("").exists()]
        return sorted(files, key=lambda each: (-each.stat().st_mtime_ns, each.name))
    except OSError:
        return []
