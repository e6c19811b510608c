"""The watermark says how far event time has come. Times are Unix nanoseconds.

`Disorder` warns when the input's order makes it pass events: late ones, or after a fast clock.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from rnpstream.decoding.diagnose.warnings import Warnings, quoted
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.state.checkpoint import Progress
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.text import counted
from rnpstream.util.times import EARLIEST, LATEST, duration_text, instant_text

UNSET = EARLIEST - 1  # before every time
_LEAST_BEHIND = 10  # events that must carry on at the old time before a clock is suspected


@dataclass(slots=True)
class Watermark:
    """The newest time of the slowest partition that is not idle. It never goes back.

    The methods take `active`, the names of the partitions that are not idle.

    Attributes:
        now: The watermark itself, or None before it first moves.
        oldest: The oldest time of any accepted event, even a late one.
        newest: The newest accepted time of each partition.
        upper_bound: A time that `now` does not pass. While the input is replayed, it is where the
            watermark stood when that input was first read.
    """

    now: int | None = None
    oldest: int | None = None
    newest: dict[str, int] = field(default_factory=dict)
    upper_bound: int = LATEST

    def advance(self, stream: str, times: Ints, active: Collection[str]) -> Ints:
        """Take a partition's next times. Return the watermark before each, and after the last."""
        limit = self.limit(stream, active)
        newest = np.maximum.accumulate(np.concatenate([[self.newest.get(stream, UNSET)], times]))
        watermarks: Ints = np.maximum(
            np.minimum(newest, limit), UNSET if self.now is None else self.now
        )
        self.newest[stream] = int(newest[-1])
        self.oldest = min(int(times.min()), LATEST if self.oldest is None else self.oldest)
        self.move_to(int(watermarks[-1]))
        return watermarks

    def limit(self, stream: str, active: Collection[str]) -> int:
        """Return the time past which a partition's events can't move the watermark."""
        others = (self.newest.get(other, UNSET) for other in active if other != stream)
        return min([self.upper_bound, *others])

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
    if kept.window is None:
        return np.ones(len(times), np.bool_)
    return times >= kept.window_starts(watermarks[1:])


def watermark_for_offsets(progress: Progress) -> int | None:
    """Return the watermark to commit with the offsets, as the upper bound of a later replay.

    It is UNSET if there were events but the watermark was still waiting for a partition. It is
    None, which sets no bound, if there were no events.
    """
    return UNSET if progress.watermark is None and progress.newest else progress.watermark


@dataclass(slots=True)
class _Jump:
    """One user's move of the watermark by more than half a window, which nobody has followed."""

    user: str
    before: int
    after: int
    own: int = 0  # that user's events since
    behind: int = 0  # other users' events since, at about the time before the jump
    strays: int = 0  # their events at yet older times, which point to unsorted input instead


class Disorder:
    """Watches the accepted events under a window, and warns if their order costs some of them."""

    def __init__(self, warnings: Warnings, window: int) -> None:
        self._warnings, self._window = warnings, window
        self._jump: _Jump | None = None
        self._last_user: str | None = None
        self._history_end = UNSET

    def begin_after(self, history_end: int | None) -> None:
        """Expect records from before this time again, as a topic may overlap its history."""
        self._jump, self._last_user = None, None
        self._history_end = UNSET if history_end is None else history_end

    def note_late(self, count: int, place: str, time: int, watermark: int) -> None:
        """Note records that were skipped as late, with the place and the time of the first."""
        if time <= self._history_end:
            return
        self._warnings.note(
            "late",
            "Records older than the window are skipped as late: {count} so far, such as {example}. "
            "`run` needs its input in about the order of time. Sort it or use `mine`, widen "
            f"--window {duration_text(self._window)}, or raise --gap-records if a clock is fast.",
            count,
            f"{place}, which has {instant_text(time)} and came after {instant_text(watermark)}",
        )

    def watch(self, events: Events, watermarks: Ints) -> None:
        """Take events, with the watermark before each and after the last."""
        assert events.times is not None
        half, start = self._window // 2, 0
        moved = (watermarks[1:] - half > watermarks[:-1]) & (watermarks[:-1] != UNSET)
        # A partition that catches up moves the watermark too, but to a time that others have had.
        jumps = np.flatnonzero(moved & (events.times == watermarks[1:]))
        if len(jumps):
            start = int(jumps[-1])
            user, after = events.users[start], int(watermarks[start + 1])
            previous = events.users[start - 1] if start else self._last_user
            if self._jump and self._jump.user == user:
                self._jump.after = after
            else:
                self._jump = (
                    _Jump(user, int(watermarks[start]), after) if user != previous else None
                )
        self._last_user = events.users[len(events) - 1]
        if self._jump:
            rest = events.between(start, len(events))
            self._follow(self._jump, rest, events.times[start:] + half >= watermarks[start:-1])

    def end(self, gap_records: int) -> None:
        """At the end of the input, warn of a leap that one user alone has made."""
        jump = self._jump
        if jump and jump.own >= gap_records > 1 and jump.after - jump.before > self._window:
            self._warn(jump, f"No other user follows those {counted(jump.own, 'event')}")

    def _follow(self, jump: _Jump, events: Events, near: Bools) -> None:
        assert events.times is not None
        own = events.of_users([jump.user])
        followers = np.flatnonzero(near & ~own)
        end = int(followers[0]) if len(followers) else len(events)
        others = events.times[:end][~own[:end]]
        behind = int((others >= jump.before - self._window // 2).sum())
        jump.own += end - len(others)
        jump.behind += behind
        jump.strays += len(others) - behind
        if jump.behind >= max(_LEAST_BEHIND, 9 * jump.strays):
            self._warn(jump, f"{jump.behind:,} later events of other users keep to the old time")
        if len(followers):
            self._jump = None

    def _warn(self, jump: _Jump, evidence: str) -> None:
        leap = jump.after - jump.before > self._window
        settles = f"give --gap-records {jump.own + 1} or more" if leap else "widen --window"
        self._warnings.warn(
            f"One clock may be fast: user {quoted(jump.user)} moved the window's end from "
            f"{instant_text(jump.before)} to {instant_text(jump.after)}, which "
            f"{'emptied' if leap else 'took over half of'} --window {duration_text(self._window)}. "
            f"{evidence}. If that clock is wrong, leave the user out with --where, or {settles}.",
            "fast clock",
        )
