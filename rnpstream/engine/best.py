"""`best`: exactly the K patterns of highest support among those that pass the filters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rnpstream.engine.catalogue import Catalogue
from rnpstream.engine.counted_tree import CountedTree, TreeSearch
from rnpstream.engine.threshold import leaving_at_most, lowest_rank, minsup_at
from rnpstream.model.counts import SUPPORT
from rnpstream.util.arrays import Bools, marked

GROWTH = 3  # the factor by which the search widens while too few patterns pass


class Found(NamedTuple):
    """What a search has found, as marks on the nodes of its tree."""

    minsup: int
    rnps: Bools
    reported: Bools
    capped: bool  # whether the pattern cap has raised the threshold


class Best:
    """Widens a search for the highest ranks until enough of its patterns pass the filters.

    It remembers the width, so that an epoch in which little has changed searches only once.
    """

    def __init__(
        self, count: int, cap: int, search: TreeSearch[CountedTree], catalogue: Catalogue
    ) -> None:
        self._count, self._cap, self._search, self._catalogue = count, cap, search, catalogue
        self._width = min(2 * count, cap)

    def find(self, minsup: int) -> Found:
        """The best patterns with a support of at least `minsup`."""
        floor, search, catalogue = lowest_rank(minsup), self._search, self._catalogue
        while True:
            bar = search.find_top(floor, self._width)
            ranks = search.ranks()
            passing = catalogue.reported(ranks >= bar)
            if catalogue.filters.only and bar > floor:
                passing &= ranks > bar  # else a longer pattern with its support may be unknown
            if marked(passing) >= self._count or bar == floor or self._width == self._cap:
                break
            self._width = min(GROWTH * self._width, self._cap)
        if marked(passing) < self._count:
            return Found(minsup_at(bar), ranks >= bar, passing, capped=bar > floor)

        last_rank = leaving_at_most(self._count - 1, ranks[passing], bar) - 1
        nodes = catalogue.in_order(passing & (ranks >= last_rank))[: self._count]
        reported, rnps = np.zeros_like(passing), ranks >= last_rank
        reported[nodes] = True
        self._width = min(self._width, GROWTH**2 * marked(rnps))
        return Found(int(search.border.counts[nodes[-1], SUPPORT]), rnps, reported, capped=False)
