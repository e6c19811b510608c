"""Flooring of times, for a `--group` that is a duration."""

from __future__ import annotations

from datetime import UTC, timedelta, tzinfo

import numpy as np

from rnpstream.arrays import Ints
from rnpstream.times import DAY, SECOND, UNIX_EPOCH, instant


def floor_times(times: Ints, period: int, zone: tzinfo) -> Ints:
    """The start of the period that each time lies in, by the wall clock of the zone."""
    if zone is UTC:
        return times // period * period
    seconds, which = np.unique(times // SECOND, return_inverse=True)
    local = [(UNIX_EPOCH + timedelta(seconds=s)).astimezone(zone) for s in seconds.tolist()]
    walls = np.array([instant(moment.replace(tzinfo=UTC)) for moment in local], np.int64)
    floors = (walls[which] + times % SECOND) // period * period
    # When clocks go back an hour comes twice, but it is still the same day.
    folds = np.array([moment.fold * (period < DAY) for moment in local], np.int64)[which]
    periods, which = np.unique(np.stack([floors, folds]), axis=1, return_inverse=True)
    starts = [_start(wall, fold, zone) for wall, fold in periods.T.tolist()]
    return np.minimum(np.array(starts, np.int64)[which.ravel()], times)


def _start(wall: int, fold: int, zone: tzinfo) -> int:
    moment = UNIX_EPOCH + timedelta(microseconds=wall // 1000)
    return instant(moment.replace(tzinfo=zone, fold=fold))
