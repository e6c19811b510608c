"""The watermark says how far event time has come. Times are Unix nanoseconds."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from rnpstream.model.options import Retention
from rnpstream.state.facts import Progress
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.times import EARLIEST, LATEST

UNSET = EARLIEST - 1  # before every time


@dataclass(slots=True)
class Watermark:
    """The newest time of the slowest partition that is not idle. It never goes back.

    The methods take `active`, the names of the partitions that are not idle.

    Attributes:
        now: The watermark itself, or None before it first moves.
        oldest: The oldest time of any accepted event, even a late one.
        newest: The newest accepted time of each partition.
        upper_bound: A time that `now` does not pass. While the input is reread, it is where the
            watermark stood when that input was first read.
    """

    now: int | None = None
    oldest: int | None = None
    newest: dict[str, int] = field(default_factory=dict)
    upper_bound: int = LATEST

    def advance(self, stream: str, times: Ints, active: Collection[str]) -> Ints:
        """Take a partition's next times. Return the watermark before each, and after the last."""
        others = (self.newest.get(other, UNSET) for other in active if other != stream)
        limit = min([self.upper_bound, *others])
        newest = np.maximum.accumulate(np.concatenate([[self.newest.get(stream, UNSET)], times]))
        watermarks: Ints = np.maximum(
            np.minimum(newest, limit), UNSET if self.now is None else self.now
        )
        self.newest[stream] = int(newest[-1])
        self.oldest = min(int(times.min()), LATEST if self.oldest is None else self.oldest)
        self.move_to(int(watermarks[-1]))
        return watermarks

    def follow(self, active: Collection[str]) -> None:
        """Move past the partitions that have become idle, or to the newest time if all have."""
        if active:
            self.move_to(min(self.newest.get(stream, UNSET) for stream in active))
        else:
            self.move_to(max(self.newest.values(), default=UNSET))

    def move_to(self, time: int) -> None:
        time = min(time, self.upper_bound)
        if time > (UNSET if self.now is None else self.now):
            self.now = time


def in_time(times: Ints, watermarks: Ints, kept: Retention) -> Bools:
    """Tell which times were not late as they came, given what `Watermark.advance` returned."""
    if kept.window is None or kept.slide is None:
        return np.ones(len(times), np.bool_)
    kept_from: Ints = (watermarks[1:] - kept.window) // kept.slide * kept.slide
    return times >= kept_from


def watermark_for_offsets(progress: Progress) -> int | None:
    """Return the watermark to commit with the offsets, as the upper bound of a later rereading.

    It is UNSET if there were events but the watermark was still waiting for a partition. It is
    None, which sets no bound, if there were no events.
    """
    return UNSET if progress.watermark is None and progress.newest else progress.watermark
