"""The future-timestamp filter tells a wrong date from a real pause in the input.

A record that is more than a window ahead of the input so far is held. If `gap_records` of them come
in a row, the input really paused, and they are accepted. If an ordinary record comes first, they
are rejected. Without this, one wrong date would expire the whole window.
"""

from __future__ import annotations

from statistics import median_high, median_low

import numpy as np

from rnpstream.util.arrays import Bytes, Ints

ACCEPTED, HELD, REJECTED = range(3)


def verdicts_on(times: Ints, newest: int, window: int, gap_records: int) -> Bytes:
    """Return a verdict on each record, given the newest time so far. Held records come last."""
    before = np.maximum.accumulate(np.concatenate([[newest], times[:-1]]))
    if (times - window <= before).all():
        return np.full(len(times), ACCEPTED, np.uint8)
    return np.array(_one_by_one(times.tolist(), newest, window, gap_records), np.uint8)


def initial_time(times: list[int], window: int) -> int:
    """Choose the time at which the input starts from its first records, ignoring outliers."""
    middle = median_low(times)
    near = [abs(time - middle) <= window for time in times]
    # The watermark never goes back, so only a clear majority overrules the first record.
    overruled = near[:2] == [False, True] and 3 * sum(near) > 2 * len(near)
    return middle if overruled else min(times[0], middle)


def _one_by_one(times: list[int], newest: int, window: int, gap_records: int) -> list[int]:
    verdicts: list[int] = []
    for at, time in enumerate(times):
        if time - window <= newest:
            verdicts += [REJECTED] * (at - len(verdicts))
            verdicts.append(ACCEPTED)
            newest = max(newest, time)
        elif at + 1 - len(verdicts) >= gap_records:
            run = times[len(verdicts) : at + 1]
            judged = _after_pause(run, window)
            newest = max(t for t, verdict in zip(run, judged, strict=True) if verdict == ACCEPTED)
            verdicts += [verdict for verdict in judged if verdict != HELD]
    return verdicts + [HELD] * (len(times) - len(verdicts))


def _after_pause(run: list[int], window: int) -> list[int]:
    """Judge the records after a pause. If most agree on the new time, outliers are filtered."""
    middle = median_high(run)
    if middle - min(run) > window:
        return [ACCEPTED] * len(run)
    return _one_by_one(run, middle, window, len(run))
