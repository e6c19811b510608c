"""Cached Po for long sequences, which would be slow to count again at every append.

A cached Po is only ever extended, and for that its length is enough (see `extend_supports`). So the
cache holds lengths. A miss costs time, never exactness.
"""

from __future__ import annotations

from rnpstream.util.arrays import Ids

BUDGET = 128 << 20  # bytes


class PoCache:
    """By sequence, the length of each border pattern's Po. The least recently put go first."""

    def __init__(self) -> None:
        self._lengths: dict[int, Ids] = {}
        self.nbytes = 0

    def take(self, sequence: int) -> Ids | None:
        lengths = self._lengths.pop(sequence, None)
        self.nbytes -= 0 if lengths is None else lengths.nbytes
        return lengths

    def put(self, sequence: int, lengths: Ids) -> None:
        self._lengths[sequence] = lengths
        self.nbytes += lengths.nbytes
        while self.nbytes > BUDGET:
            self.take(next(iter(self._lengths)))
