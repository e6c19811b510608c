"""Records where reading stopped in each file, and finds those places after files have changed.

A *fingerprint* is a checksum of the two ends of what was read. A *stamp* is a file's inode, size
and time of change.
"""

from __future__ import annotations

import os
import re
from contextlib import closing
from pathlib import Path

import msgspec

from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import ByteStream, first_bytes
from rnpstream.sources.files.compression import COMPRESSED_SUFFIXES
from rnpstream.sources.files.paths import is_readable_again, name_of, size_of, stamp_of
from rnpstream.sources.formats.registry import binary_magic
from rnpstream.sources.formats.rowfile import file_fingerprint
from rnpstream.sources.formats.splitter import EDGE_BYTES, RecordSplitter, fingerprint_of


class FileOffset(msgspec.Struct, frozen=True):
    """How far one file has been read. It is stored, so its field names must not change.

    It identifies the file by content, since names and inodes move and are used again.
    """

    path: str
    offset: int  # decoded bytes, or rows
    number: int  # lines or records before the offset; negative if that counts rows
    fingerprint: int
    stamp: str = ""  # of a file that was read to its end: while it has this, it needs no look
    opening: tuple[int, ...] = ()  # see edits.py
    former: tuple[int, ...] = ()  # the opening of the file before it, until its own is complete


def full_path(path: str) -> str:
    """Return the path as it is stored: absolute, and valid text whatever bytes the name has."""
    return path if path == "-" else name_of(os.path.abspath(path))


def continues(path: str, saved: FileOffset, encoding: str | None) -> bool:
    """Whether this file starts with all that was read up to the saved offset."""
    if stamp_of(path) == saved.stamp:
        return True
    if not is_readable_again(path):
        return False
    try:
        with closing(ByteStream(path, encoding, binary=binary_magic())) as stream:
            if not stream.regular:
                return False
            if saved.number < 0:
                return file_fingerprint(stream, saved.number) == saved.fingerprint
            splitter = RecordSplitter(stream)
            splitter.skip_to(saved.offset, saved.number)
            return splitter.fingerprint == saved.fingerprint
    except UsageError:
        return False


def starts_alike(path: str, saved: FileOffset, encoding: str | None) -> bool:
    """Whether the file has the first KiB that was read, for an offset stored with no opening."""
    if (
        saved.opening
        or saved.number < 0
        or saved.offset < EDGE_BYTES
        or not is_readable_again(path)
    ):
        return False
    with closing(ByteStream(path, encoding, binary=binary_magic())) as stream:
        head, _ = first_bytes(stream.blocks(), EDGE_BYTES)
    # The bits above the 32nd come from the head alone.
    return fingerprint_of(head, b"") >> 32 == saved.fingerprint >> 32


def assign(
    paths: list[str], offsets: list[FileOffset], encoding: str | None
) -> tuple[list[FileOffset | None], list[FileOffset]]:
    """Return each path's saved offset, if any, and those of other files that still exist."""
    found: list[FileOffset | None] = [None] * len(paths)
    spare: dict[str, list[FileOffset]] = {}
    for saved in offsets:
        spare.setdefault(saved.path, []).append(saved)

    def claim(index: int, candidates: list[FileOffset]) -> None:
        if saved := next((m for m in candidates if continues(paths[index], m, encoding)), None):
            spare[saved.path].remove(saved)
            if not spare[saved.path]:
                del spare[saved.path]  # so that the search for moved files is short
            found[index] = msgspec.structs.replace(saved, path=full_path(paths[index]))

    for index, path in enumerate(paths):
        claim(index, spare.get(full_path(path), []))
    # A file may have been renamed or moved, but a copy of one that is still in place is new.
    for index, path in enumerate(paths):
        if found[index] is None:
            name, size = os.path.basename(path), size_of(path) or 0
            left = [
                saved for each in spare.values() for saved in each if _may_be(saved, name, size)
            ]
            claim(index, [saved for saved in left if not continues(saved.path, saved, encoding)])
    # One that is left over for a listed path leads to the file that was rotated away from it.
    for index, path in enumerate(paths):
        if found[index] is None and spare.get(full_path(path)):
            found[index] = spare[full_path(path)].pop(0)
    listed = set(map(full_path, paths))
    others = (saved for path, each in spare.items() if path not in listed for saved in each)
    return found, [saved for saved in others if _exists(Path(saved.path))]


def rotated_from(
    path: str, saved: FileOffset, listed: list[str], encoding: str | None
) -> list[tuple[str, FileOffset | None]]:
    """Find the rotated file that was being read and those after it, and where each starts."""
    others = set(map(full_path, listed))
    siblings = [each for each in _siblings(Path(path)) if full_path(str(each)) not in others]
    old = next((each for each in siblings if continues(str(each), saved, encoding)), None)
    if old is None:
        return []
    numbered = re.compile(re.escape(Path(path).name) + r"[-._][-_0-9]+(\.(gz|bz2|xz|zst))?")
    newer = [str(each) for each in siblings[: siblings.index(old)] if numbered.fullmatch(each.name)]
    return [(str(old), saved), *((each, None) for each in reversed(newer))]


def _exists(path: Path) -> bool:
    """Say whether the file is there, or an archive that it may be in."""
    return os.path.exists(path) or any(map(os.path.isfile, path.parents))


def _may_be(saved: FileOffset, name: str, size: int) -> bool:
    """Say whether a file's name or size suggests that the saved offset belongs to it."""
    stem = os.path.basename(saved.path).partition(".")[0]
    return name.startswith(stem) or not saved.stamp or saved.stamp.split(":")[1] == str(size)


def _siblings(path: Path) -> list[Path]:
    """The files beside it that have the start of its name in theirs, newest first."""
    stem = path.name.partition(".")[0]
    try:
        files = [each for each in path.parent.iterdir() if stem in each.name and each.is_file()]
        # One that is still being compressed lies beside its original.
        files = [
            f
            for f in files
            if f.suffix not in COMPRESSED_SUFFIXES or not f.with_suffix("").exists()
        ]
        return sorted(files, key=lambda each: (-each.stat().st_mtime_ns, each.name))
    except OSError:
        return []
