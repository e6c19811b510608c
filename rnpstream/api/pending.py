"""The events that a `Miner` has been given since its last refresh."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from itertools import compress

import numpy as np

from rnpstream.api.values import is_number
from rnpstream.decoding.timestamps import TimeReader
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.util.arrays import Ints
from rnpstream.util.times import EARLIEST, LATEST, SECOND, instant


@dataclass(slots=True)
class Pending:
    """Columns of values as they were given: it is far quicker to clean them all at once."""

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
        """The events with their texts trimmed, less those that are left with no user or item."""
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


def _instant(time: date | np.datetime64, zone: tzinfo) -> int:
    """Unix nanoseconds. A time that names no zone is in `zone`, and a date is its midnight."""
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
