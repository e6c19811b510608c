"""This module remembers the highest counts that each pattern has reached, in bounded memory."""

from __future__ import annotations

import heapq
from base64 import b64decode, b64encode
from collections.abc import Iterable

import msgspec

MOST_PEAKS = 20_000

_FADING = 5  # a peak loses this fraction of itself each time: a fifth
_MOST_RISES = 12  # for one key


class Peaks:
    """For each key, the times at which its count rose higher than ever, and those counts.

    A key stands for a pattern under some limits over some horizon, and holds no name. When there
    are more than MOST_PEAKS, the lowest are forgotten.

    Attributes:
        highest: The latest and highest count of each key.
    """

    def __init__(self, saved: str = "") -> None:
        packed = b64decode(saved) or msgspec.msgpack.encode({})
        self._rises = msgspec.msgpack.decode(packed, type=dict[int, list[tuple[int, int]]])
        self.highest = {key: rises[-1][1] for key, rises in self._rises.items()}
        self._saved = saved

    def saved(self) -> str:
        """Return a text from which they can be made again."""
        if not self._saved:
            self._saved = b64encode(msgspec.msgpack.encode(self._rises)).decode()
        return self._saved

    def by(self, key: int, time: int) -> int:
        """Return the highest count that a key had reached by a time."""
        for reached, count in reversed(self._rises.get(key, ())):
            if reached <= time:
                return count
        return 0

    def rise(self, key: int, time: int, count: int, grain: int) -> None:
        """Note a count above `highest`. Rises within one multiple of `grain` become one."""
        rises = self._rises.setdefault(key, [])
        if rises and rises[-1][0] // grain >= time // grain:
            time = max(time, rises.pop()[0])
        rises.append((time, count))
        del rises[:-_MOST_RISES]
        self.highest[key], self._saved = count, ""

    def forget(self, keys: Iterable[int], since: int) -> None:
        """Forget what these keys reached after a time."""
        for key in self.highest.keys() & keys:
            self._put(key, [rise for rise in self._rises[key] if rise[0] <= since])

    def fade(self) -> None:
        """Lower every peak, so that one extreme day does not set the bar for ever."""
        for key, rises in list(self._rises.items()):
            self._put(key, [(time, count - count // _FADING) for time, count in rises])

    def trim(self) -> None:
        if len(self.highest) > MOST_PEAKS:
            spare = len(self.highest) - MOST_PEAKS * 7 // 8
            for _, key in heapq.nsmallest(spare, ((n, key) for key, n in self.highest.items())):
                self._put(key, [])

    def _put(self, key: int, rises: list[tuple[int, int]]) -> None:
        self._saved = ""
        if rises:
            self._rises[key], self.highest[key] = rises, rises[-1][1]
        else:
            del self._rises[key], self.highest[key]
