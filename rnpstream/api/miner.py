"""This module defines `Miner`, which runs the engine inside a program."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, date, datetime, tzinfo
from itertools import compress
from typing import Any

import numpy as np

from rnpstream.api.keywords import Duration, Grouping, convert, documenting, naming_keywords
from rnpstream.api.lists import Name, is_number, items_of, text_of
from rnpstream.api.pickles import rebuilt, saved, saved_by_release
from rnpstream.api.results import Patterns
from rnpstream.decoding.options import Reading
from rnpstream.decoding.times.reader import TimeReader
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.model.declaration import build, options_of
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import DEFAULT_MAX_HISTORY, Mining, PatternFilters, Retention
from rnpstream.model.records import Change
from rnpstream.util.arrays import Ints
from rnpstream.util.periods import floor_times
from rnpstream.util.times import EARLIEST, LATEST, SECOND, instant

_OPTIONS = [
    *options_of(Mining, Limits, PatternFilters, Retention, streaming=True),
    *(option for option in options_of(Reading) if option.name in ("group", "timezone")),
]
_LAST_SECOND = LATEST // SECOND


@documenting(_OPTIONS)
class Miner:
    """A miner keeps the exact RNPs of growing sequences, by mining only those that have changed.

    Events are appended one at a time. Each `refresh` closes an epoch, after which `patterns` is
    what `mine` would find in the events that are kept. A miner trusts the times that it is given,
    and is for one thread at a time. It can be pickled; loading it mines the kept events again.

    Args:
        {options}

    A duration D is a timedelta, a number of seconds, or text such as "7d".

    Example:
        >>> import rnpstream
        >>> miner = rnpstream.Miner(minsup=2, min_length=2, max_length=2)
        >>> for item in "cart", "error", "cart", "error":
        ...     miner.append("ann", item)
        >>> [(change.type, change.itemsets, change.support) for change in miner.refresh()]
        [('added', (('cart',), ('error',)), 2)]
    """

    @naming_keywords()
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
        **options: Any,
    ) -> None:
        options |= {"minsup": minsup, "window": window, "slide": slide, "max_history": max_history}
        options |= {"group": group, "timezone": timezone, "min_change": min_change}
        values = convert(options, _OPTIONS)
        retention = build(Retention, values)
        mining = build(Mining, values, limits=build(Limits, values))
        self._engine = Engine(mining, retention, build(PatternFilters, values))
        self._period = retention.group if isinstance(retention.group, int) else None
        self._zone = build(Reading, values).timezone
        # The first event decides whether events have times, unless an option needs them.
        self._timed = True if retention.needs_time(mining.limits) or self._period else None
        self._pending = Pending()
        self._watermark: int | None = None
        self._refreshing = False

    def __getstate__(self) -> dict[str, Any]:
        engine = self._engine
        if self._refreshing:  # it stays void, and its sequences may be half changed
            engine = Engine(engine.mining, engine.retention, engine.filters)
        plain = {"_engine": saved(engine, self._watermark), "_pending": _columns(self._pending)}
        return vars(self) | plain

    def __setstate__(self, state: dict[str, Any]) -> None:
        engine, pending = state["_engine"], state["_pending"]
        if not isinstance(engine, dict):
            engine, pending = saved_by_release(engine), _columns(pending)
        vars(self).update(state)
        self._engine, self._pending = rebuilt(engine), Pending(**pending)
        self._watermark = engine["watermark"]

    @property
    def minsup(self) -> int:
        """The threshold in force at the last refresh."""
        return self._engine.minsup

    def append(
        self, user: Name, items: Iterable[Name] | Name, time: date | float | None = None
    ) -> None:
        """Add an event, for the next refresh. An event that raises an error changes nothing.

        Args:
            user: Whose sequence it joins. An event with no user is skipped.
            items: A collection of items, or one item alone. An event with none is skipped.
            time: A datetime, a date or Unix seconds. Either all events have one, or none has.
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
        """Close an epoch: mine the events appended since the last one, and move the window.

        Returns:
            How the patterns have changed: those removed, then those added, then those updated.
        """
        self._check_whole()
        self._refreshing = True
        events, self._pending = self._pending.events(), Pending()
        if events.times is not None and self._period is not None:
            events = replace(events, times=floor_times(events.times, self._period, self._zone))
        if self._engine.retention.group == "item":
            events = _one_for_each_item(events)
        outcome = self._engine.refresh(EpochInput(events, events.newest()))
        self._watermark, self._refreshing = outcome.watermark, False
        return outcome.changes

    def patterns(self) -> Patterns:
        """Return the patterns at the last refresh, highest support first."""
        self._check_whole()
        return Patterns(self._engine.patterns(), self._engine.minsup)

    def _check_whole(self) -> None:
        if self._refreshing:
            raise RnpstreamError("a refresh was cut off, so the counts are void; make a new Miner")

    def _add_time(self, time: object) -> None:
        if self._timed and time is None:
            raise UsageError("this event needs a time: others had one, or an option needs them")
        if self._timed is False and time is not None:
            raise UsageError("this event can't have a time, because earlier ones had none")
        if time is not None:
            self._pending.add_time(time, self._zone)
        self._timed = time is not None


def _one_for_each_item(events: Events) -> Events:
    owners = np.repeat(np.arange(len(events)), events.sizes)
    users = list(map(events.users.__getitem__, owners.tolist()))
    times = None if events.times is None else events.times[owners]
    return Events(users, times, events.items, np.ones(len(owners), np.int64))


def _is_text(user: str, items: list[Any]) -> bool:
    """Quickly pass most users and items, but none that `text_of` would refuse."""
    try:
        text = user + "".join(items)
    except TypeError:
        return False
    return text.isascii() or text.isprintable()


@dataclass(slots=True)
class Pending:
    """This holds the events since the last refresh as given, to be cleaned all at once."""

    users: list[str] = field(default_factory=list)
    items: list[str] = field(default_factory=list)  # those of all events, end to end
    sizes: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)  # empty if events have no times
    instants: dict[int, int] = field(default_factory=dict)  # by event, where a float is too coarse

    def add_time(self, time: object, zone: tzinfo) -> None:
        """Add a time of any kind, or raise an error and add nothing."""
        if is_number(time) and time == time:
            _check_range(time, EARLIEST // SECOND <= time < (LATEST + 1) // SECOND)
            self.seconds.append(float(time))
        elif isinstance(time, date | np.datetime64) and time == time:  # unlike NaT
            nanoseconds = _instant(time, zone)
            _check_range(time, EARLIEST <= nanoseconds <= LATEST)
            self.instants[len(self.seconds)] = nanoseconds
            self.seconds.append(0)
        else:
            raise UsageError(f"a time must be a datetime or Unix seconds, not {time!r}")

    def events(self) -> Events:
        """Return the events with trimmed texts, less those that are left with no user or item."""
        users, items = list(map(str.strip, self.users)), list(map(str.strip, self.items))
        sizes = np.array(self.sizes, np.int64)
        if not all(items):
            filled = list(map(bool, items))
            owners = np.repeat(np.arange(len(sizes)), sizes)[filled]
            items, sizes = list(compress(items, filled)), np.bincount(owners, minlength=len(sizes))
        keep = sizes > 0 if all(users) else (sizes > 0) & list(map(bool, users))
        return Events(users, self._times() if self.seconds else None, items, sizes).where(keep)

    def _times(self) -> Ints:
        fractions, whole = np.modf(np.array(self.seconds, np.float64))
        micros = np.rint(fractions * 1e6).astype(np.int64)  # a float has no more digits to trust
        times: Ints = whole.astype(np.int64) * SECOND + micros * 1000
        times[list(self.instants)] = list(self.instants.values())
        return times


def _columns(pending: Pending) -> dict[str, Any]:
    return {column.name: copy(getattr(pending, column.name)) for column in fields(Pending)}


def _instant(time: date | np.datetime64, zone: tzinfo) -> int:
    """Return Unix nanoseconds. A time with no zone is in `zone`, and a date is its midnight."""
    if isinstance(time, np.datetime64):
        times, _ = TimeReader(zone, None, lambda: None).read(np.array([time]))
        return int(times[0])
    if not isinstance(time, datetime):
        return instant(datetime(time.year, time.month, time.day, tzinfo=zone))
    plain = datetime.combine(time.date(), time.time(), time.tzinfo or zone)
    return instant(plain) + getattr(time, "nanosecond", 0)  # which a pandas Timestamp has


def _check_range(time: object, within: bool) -> None:
    if not within:
        hint = "; a number must be Unix seconds" if is_number(time) else ""
        raise UsageError(f"the time {time!r} is not in the years 1900 to 2199{hint}")
