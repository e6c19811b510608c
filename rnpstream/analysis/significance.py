"""This module tests whether a pattern has more users than shuffles of the items give it.

The tests count users and repeat users rather than occurrences. One user then adds at most one to a
count, however heavy, and the count is close to binomial.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, rel_entr

from rnpstream.analysis.dataset import Dataset, Floats, Numbered
from rnpstream.analysis.options import Progress
from rnpstream.analysis.records import HighlightKind
from rnpstream.analysis.statistics import SHUFFLES, Shuffles
from rnpstream.mining.tree import walk_through
from rnpstream.model.counts import REPEAT_USERS, USERS
from rnpstream.util.arrays import Bools, Ids

LONGEST = 5  # items, of a highlight
FALSE_ALARMS = 0.01  # the chance of any highlight at all in random data is at most about this
LEAST_LIFT = 1.25  # with enough events, any trifle is significant

_COUNTS = [USERS, REPEAT_USERS]  # the columns of every array of counts here
_TESTS = (1 + 2 * (LONGEST - 1)) * len(_COUNTS)  # one for each kind, length and count


class Shape(NamedTuple):
    """A shape could be a highlight: it has one item in each step, or all in one for a basket."""

    kind: HighlightKind
    items: tuple[int, ...]  # a basket's are in ascending order

    @property
    def pattern(self) -> Numbered:
        return (self.items,) if self.kind == "basket" else tuple(zip(self.items))

    def without(self, index: int) -> Shape:
        return Shape(self.kind, self.items[:index] + self.items[index + 1 :])


class Chance:
    """This holds a dataset and its shuffles. Counts have a row for each shape, and two columns."""

    def __init__(self, dataset: Dataset, progress: Progress) -> None:
        self.dataset, shuffles = dataset, Shuffles(dataset)
        self._shuffles: list[Ids] = []
        for number in range(SHUFFLES):
            progress("Shuffling the items", number, SHUFFLES)
            self._shuffles.append(shuffles[number])
        supports = dataset.item_supports
        self._shares = supports / supports.sum()
        # A shuffle loses an item's repeats within an itemset, so the item seems rarer than it is.
        kept = sum(np.bincount(each >> 1, minlength=len(supports) + 1) for each in self._shuffles)
        self._losses = SHUFFLES * supports / np.maximum(np.asarray(kept)[:-1], 1)

    def observed(self, shapes: Sequence[Shape], steps: Ids | None = None) -> Floats:
        walk, places = walk_through(shape.pattern for shape in shapes)
        return self.dataset.count_walk(walk, places, steps)[:, _COUNTS].astype(np.float64)

    def shuffled(self, shapes: Sequence[Shape]) -> Floats:
        """Return the counts in all the shuffles together."""
        walk, places = walk_through(shape.pattern for shape in shapes)
        counts = np.sum(
            [self.dataset.count_walk(walk, places, shuffle) for shuffle in self._shuffles], 0
        )
        made_up = counts[:, _COUNTS] * _products(self._losses, shapes)[:, None]
        return np.asarray(np.minimum(made_up, SHUFFLES * len(self.dataset.users)))

    def exceeded(self, shapes: Sequence[Shape], observed: Floats, shuffled: Floats) -> Bools:
        """Mark the significant shapes, allowing for every pattern that could have been tested.

        This is a G-test of the real users against the shuffled ones, with a weighted Bonferroni
        correction. The weights add up to 1 over all the patterns of one kind and length. Half goes
        by the product of the items' shares, which no shuffle changes. Half is spread evenly, so
        that a rare item among only a few is not held to a hopeless standard.
        """
        users = len(self.dataset.users)
        share = (observed + shuffled) / ((SHUFFLES + 1) * users)
        statistic = g_statistic(observed, users, share) + g_statistic(
            shuffled, SHUFFLES * users, share
        )
        even = np.full_like(self._shares, 1 / np.count_nonzero(self._shares))
        weights = (_products(self._shares, shapes) + _products(even, shapes)) / 2
        critical = chdtri(1, FALSE_ALARMS / _TESTS * weights)
        passed = (statistic > critical[:, None]) & (observed * SHUFFLES > LEAST_LIFT * shuffled)
        return np.asarray(passed.any(axis=1))

    def of_meeting(self, kind: HighlightKind) -> Floats:
        """Return each item's chance to be shuffled into a random step's sequence, or basket."""
        sizes = self.dataset.itemset_sizes if kind == "basket" else self.dataset.lengths
        # Sizes to the nearest power of two are close enough.
        steps = np.bincount(np.round(np.log2(sizes)).astype(np.int64), sizes)
        chances = -np.expm1(-np.outer(self._shares, 2.0 ** np.arange(len(steps))))
        return np.asarray((chances * steps).sum(axis=1) / steps.sum())


def g_statistic(hits: Floats, trials: Floats | int, share: Floats) -> Floats:
    """Return twice the log-likelihood ratio of so many hits, against a binomial with this share."""
    misses = rel_entr(trials - hits, trials * (1 - share))
    return np.asarray(2 * (rel_entr(hits, trials * share) + misses))


def _products(by_item: Floats, shapes: Sequence[Shape]) -> Floats:
    padded = [shape.items + (-1,) * (LONGEST - len(shape.items)) for shape in shapes]
    indexes = np.array(padded, np.int64).reshape(-1, LONGEST)
    return np.asarray(np.append(by_item, 1.0)[indexes].prod(axis=1))
