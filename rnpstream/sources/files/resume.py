"""Records where reading stopped in each file, and finds those places after files have changed.

Three marks identify a file:

- Its *stamp* is its inode, size and time of change. While that is the same, so is the file.
- Its *fingerprint* is a checksum of the two ends of what was read. It finds a file that has grown,
  or was moved or rotated.
- Its *opening* is the checksums of its first few records that gave events. It tells a file that
  was edited, whose records would count twice, from a new one that took its name.
"""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np

from rnpstream.decoding.result import DecodedBatch
from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import COMPRESSED_SUFFIXES, ByteStream, first_bytes
from rnpstream.sources.files.find import is_readable_again, name_of, size_of, stamp_of
from rnpstream.sources.formats.base import file_fingerprint
from rnpstream.sources.formats.registry import binary_magic
from rnpstream.sources.formats.splitter import EDGE_BYTES, RecordSplitter, fingerprint_of

OPENING_RECORDS = 5


class FileOffset(msgspec.Struct, frozen=True):
    """How far one file has been read. It is stored, so its field names must not change.

    It identifies the file by content, since names and inodes move and are used again.
    """

    path: str
    offset: int  # decoded bytes, or rows
    number: int  # lines or records before the offset; negative if that counts rows
    fingerprint: int
    stamp: str = ""  # of a file that was read to its end: while it has this, it needs no look
    opening: tuple[int, ...] = ()
    former: tuple[int, ...] = ()  # the opening of the file before it, until its own is complete


class EditedFileError(UsageError):
    """A file has changed within the part that was already read."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} was edited after it was read, so reading it again would count its records "
            "twice. To count the file as it is now, start with an empty --state. "
            "To read it again all the same, give --reread-edited"
        )


def full_path(path: str) -> str:
    """Return the path as it is stored: absolute, and valid text whatever bytes the name has."""
    return path if path == "-" else name_of(os.path.abspath(path))


def continues(path: str, saved: FileOffset, encoding: str | None) -> bool:
    """Say whether this file starts with all that was read up to the saved offset."""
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
    """Say whether the file has the first KiB that was read, if the offset has no opening."""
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


def match_offsets(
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


def extend_opening(opening: tuple[int, ...], batch: DecodedBatch) -> tuple[int, ...]:
    """Return the opening with the next batch's records added, until it is full."""
    if len(opening) >= OPENING_RECORDS:
        return opening
    distinct = batch.origins[np.diff(batch.origins, prepend=-1) > 0]
    records = distinct[: OPENING_RECORDS - len(opening)].tolist()
    return (*opening, *(zlib.crc32(batch.reject(index, "").raw) for index in records))


def is_edit(old: Sequence[int], new: Sequence[int], timed: bool) -> bool:
    """Say whether two openings are of one file, of which the first record may have been changed."""
    if not old or not new:
        return False
    # Without a time, one record may well come again by chance.
    shared = set(old) & set(new) if timed else set(pairwise(old)) & set(pairwise(new))
    return old[0] == new[0] or bool(shared)


def _exists(path: Path) -> bool:
    """Say whether the file is there, or an archive that it may be in."""
    return os.path.exists(path) or any(map(os.path.isfile, path.parents))


def _may_be(saved: FileOffset, name: str, size: int) -> bool:
    """Say whether a file's name or size suggests that the saved offset belongs to it."""
    stem = os.path.basename(saved.path).partition(".")[0]
    return name.startswith(stem) or not saved.stamp or saved.stamp.split(":")[1] == str(size)


def _siblings(path: Path) -> list[Path]:
    """Return the files beside it that have the start of its name in theirs, newest first."""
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
