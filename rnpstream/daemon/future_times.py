"""The gap rule, which tells a wrong date from a real pause in the input.

A record more than a window ahead of the input so far is held back. So many of them in a row
are a real gap, and are accepted. Fewer, followed by an ordinary record, are rejected.
"""

from __future__ import annotations

from statistics import median_high, median_low

import numpy as np

from rnpstream.util.arrays import Bytes, Ints

ACCEPTED, HELD, REJECTED = range(3)


def judge(times: Ints, newest: int, window: int, gap_records: int) -> Bytes:
    """A verdict on each record, given the newest time so far. Any that are held come last."""
    before = np.maximum.accumulate(np.concatenate([[newest], times[:-1]]))
    if (times - window <= before).all():
        return np.full(len(times), ACCEPTED, np.uint8)
    return np.array(_one_by_one(times.tolist(), newest, window, gap_records), np.uint8)


def opening(times: list[int], window: int) -> int:
    """What stands for the input so far, given its first records: never a wild one of them."""
    middle = median_low(times)
    near = [abs(time - middle) <= window for time in times]
    # A clock that is too far ahead never recovers, so only a clear majority overrules the first.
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
            judged = _after_gap(run, window)
            newest = max(t for t, verdict in zip(run, judged, strict=True) if verdict == ACCEPTED)
            verdicts += [verdict for verdict in judged if verdict != HELD]
    return verdicts + [HELD] * (len(times) - len(verdicts))


def _after_gap(run: list[int], window: int) -> list[int]:
    """If most of the run agree on the new time, a wild record among them is still wild."""
    middle = median_high(run)
    if middle - min(run) > window:
        return [ACCEPTED] * len(run)
    return _one_by_one(run, middle, window, len(run))
