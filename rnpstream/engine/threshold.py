"""Thresholds that depend on the data."""

from __future__ import annotations

import numpy as np

from rnpstream.util.arrays import Ids, Ints, marked


def leaving_at_most(count: int, supports: Ints, lowest: int) -> int:
    """The lowest threshold, from `lowest` up, that at most `count` of the supports reach."""
    reaching = supports >= lowest
    if marked(reaching) <= count:
        return lowest
    return int(np.partition(supports[reaching], -count - 1)[-count - 1]) + 1


def best(count: int, which: Ints, supports: Ints) -> Ints:
    """At most `count` of the ascending indexes `which`: those with the highest supports."""
    if len(which) <= count:
        return which
    return np.sort(which[np.argpartition(supports[which], -count)[-count:]])


# A pattern's *rank* orders it as `mine` prints: by support, and then shortest first. A pattern
# always ranks below its prefix, so a threshold on ranks can cut through a flood of equal supports.
_LENGTH_BITS = 24


def ranks_of(supports: Ints, lengths: Ids) -> Ints:
    return (supports << _LENGTH_BITS) - lengths


def lowest_rank(minsup: int, length: int = (1 << _LENGTH_BITS) - 1) -> int:
    """The lowest rank that a pattern of this support, and at most this length, can have."""
    return (min(minsup, 1 << 38) << _LENGTH_BITS) - length


def minsup_at(rank: int) -> int:
    """The least support that a pattern needs in order to reach this rank."""
    return (rank >> _LENGTH_BITS) + 1
