"""This module converts arrays of times to and from a zone's clock, and floors them to periods."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from rnpstream.util.arrays import Ints
from rnpstream.util.times import DAY, SECOND, UNIX_EPOCH


def floor_times(times: Ints, period: int, zone: tzinfo) -> Ints:
    """The start of the period that each time lies in, by the wall clock of the zone."""
    if zone is UTC:
        return times // period * period
    offsets = _offsets_at(times, zone)
    floors = (times + offsets) // period * period
    starts = unix_times(floors, zone)
    if period < DAY:
        # When clocks go back an hour comes twice: two periods, though it is still the same day.
        again = unix_times(floors, zone, fold=1)
        starts = np.where((starts < again) & (again <= times), again, starts)
    # If the clocks jumped into a period, forward or back, it starts with the jump.
    at_start = _offsets_at(starts, zone)
    jumped = (starts + at_start != floors) | ((at_start > offsets) & (period < DAY))
    for floor in np.unique(floors[jumped]).tolist():
        within = jumped & (floors == floor)
        jump = _jump_before(int((times if period < DAY else starts)[within].min()), zone)
        if (jump - 1 + _offset(_moment(jump - 1).astimezone(zone))) // period * period != floor:
            starts[within] = jump
    return starts


def unix_times(walls: Ints, zone: tzinfo, fold: int = 0) -> Ints:
    """The instants at which the zone's clocks show these times: the first, if they do so twice."""
    if zone is UTC:
        return walls
    return walls - _offsets(walls, lambda moment: moment.replace(tzinfo=zone, fold=fold))


def wall_times(times: Ints, zone: tzinfo) -> Ints:
    """What the zone's clocks show at these instants."""
    return times if zone is UTC else times + _offsets_at(times, zone)


def _offsets_at(times: Ints, zone: tzinfo) -> Ints:
    return _offsets(times, lambda moment: moment.astimezone(zone))


def _offsets(times: Ints, localize: Callable[[datetime], datetime]) -> Ints:
    """The zone's offset at each time, looked up once a day except on days when it changes."""

    def look_up(moments: Ints) -> Ints:
        return np.array([_offset(localize(_moment(time))) for time in moments.tolist()], np.int64)

    days, which = np.unique(times // DAY * DAY, return_inverse=True)
    at_start = look_up(days)
    offsets: Ints = at_start[which]
    changing = (at_start != look_up(days + DAY))[which]
    seconds, which = np.unique(times[changing] // SECOND * SECOND, return_inverse=True)
    offsets[changing] = look_up(seconds)[which]
    return offsets


def _jump_before(time: int, zone: tzinfo) -> int:
    """When the zone's offset became what it is at `time`, which was at most a day earlier."""
    offset = _offset(_moment(time).astimezone(zone))
    before, after = (time - DAY) // SECOND, time // SECOND
    while after - before > 1:
        middle = (before + after) // 2
        if _offset(_moment(middle * SECOND).astimezone(zone)) == offset:
            after = middle
        else:
            before = middle
    return after * SECOND


def _moment(time: int) -> datetime:
    return UNIX_EPOCH + timedelta(seconds=time // SECOND)


def _offset(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // timedelta(seconds=1) * SECOND
