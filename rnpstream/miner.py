"""The engine for use inside a program: append events, and refresh when it suits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from numbers import Integral, Real
from typing import Literal, Unpack
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from rnpstream.engine.coordinator import Engine
from rnpstream.errors import UsageError
from rnpstream.events import Events
from rnpstream.grouping import floor_times
from rnpstream.keywords import Duration, Keywords, Name, items_of, options_of, text_of
from rnpstream.options import DEFAULT_MAX_HISTORY, Group, Retention, percentage
from rnpstream.records import Change
from rnpstream.results import Patterns
from rnpstream.times import EARLIEST, LATEST, SECOND, duration, instant


class Miner:
    """Keeps the exact RNPs of growing sequences. Options mean what `run`'s flags mean.

    It trusts the times that it is given, and is for one thread at a time.
    """

    def __init__(
        self,
        minsup: int | str | None = None,
        *,
        window: Duration | None = None,
        slide: Duration | None = None,
        max_history: int | None = DEFAULT_MAX_HISTORY,
        group: Literal["time", "record"] | Duration = "time",
        timezone: tzinfo | str = UTC,
        min_change: str = "0%",
        **options: Unpack[Keywords],
    ) -> None:
        mining, reporting = options_of(minsup, options)
        reporting = replace(reporting, min_change=percentage(str(min_change), "min_change"))
        self._group = _group(group)
        width, stride = (None if span is None else duration(span) for span in (window, slide))
        self._engine = Engine(mining, Retention(self._group, width, stride, max_history), reporting)
        self._zone = _zone(timezone)
        # The first event settles whether events have times, unless an option needs them.
        self._timed = True if window is not None or isinstance(self._group, int) else None
        self._pending: list[tuple[str, int | None, list[str]]] = []

    @property
    def minsup(self) -> int:
        """The threshold in force at the last refresh."""
        return self._engine.minsup

    def append(
        self, user: Name, items: Iterable[Name] | Name, time: datetime | float | None = None
    ) -> None:
        """Add an event, for the next refresh. `time` is a datetime or Unix seconds.

        An event with no user or no item is skipped. One that raises an error changes nothing.
        """
        name, itemset = text_of(user), items_of(items)
        if not name or not itemset:
            return
        if self._timed == (time is None):
            raise UsageError(
                "this event needs a time: earlier ones had one, or window or group is set"
                if self._timed
                else "this event can't have a time, because earlier ones had none"
            )
        self._pending.append((name, None if time is None else self._instant(time), itemset))
        self._timed = time is not None

    def refresh(self) -> list[Change]:
        """Close an epoch, and return how the patterns have changed since the last one."""
        events, self._pending = Events.of(self._pending), []
        if isinstance(self._group, int) and events.times is not None:
            events = replace(events, times=floor_times(events.times, self._group, self._zone))
        return self._engine.refresh(events, events.newest()).changes

    def patterns(self) -> Patterns:
        """The patterns at the last refresh, highest support first."""
        return Patterns(self._engine.patterns(), self._engine.minsup)

    def _instant(self, time: datetime | float) -> int:
        if isinstance(time, int | Integral) and not isinstance(time, bool):
            nanoseconds = int(time) * SECOND
        elif isinstance(time, datetime) and time == time:  # pandas' NaT is a datetime
            nanoseconds = instant(time if time.tzinfo else time.replace(tzinfo=self._zone))
        elif isinstance(time, Real) and not isinstance(time, bool) and np.isfinite(float(time)):
            nanoseconds = round(float(time) * 1e6) * 1000  # a float has no more digits to trust
        else:
            raise UsageError(f"a time must be a datetime or Unix seconds, not {time!r}")
        if not EARLIEST <= nanoseconds <= LATEST:
            raise UsageError(f"the time {time!r} is not in the years 1900 to 2199; is it seconds?")
        return nanoseconds


def _group(group: Duration) -> Group:
    return "time" if group == "time" else "record" if group == "record" else duration(group)


def _zone(timezone: tzinfo | str) -> tzinfo:
    try:
        return timezone if isinstance(timezone, tzinfo) else ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f"{timezone!r} is not a time zone such as Europe/Paris") from None
