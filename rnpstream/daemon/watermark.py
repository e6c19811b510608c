"""Event time. It follows the slowest partition that is not idle, and never goes back."""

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
    """All files are one partition. `active` names the partitions that are not idle."""

    now: int | None = None
    oldest: int | None = None  # of all events, late ones too
    newest: dict[str, int] = field(default_factory=dict)  # of each partition
    upper_bound: int = LATEST  # while the input is reread: where the clock stood at its end

    def advance(self, stream: str, times: Ints, active: Collection[str], kept: Retention) -> Bools:
        """Take a partition's next events. Marks those that were not too old as they came."""
        others = (self.newest.get(other, UNSET) for other in active if other != stream)
        limit = min([self.upper_bound, *others])
        newest = np.maximum.accumulate(np.concatenate([[self.newest.get(stream, UNSET)], times]))
        watermarks = np.maximum(np.minimum(newest, limit), UNSET if self.now is None else self.now)
        self.newest[stream] = int(newest[-1])
        self.oldest = min(int(times.min()), LATEST if self.oldest is None else self.oldest)
        self.move_to(int(watermarks[-1]))
        if kept.window is None or kept.slide is None:
            return np.ones(len(times), np.bool_)
        in_time: Bools = times >= (watermarks[1:] - kept.window) // kept.slide * kept.slide
        return in_time

    def follow(self, active: Collection[str]) -> None:
        """Move on past the partitions that have fallen idle. If all have, to the newest."""
        if active:
            self.move_to(min(self.newest.get(stream, UNSET) for stream in active))
        else:
            self.move_to(max(self.newest.values(), default=UNSET))

    def move_to(self, time: int) -> None:
        time = min(time, self.upper_bound)
        if time > (UNSET if self.now is None else self.now):
            self.now = time


def upper_bound_of(progress: Progress) -> int | None:
    """How far a rereading may take the clock. None if there was no event to go by."""
    return UNSET if progress.watermark is None and progress.newest else progress.watermark
