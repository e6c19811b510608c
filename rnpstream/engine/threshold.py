"""Thresholds that depend on the data."""

from __future__ import annotations

import numpy as np

from rnpstream.util.arrays import Ints


def leaving_at_most(count: int, supports: Ints, lowest: int) -> int:
    """The lowest threshold, from `lowest` up, that at most `count` of the supports reach."""
    reaching = supports[supports >= lowest]
    if len(reaching) <= count:
        return lowest
    return int(np.partition(reaching, -count - 1)[-count - 1]) + 1


def best(count: int, which: Ints, supports: Ints) -> Ints:
    """At most `count` of the ascending indexes `which`: those with the highest supports."""
    if len(which) <= count:
        return which
    return np.sort(which[np.argpartition(supports[which], -count)[-count:]])
