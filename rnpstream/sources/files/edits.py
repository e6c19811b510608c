"""Tells a file that was edited from a new one that took its name.

Either is read from its start, but the records of an edited file would then count twice. A file's
*opening* is the checksums of its first few records that gave events.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.errors import UsageError

OPENING_RECORDS = 5


class EditedFileError(UsageError):
    """A file has changed within the part that was already read."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} was edited after it was read, so reading it again would count its records "
            "twice. To count the file as it is now, start with an empty --state. "
            "To read it again all the same, give --reread-edited"
        )


def extended(opening: tuple[int, ...], batch: DecodedBatch) -> tuple[int, ...]:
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
