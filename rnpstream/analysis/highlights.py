"""This module chooses the patterns that most exceed chance, each telling something new.

`search.py` finds the candidates. A sequence among them counts for less, and gets a caveat, if its
order may not mean that one step leads to the next.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import chain, pairwise, permutations, zip_longest
from typing import NamedTuple

import numpy as np
from msgspec import structs
from scipy.special import kl_div

from rnpstream.analysis.dataset import Dataset, Floats
from rnpstream.analysis.options import DEFAULT_HIGHLIGHTS, Progress, no_progress
from rnpstream.analysis.records import Highlight, HighlightKind
from rnpstream.analysis.search import LEAST_USERS, Candidate, find_candidates
from rnpstream.analysis.significance import Chance, Shape
from rnpstream.analysis.statistics import statistics
from rnpstream.analysis.wording import sentence
from rnpstream.model.counts import REPEAT_USERS, SUPPORT, USERS
from rnpstream.util.arrays import Ids, Ints, offsets_of
from rnpstream.util.text import counted

NOTHING_FOUND = "Nothing stands out: no pattern has clearly more users than chance would give it."

_TURNS: tuple[HighlightKind, ...] = ("repeat", "sequence", "basket")
_PAIRS_FOR_EACH = 30  # highlight that is asked for; of each kind
_MOST_PAIRS = 6000
_FEW_USERS, _FEW_ITEMS = 100, 20
_SHARED_ITEM = 0.25  # what is left of a candidate's priority when a highlight takes an item of it
_LONG_SHARED = 3  # with so many items in common, one more that differs tells little

# A user is left out of the tests who has more than this share of all items, and so many times the
# median. A shuffle would give that user much of what others did, and all would seem to beat chance.
_HEAVY_SHARE, _HEAVY_TIMES = 0.01, 20

_PERIODS = 64  # into which the input's span of time is cut
_NOTED_REORDERED, _NOTED_SUCCESSION = 0.7, 0.5  # from these values, the reader is told
_LEAST_WEIGHT = 0.2  # of a sequence that is as common in another order


class _OrderCheck(NamedTuple):
    """Each field, from 0 to 1, is a reason not to read a sequence as one step causing the next."""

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


def highlights(
    dataset: Dataset, count: int = DEFAULT_HIGHLIGHTS, progress: Progress = no_progress
) -> list[Highlight]:
    """Return at most `count`: a repeat, a sequence and a basket in turn, strongest first."""
    if len(dataset.users) < LEAST_USERS:
        return []
    chance = Chance(_without_heavy_users(dataset), progress)
    width = min(_PAIRS_FOR_EACH * max(count, DEFAULT_HIGHLIGHTS), _MOST_PAIRS)
    candidates = find_candidates(chance, width, progress)
    checks = _check_orders(chance.dataset, [each.shape for each in candidates])
    chosen = _choose(chance, candidates, checks, count, progress)
    chosen = [_in_best_order(chance.dataset, shape) for shape in chosen]
    checks = _check_orders(chance.dataset, chosen)

    by_kind = ([shape for shape in chosen if shape.kind == kind] for kind in _TURNS)
    shapes = list(filter(None, chain.from_iterable(zip_longest(*by_kind))))
    rows = statistics(dataset, [dataset.named(shape.pattern) for shape in shapes], progress)
    found = []
    for shape, row in zip(shapes, rows, strict=True):
        caveat = checks[shape].caveat if shape in checks else None
        unworded = Highlight(**structs.asdict(row), kind=shape.kind, caveat=caveat, sentence="")
        found.append(structs.replace(unworded, sentence=sentence(unworded)))
    return [each for each in found if each.lift > 1]


def highlights_summary(dataset: Dataset, found: Sequence[Highlight]) -> str:
    """Return the sentence that closes a list of highlights.

    For an empty one, it says what to try.
    """
    users = counted(len(dataset.users), "user")
    if found:
        return f"Found {counted(len(found), 'highlight')} among {users}."
    if len(dataset.users) < _FEW_USERS:
        advice = f"The tests count users, and there are only {users}. Try a --user with more values"
    else:
        limits = "a limit such as --max-skip 0" if dataset.limits.max_skip is None else "no limits"
        few = np.count_nonzero(dataset.item_supports) < _FEW_ITEMS
        advice = f"Try {limits}, or {'finer items' if few else 'broader items such as categories'}"
    return f"{NOTHING_FOUND} {advice}, or list what is common with `mine`."


def _without_heavy_users(dataset: Dataset) -> Dataset:
    lengths = dataset.lengths
    heavy = lengths > max(_HEAVY_SHARE * lengths.sum(), _HEAVY_TIMES * np.median(lengths))
    return dataset.of_users(~heavy) if heavy.any() else dataset


def _choose(
    chance: Chance,
    candidates: list[Candidate],
    checks: dict[Shape, _OrderCheck],
    count: int,
    progress: Progress,
) -> list[Shape]:
    """Take the strongest again and again, but give each kind its share of the count.

    Each highlight takes the items of its occurrences out of the sequences. A candidate that shares
    an item with it stays only if it is still significant on what is left.
    """
    priorities = {each.shape: _priority(each, checks.get(each.shape)) for each in candidates}
    shuffled = {candidate.shape: candidate.shuffled for candidate in candidates}
    steps, share = chance.dataset.database.steps.copy(), -(-count // len(_TURNS))
    chosen: list[Shape] = []
    while priorities and len(chosen) < count:
        progress("Choosing", len(chosen), count)
        taken = Counter(shape.kind for shape in chosen)
        best = max(priorities, key=lambda shape: (taken[shape.kind] < share, priorities[shape]))
        chosen.append(best)
        del priorities[best]

        _take_out(chance.dataset, best, steps)
        items = set(best.items)
        sharing = [shape for shape in priorities if not items.isdisjoint(shape.items)]
        if sharing:
            by_chance = np.array([shuffled[shape] for shape in sharing])
            remain = chance.exceeded(sharing, chance.observed(sharing, steps), by_chance)
            for shape, remains in zip(sharing, remain.tolist(), strict=True):
                priorities[shape] *= _SHARED_ITEM
                if not remains or _restates(shape, best):
                    del priorities[shape]
    return chosen


def _priority(candidate: Candidate, check: _OrderCheck | None) -> float:
    """Return its strength with one added to each count, so that a tiny expectation weighs less."""
    observed, expected = candidate.observed + 1, candidate.expected + 1
    deviance = float((kl_div(observed, expected) * (observed > expected)).max())
    return deviance * (check.weight if check else 1)


def _restates(shape: Shape, other: Shape) -> bool:
    """Say whether one has all or nearly all of the other's items, as a fragment does."""
    own, others = Counter(shape.items), Counter(other.items)
    shared, fewest = (own & others).total(), min(own.total(), others.total())
    return shared == fewest or shared == fewest - 1 >= _LONG_SHARED


def _take_out(dataset: Dataset, shape: Shape, steps: Ids) -> None:
    """Blank the steps that the shape's occurrences use."""
    found, starts = dataset.occurrences([dataset.named(shape.pattern)]), dataset.itemset_starts
    first_itemsets = np.searchsorted(starts, dataset.database.starts[found.sequences])
    positions = found.positions.reshape(len(first_itemsets), -1)
    for items, column in zip(shape.pattern, positions.T, strict=True):
        for item in items:
            places = np.flatnonzero(steps >> 1 == item)
            itemsets = np.searchsorted(starts, places, "right") - 1
            used = places[np.isin(itemsets, first_itemsets + column - 1)]
            steps[used] = dataset.blank << 1 | steps[used] & 1


def _check_orders(dataset: Dataset, shapes: Sequence[Shape]) -> dict[Shape, _OrderCheck]:
    """Check the order of those of the shapes that are sequences."""
    sequences = [shape for shape in shapes if shape.kind == "sequence"]
    if not sequences:
        return {}
    columns = _reorderings(dataset, sequences).tolist(), _successions(dataset, sequences)
    return dict(zip(sequences, map(_OrderCheck, *columns), strict=True))


def _in_best_order(dataset: Dataset, shape: Shape) -> Shape:
    """Return the order of a sequence's items with the most support, of those that lose no user.

    Users who go round a loop often have every order of it, so their counts can't tell them apart.
    """
    if shape.kind != "sequence":
        return shape
    orders = list(permutations(shape.items))  # its own comes first
    counts = dataset.count_numbered(tuple(zip(items)) for items in orders)
    no_fewer = (counts[:, [USERS, REPEAT_USERS]] >= counts[0, [USERS, REPEAT_USERS]]).all(axis=1)
    return Shape(shape.kind, orders[int(np.argmax(counts[:, SUPPORT] * no_fewer))])


def _other_orders(items: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return each swap of two neighbouring steps, and the loop begun a step earlier or later."""
    swaps = [
        (*items[:at], items[at + 1], items[at], *items[at + 2 :]) for at in range(len(items) - 1)
    ]
    return [*swaps, items[1:] + items[:1], items[-1:] + items[:-1]]


def _reorderings(dataset: Dataset, sequences: list[Shape]) -> Floats:
    """Return how nearly as common each sequence's commonest other order is."""
    others = [_other_orders(shape.items) for shape in sequences]
    orders = chain((shape.items for shape in sequences), *others)
    counts = dataset.count_numbered(tuple(zip(items)) for items in orders)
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
    """Return, by sequence, the most by which a step's events tend to be older than the next's.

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
    going_on, users = np.split(dataset.count_numbered(patterns)[:, USERS], 2)
    deltas *= (2 * (1 - going_on / users.clip(min=1))).clip(max=1)
    starts = offsets_of(np.array([len(shape.items) - 1 for shape in sequences]))[:-1]
    return list(np.maximum.reduceat(deltas, starts).clip(min=0).tolist())


def _shares_by_period(dataset: Dataset, items: Ints, oldest: int, newest: int) -> Floats:
    """Return the share of each item's events that each period has. The items are ascending."""
    rows = np.full(len(dataset.items), len(items))  # all other items share a last row
    rows[items] = np.arange(len(items))
    periods = (dataset.times - oldest).view(np.uint64) // ((newest - oldest) // _PERIODS + 1)
    cells = rows[dataset.database.steps >> 1] * _PERIODS + periods.astype(np.int64)
    counts = np.bincount(cells, minlength=(len(items) + 1) * _PERIODS).reshape(-1, _PERIODS)[:-1]
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
