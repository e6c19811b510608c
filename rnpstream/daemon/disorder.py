"""This module warns when the order of the input costs events: late ones, or after a fast clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rnpstream.daemon.watermark import UNSET
from rnpstream.decoding.doubts import Doubts, quoted
from rnpstream.model.events import Events
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.text import counted
from rnpstream.util.times import duration_text, instant_text

_LEAST_BEHIND = 10  # events that must carry on at the old time before a clock is doubted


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
    """Watches the accepted events of a daemon with a window, and notes doubts about their order."""

    def __init__(self, doubts: Doubts, window: int) -> None:
        self._doubts, self._window = doubts, window
        self._jump: _Jump | None = None
        self._last_user: str | None = None

    def note_late(self, count: int, place: str, time: int, watermark: int) -> None:
        """Note records that were skipped as late, with the place and the time of the first."""
        self._doubts.note(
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
        """At the end of the input, doubt a leap that one user alone has made."""
        jump = self._jump
        if jump and jump.own >= gap_records > 1 and jump.after - jump.before > self._window:
            self._doubt(jump, f"No other user follows those {counted(jump.own, 'event')}")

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
            self._doubt(jump, f"{jump.behind:,} later events of other users keep to the old time")
        if len(followers):
            self._jump = None

    def _doubt(self, jump: _Jump, evidence: str) -> None:
        leap = jump.after - jump.before > self._window
        settles = f"give --gap-records {jump.own + 1} or more" if leap else "widen --window"
        self._doubts.warn(
            f"One clock may be fast: user {quoted(jump.user)} moved the window's end from "
            f"{instant_text(jump.before)} to {instant_text(jump.after)}, which "
            f"{'emptied' if leap else 'took over half of'} --window {duration_text(self._window)}. "
            f"{evidence}. If that clock is wrong, leave the user out with --where, or {settles}.",
            "fast clock",
        )
