"""The published set: what readers have been told, and so what they must be told next."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import repeat
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rnpstream.model.counts import SUPPORT, any_count, zero_counts
from rnpstream.model.pattern import Itemsets, Pattern, pattern_id
from rnpstream.model.records import Change
from rnpstream.util.arrays import Bools, Ints, grown


class PublishedSet:
    """The counts that readers have, by node. A support of 0 marks a pattern that they lack."""

    def __init__(self, min_change: Fraction, published: Iterable[Pattern] = ()) -> None:
        self._min_change = min_change
        self._counts: Ints = zero_counts(0)
        self._ids: NDArray[Any] = np.zeros(0, object)
        self._keys: Ints = np.zeros(0, np.int64)  # the start of the id, to sort by
        # Published, but without a node: from before a restart, or pruned in this epoch.
        self._strays: dict[Itemsets, Sequence[int]] = {
            p.itemsets: (p.support, p.users, p.repeat_users) for p in published
        }

    def keep(self, kept: Bools, itemsets: NDArray[Any]) -> None:
        self._allow(len(kept))
        lost = np.flatnonzero(~kept & (self._counts[: len(kept), SUPPORT] > 0))
        self._strays.update(zip(itemsets[lost], self._counts[lost].tolist(), strict=True))
        nodes = np.flatnonzero(kept)
        self._counts, self._ids, self._keys = (
            self._counts[nodes],
            self._ids[nodes],
            self._keys[nodes],
        )

    def publish(
        self, epoch: int, reported: Bools, counts: Ints, itemsets: NDArray[Any]
    ) -> list[Change]:
        """The removed by id, then the added and the updated, each by support and then id."""
        self._allow(len(reported))
        told = self._counts[: len(reported)]
        new = np.flatnonzero(reported & (told[:, SUPPORT] == 0))
        ids = list(map(pattern_id, itemsets[new]))
        self._ids[new], self._keys[new] = ids, [int(id[:15], 16) for id in ids]
        if self._strays and len(new):
            told[new] = [self._strays.pop(pattern, (0, 0, 0)) for pattern in itemsets[new]]
            new = new[told[new, SUPPORT] == 0]

        had = told[:, SUPPORT] > 0
        gone, stay = np.flatnonzero(had & ~reported), np.flatnonzero(had & reported)
        removed = list(zip(self._ids[gone], itemsets[gone], strict=True))
        removed += [(pattern_id(pattern), pattern) for pattern in self._strays]
        changes = [Change("removed", epoch, *pattern) for pattern in sorted(removed)]
        told[gone], self._strays = 0, {}

        def tell(kind: Literal["added", "updated"], nodes: Ints) -> Iterable[Change]:
            nodes = nodes[np.argsort(self._keys[nodes])]
            nodes = nodes[np.argsort(-counts[nodes, SUPPORT] << 32 | np.arange(len(nodes)))]
            told[nodes] = now = counts.take(nodes, 0)
            columns = self._ids[nodes].tolist(), itemsets[nodes].tolist(), *now.T.tolist()
            return map(Change, repeat(kind), repeat(epoch), *columns)

        changes += tell("added", new)
        changes += tell("updated", stay[self._moved(told.take(stay, 0), counts.take(stay, 0))])
        return changes

    def patterns(self, itemsets: NDArray[Any]) -> list[Pattern]:
        """What readers have, with the counts that they were told."""
        nodes = np.flatnonzero(self._counts[:, SUPPORT])
        told = zip(itemsets[nodes], self._counts[nodes].tolist(), strict=True)
        return [Pattern(pattern, *counts) for pattern, counts in (*told, *self._strays.items())]

    def _moved(self, told: Ints, counts: Ints) -> Bools:
        moves = counts - told
        moved = any_count(moves)
        if share := self._min_change:
            exact = np.int64 if max(share.as_integer_ratio()) < 2**20 else object
            far, published = np.abs(moves[:, SUPPORT]).astype(exact), told[:, SUPPORT].astype(exact)
            moved &= far * share.denominator >= published * share.numerator
        return moved

    def _allow(self, nodes: int) -> None:
        self._counts, self._ids = grown(self._counts, nodes), grown(self._ids, nodes)
        self._keys = grown(self._keys, nodes)
