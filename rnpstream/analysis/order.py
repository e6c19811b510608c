"""Whether the order of a sequence's steps says that one leads to the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.significance import Chance, Floats, Shape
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


def order_doubts(chance: Chance, shapes: Sequence[Shape]) -> dict[Shape, OrderDoubts]:
    """The doubts about those of the shapes that are sequences."""
    sequences = [shape for shape in shapes if shape.kind == "sequence"]
    if not sequences:
        return {}
    # A sequence is as doubtful as the commonest swap of two of its neighbouring steps.
    swapped = [
        Shape(kind, (*items[:at], items[at + 1], items[at], *items[at + 2 :]))
        for kind, items in sequences
        for at in range(len(items) - 1)
    ]
    own, of_swapped = np.split(chance.observed(sequences + swapped), [len(sequences)])
    firsts = offsets_of(np.array([len(shape.items) - 1 for shape in sequences]))[:-1]
    by_users, by_repeats = (np.maximum.reduceat(of_swapped, firsts) / own.clip(min=1)).T
    # Two rounds of a loop hold its other orders once, so a loop is judged by its repeat users.
    is_loop = (2 * own[:, 1] > own[:, 0]) & (3 * by_repeats < by_users)
    reordered = np.where(is_loop, by_repeats, by_users).clip(max=1)
    columns = reordered.tolist(), _successions(chance.dataset, sequences)
    return dict(zip(sequences, map(OrderDoubts, *columns), strict=True))


def _successions(dataset: Dataset, sequences: list[Shape]) -> list[float]:
    """For each sequence, the most by which one step's events tend to be older than the next's.

    That is the chance that a random event of the one is the older, less the chance that it is the
    newer (Cliff's delta).
    """
    if dataset.span is None:
        return [0.0] * len(sequences)
    items = np.unique([item for shape in sequences for item in shape.items])
    shares = _shares_by_period(dataset, items, *dataset.span)
    below = shares.cumsum(axis=1) - shares
    leads = below - (1 - below - shares)
    rows = (np.searchsorted(items, shape.items) for shape in sequences)
    return [float((leads[own[:-1]] * shares[own[1:]]).sum(axis=1).max(initial=0)) for own in rows]


def _shares_by_period(dataset: Dataset, items: Ints, oldest: int, newest: int) -> Floats:
    """For each of the ascending items, the share of its events that each period has."""
    rows = np.full(len(dataset.items), len(items))  # all other items share a last row
    rows[items] = np.arange(len(items))
    periods = (dataset.times - oldest).view(np.uint64) // ((newest - oldest) // _PERIODS + 1)
    cells = rows[dataset.database.steps >> 1] * _PERIODS + periods.astype(np.int64)
    counts = np.bincount(cells, minlength=(len(items) + 1) * _PERIODS).reshape(-1, _PERIODS)[:-1]
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
