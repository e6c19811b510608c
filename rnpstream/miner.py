"""The engine for use inside a program: append events, and refresh when it suits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, date, tzinfo
from typing import Any, Unpack

from rnpstream.engine.coordinator import Engine
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.grouping import floor_times
from rnpstream.keywords import (
    Duration,
    Grouping,
    Keywords,
    Name,
    check_names,
    items_of,
    options_of,
    retention_of,
    text_of,
    zone_of,
)
from rnpstream.options import DEFAULT_MAX_HISTORY, percentage
from rnpstream.pending import Pending
from rnpstream.records import Change
from rnpstream.results import Patterns
from rnpstream.times import LATEST, SECOND

_LAST_SECOND = LATEST // SECOND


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
        group: Grouping = "time",
        timezone: tzinfo | str = UTC,
        min_change: str = "0%",
        **options: Unpack[Keywords],
    ) -> None:
        own = ["window", "slide", "max_history", "group", "timezone", "min_change"]
        check_names(options, [*own, *Keywords.__annotations__])
        mining, reporting = options_of(minsup, options)
        reporting = replace(reporting, min_change=percentage(str(min_change), "min_change"))
        retention = retention_of(group, window, slide, max_history)
        self._engine = Engine(mining, retention, reporting)
        self._period = retention.group if isinstance(retention.group, int) else None
        self._zone = zone_of(timezone)
        # The first event settles whether events have times, unless an option needs them.
        self._timed = True if retention.window or self._period else None
        self._pending = Pending()
        self._refreshing = False

    @property
    def minsup(self) -> int:
        """The threshold in force at the last refresh."""
        return self._engine.minsup

    def append(
        self, user: Name, items: Iterable[Name] | Name, time: date | float | None = None
    ) -> None:
        """Add an event, for the next refresh. `time` is a datetime or Unix seconds.

        An event with no user or no item is skipped. One that raises an error changes nothing.
        """
        pending = self._pending
        if type(time) is int or type(time) is float:
            usual = self._timed and 0 <= time < _LAST_SECOND
        else:
            usual = time is None and self._timed is False
        if usual and type(user) is str and type(items) is list and _is_text(user, items):
            if time is not None:
                pending.seconds.append(time)  # type: ignore[arg-type]
        else:
            user, items = text_of(user), items_of(items)
            if not user or not items:
                return
            self._add_time(time)
        pending.users.append(user)
        pending.items += items
        pending.sizes.append(len(items))

    def refresh(self) -> list[Change]:
        """Close an epoch, and return how the patterns have changed since the last one."""
        self._check_whole()
        self._refreshing = True
        events, self._pending = self._pending.events(), Pending()
        if events.times is not None and self._period is not None:
            events = replace(events, times=floor_times(events.times, self._period, self._zone))
        changes = self._engine.refresh(events, events.newest()).changes
        self._refreshing = False
        return changes

    def patterns(self) -> Patterns:
        """The patterns at the last refresh, highest support first."""
        self._check_whole()
        return Patterns(self._engine.patterns(), self._engine.minsup)

    def _check_whole(self) -> None:
        if self._refreshing:
            raise RnpstreamError("a refresh was cut off, so the counts are void; make a new Miner")

    def _add_time(self, time: object) -> None:
        if self._timed and time is None:
            raise UsageError("this event needs a time: others had one, or window or group is set")
        if self._timed is False and time is not None:
            raise UsageError("this event can't have a time, because earlier ones had none")
        if time is not None:
            self._pending.add_time(time, self._zone)
        self._timed = time is not None


def _is_text(user: str, items: list[Any]) -> bool:
    """A quick test that passes most users and items, and none that `text_of` would refuse."""
    try:
        text = user + "".join(items)
    except TypeError:
        return False
    return text.isascii() or text.isprintable()
