"""Whether a pattern has more users than random deals of the items give it.

The tests count users and repeat users rather than occurrences. One user then adds at most one to a
count, however heavy, and the count is close to binomial.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, rel_entr

from rnpstream.analysis.dataset import Dataset, Numbered
from rnpstream.analysis.deals import DEALS, Deals
from rnpstream.analysis.progress import Progress
from rnpstream.analysis.records import HighlightKind
from rnpstream.mining.tree import walk_through
from rnpstream.model.counts import REPEAT_USERS, USERS
from rnpstream.util.arrays import Bools, Ids

Floats = NDArray[np.float64]

LONGEST = 5  # items, of a highlight
FALSE_ALARMS = 0.01  # the chance of any highlight at all in random data is at most about this
LEAST_LIFT = 1.25  # with enough events, any trifle is significant

_COUNTS = [USERS, REPEAT_USERS]  # the columns of every array of counts here
_TESTS = (1 + 2 * (LONGEST - 1)) * len(_COUNTS)  # one for each kind, length and count


class Shape(NamedTuple):
    """A pattern that could be a highlight: one item in each step, or all in one for a basket."""

    kind: HighlightKind
    items: tuple[int, ...]  # a basket's are in ascending order

    @property
    def pattern(self) -> Numbered:
        return (self.items,) if self.kind == "basket" else tuple(zip(self.items))

    def without(self, index: int) -> Shape:
        return Shape(self.kind, self.items[:index] + self.items[index + 1 :])


class Chance:
    """A dataset beside its random deals. Counts have a row for each shape, and two columns."""

    def __init__(self, dataset: Dataset, progress: Progress) -> None:
        self.dataset, deals, self._deals = dataset, Deals(dataset), []
        for number in range(DEALS):
            progress("Dealing the items at random", number, DEALS)
            self._deals.append(deals[number])
        supports = dataset.item_supports
        self._shares = supports / supports.sum()
        # A deal loses an item's twins in an itemset, which makes it seem rarer than it is.
        dealt = sum(np.bincount(deal >> 1, minlength=len(supports) + 1) for deal in self._deals)
        self._losses = DEALS * supports / np.maximum(np.asarray(dealt)[:-1], 1)

    def observed(self, shapes: Sequence[Shape], steps: Ids | None = None) -> Floats:
        walk, places = walk_through(shape.pattern for shape in shapes)
        return self.dataset.count_walk(walk, places, steps)[:, _COUNTS].astype(np.float64)

    def dealt(self, shapes: Sequence[Shape]) -> Floats:
        """The counts in all the deals together."""
        walk, places = walk_through(shape.pattern for shape in shapes)
        counts = np.sum([self.dataset.count_walk(walk, places, deal) for deal in self._deals], 0)
        made_up = counts[:, _COUNTS] * _products(self._losses, shapes)[:, None]
        return np.asarray(np.minimum(made_up, DEALS * len(self.dataset.users)))

    def exceeded(self, shapes: Sequence[Shape], observed: Floats, dealt: Floats) -> Bools:
        """Which shapes are significant, allowing for every pattern that could have been tested.

        This is a G-test of the real users against those of the deals, with a weighted Bonferroni
        correction. The weights add up to 1 over all the patterns of one kind and length. Half goes
        by the product of the items' shares, which no deal changes. Half is spread evenly, so that
        a rare item among only a few is not held to a hopeless standard.
        """
        users = len(self.dataset.users)
        share = (observed + dealt) / ((DEALS + 1) * users)
        statistic = g_statistic(observed, users, share) + g_statistic(dealt, DEALS * users, share)
        even = np.full_like(self._shares, 1 / np.count_nonzero(self._shares))
        weights = (_products(self._shares, shapes) + _products(even, shapes)) / 2
        critical = chdtri(1, FALSE_ALARMS / _TESTS * weights)
        passed = (statistic > critical[:, None]) & (observed * DEALS > LEAST_LIFT * dealt)
        return np.asarray(passed.any(axis=1))

    def of_meeting(self, kind: HighlightKind) -> Floats:
        """By item, the chance that a deal puts it in the sequence, or basket, of a random step."""
        sizes = self.dataset.itemset_sizes if kind == "basket" else self.dataset.lengths
        # Sizes to the nearest power of two are close enough.
        steps = np.bincount(np.round(np.log2(sizes)).astype(np.int64), sizes)
        chances = -np.expm1(-np.outer(self._shares, 2.0 ** np.arange(len(steps))))
        return np.asarray((chances * steps).sum(axis=1) / steps.sum())


def g_statistic(hits: Floats, trials: Floats | int, share: Floats) -> Floats:
    """Twice the log-likelihood ratio of so many hits, against a binomial with this share."""
    misses = rel_entr(trials - hits, trials * (1 - share))
    return np.asarray(2 * (rel_entr(hits, trials * share) + misses))


def _products(by_item: Floats, shapes: Sequence[Shape]) -> Floats:
    padded = [shape.items + (-1,) * (LONGEST - len(shape.items)) for shape in shapes]
    indexes = np.array(padded, np.int64).reshape(-1, LONGEST)
    return np.asarray(np.append(by_item, 1.0)[indexes].prod(axis=1))
