"""Whether the order of a sequence's steps says that one leads to the next."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, pairwise, permutations
from typing import NamedTuple

import numpy as np

from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.significance import Floats, Shape
from rnpstream.mining.tree import walk_through
from rnpstream.model.counts import REPEAT_USERS, SUPPORT, USERS
from rnpstream.util.arrays import Ints, offsets_of

_PERIODS = 64  # into which the input's span of time is cut
_NOTED_REORDERED, _NOTED_SUCCESSION = 0.7, 0.5  # from these values, the reader is told
_LEAST_WEIGHT = 0.2  # of a sequence that is as common in another order


class OrderDoubts(NamedTuple):
    """Two reasons not to read a sequence as one thing leading to another. Each runs from 0 to 1."""

    reordered: float  # the users who have it in another order, as a share of its own
    succession: float  # how far an item's events all lie before the next item's, among all users

    @property
    def weight(self) -> float:
        """What is left of the sequence's interest."""
        return max(1 - self.reordered, _LEAST_WEIGHT) * (1.01 - self.succession) ** 2

    @property
    def caveat(self) -> str | None:
        if self.succession >= _NOTED_SUCCESSION:
            return "The items belong to different periods, as with a season or a new name."
        return "Another order is about as common." if self.reordered >= _NOTED_REORDERED else None


def order_doubts(dataset: Dataset, shapes: Sequence[Shape]) -> dict[Shape, OrderDoubts]:
    """The doubts about those of the shapes that are sequences."""
    sequences = [shape for shape in shapes if shape.kind == "sequence"]
    if not sequences:
        return {}
    columns = _reorderings(dataset, sequences).tolist(), _successions(dataset, sequences)
    return dict(zip(sequences, map(OrderDoubts, *columns), strict=True))


def in_best_order(dataset: Dataset, shape: Shape) -> Shape:
    """The order of a sequence's items with the most support, of those that lose no user.

    Users who go round a loop often have every order of it, so their counts can't tell them apart.
    """
    if shape.kind != "sequence":
        return shape
    orders = list(permutations(shape.items))  # its own comes first
    counts = dataset.count_walk(*walk_through(tuple(zip(items)) for items in orders))
    no_fewer = (counts[:, [USERS, REPEAT_USERS]] >= counts[0, [USERS, REPEAT_USERS]]).all(axis=1)
    return Shape(shape.kind, orders[int(np.argmax(counts[:, SUPPORT] * no_fewer))])


def _other_orders(items: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Each swap of two neighbouring steps, and the loop begun a step earlier or later."""
    swaps = [
        (*items[:at], items[at + 1], items[at], *items[at + 2 :]) for at in range(len(items) - 1)
    ]
    return [*swaps, items[1:] + items[:1], items[-1:] + items[:-1]]


def _reorderings(dataset: Dataset, sequences: list[Shape]) -> Floats:
    """For each sequence, how nearly as common the commonest of its other orders is."""
    others = [_other_orders(shape.items) for shape in sequences]
    orders = chain((shape.items for shape in sequences), *others)
    counts = dataset.count_walk(*walk_through(tuple(zip(items)) for items in orders))
    own, of_others = np.split(counts, [len(sequences)])
    rivals = np.maximum.reduceat(of_others, offsets_of(np.array(list(map(len, others))))[:-1])
    users = own[:, USERS].clip(min=1)
    by_users = rivals[:, USERS] / users
    by_repeats = rivals[:, REPEAT_USERS] / own[:, REPEAT_USERS].clip(min=1)
    # A loop holds its other orders too, but one round fewer for each user who goes round it.
    by_rounds = 1 - (own[:, SUPPORT] - rivals[:, SUPPORT]) / users
    as_loop = np.minimum(by_repeats, by_rounds)
    is_loop = (2 * own[:, REPEAT_USERS] > users) & (3 * as_loop < by_users)
    return np.asarray(np.where(is_loop, as_loop, by_users).clip(0, 1))


def _successions(dataset: Dataset, sequences: list[Shape]) -> list[float]:
    """For each sequence, the most by which one step's events tend to be older than the next's.

    That is the chance that a random event of the one is the older, less the chance that it is the
    newer (Cliff's delta). It counts for less where most users of the one step go on to the next,
    since a process that all began at about the same time has such steps too.
    """
    if dataset.span is None:
        return [0.0] * len(sequences)
    items = np.unique([item for shape in sequences for item in shape.items])
    shares = _shares_by_period(dataset, items, *dataset.span)
    below = shares.cumsum(axis=1) - shares
    leads = below - (1 - below - shares)
    pairs = [pair for shape in sequences for pair in pairwise(shape.items)]
    firsts, seconds = np.searchsorted(items, pairs).T
    deltas = (leads[firsts] * shares[seconds]).sum(axis=1)
    patterns = [tuple(zip(pair)) for pair in pairs] + [((first,),) for first, _ in pairs]
    going_on, users = np.split(dataset.count_walk(*walk_through(patterns))[:, USERS], 2)
    deltas *= (2 * (1 - going_on / users.clip(min=1))).clip(max=1)
    starts = offsets_of(np.array([len(shape.items) - 1 for shape in sequences]))[:-1]
    return list(np.maximum.reduceat(deltas, starts).clip(min=0).tolist())


def _shares_by_period(dataset: Dataset, items: Ints, oldest: int, newest: int) -> Floats:
    """For each of the ascending items, the share of its events that each period has."""
    rows = np.full(len(dataset.items), len(items))  # all other items share a last row
    rows[items] = np.arange(len(items))
    periods = (dataset.times - oldest).view(np.uint64) // ((newest - oldest) // _PERIODS + 1)
    cells = rows[dataset.database.steps >> 1] * _PERIODS + periods.astype(np.int64)
    counts = np.bincount(cells, minlength=(len(items) + 1) * _PERIODS).reshape(-1, _PERIODS)[:-1]
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
