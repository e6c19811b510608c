"""The patterns that most exceed chance, each telling something that the others don't."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import chain, zip_longest

import numpy as np
from msgspec import structs
from scipy.special import kl_div

from rnpstream.analysis.candidates import LEAST_USERS, Candidate, find_candidates
from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.options import DEFAULT_HIGHLIGHTS
from rnpstream.analysis.order import OrderDoubts, in_best_order, order_doubts
from rnpstream.analysis.progress import Progress, no_progress
from rnpstream.analysis.records import Highlight, HighlightKind
from rnpstream.analysis.sentences import sentence
from rnpstream.analysis.significance import Chance, Shape
from rnpstream.analysis.statistics import statistics
from rnpstream.util.arrays import Ids
from rnpstream.util.text import counted

NOTHING_FOUND = "Nothing stands out: no pattern has clearly more users than chance would give it."

_TURNS: tuple[HighlightKind, ...] = ("repeat", "sequence", "basket")
_PAIRS_FOR_EACH = 30  # highlight that is asked for; of each kind
_MOST_PAIRS = 6000
_FEW_USERS, _FEW_ITEMS = 100, 20
_SHARED_ITEM = 0.25  # what is left of a candidate's priority when a highlight takes an item of it
_LONG_SHARED = 3  # with so many items in common, one more that differs tells little

# A user is left out of the tests who has more than this share of all items, and so many times the
# mean. A deal would hand that user much of what the others did, and all would seem to beat chance.
_HEAVY_SHARE, _HEAVY_TIMES = 0.01, 20


def highlights(
    dataset: Dataset, count: int = DEFAULT_HIGHLIGHTS, progress: Progress = no_progress
) -> list[Highlight]:
    """At most `count` highlights: a repeat, a sequence and a basket in turn, strongest first."""
    if len(dataset.users) < LEAST_USERS:
        return []
    chance = Chance(_without_heavy_users(dataset), progress)
    width = min(_PAIRS_FOR_EACH * max(count, DEFAULT_HIGHLIGHTS), _MOST_PAIRS)
    candidates = find_candidates(chance, width, progress)
    doubts = order_doubts(chance.dataset, [each.shape for each in candidates])
    chosen = _choose(chance, candidates, doubts, count, progress)
    chosen = [in_best_order(chance.dataset, shape) for shape in chosen]
    doubts = order_doubts(chance.dataset, chosen)

    by_kind = ([shape for shape in chosen if shape.kind == kind] for kind in _TURNS)
    shapes = list(filter(None, chain.from_iterable(zip_longest(*by_kind))))
    rows = statistics(dataset, [dataset.named(shape.pattern) for shape in shapes], progress)
    found = []
    for shape, row in zip(shapes, rows, strict=True):
        caveat = doubts[shape].caveat if shape in doubts else None
        unworded = Highlight(**structs.asdict(row), kind=shape.kind, caveat=caveat, sentence="")
        found.append(structs.replace(unworded, sentence=sentence(unworded)))
    return [each for each in found if each.lift > 1]


def highlights_summary(dataset: Dataset, found: Sequence[Highlight]) -> str:
    """The sentence that closes a list of highlights. For an empty one, it says what to try."""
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
    doubts: dict[Shape, OrderDoubts],
    count: int,
    progress: Progress,
) -> list[Shape]:
    """Take the strongest again and again, but give each kind its share of the count.

    Each highlight takes the items of its occurrences out of the sequences. A candidate that shares
    an item with it stays only if it is still significant on what is left.
    """
    priorities = {each.shape: _priority(each, doubts.get(each.shape)) for each in candidates}
    dealt = {candidate.shape: candidate.dealt for candidate in candidates}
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
            by_chance = np.array([dealt[shape] for shape in sharing])
            remain = chance.exceeded(sharing, chance.observed(sharing, steps), by_chance)
            for shape, remains in zip(sharing, remain.tolist(), strict=True):
                priorities[shape] *= _SHARED_ITEM
                if not remains or _restates(shape, best):
                    del priorities[shape]
    return chosen


def _priority(candidate: Candidate, doubts: OrderDoubts | None) -> float:
    """Its strength, but with one added to each count so that a tiny expectation weighs less."""
    observed, expected = candidate.observed + 1, candidate.expected + 1
    deviance = float((kl_div(observed, expected) * (observed > expected)).max())
    return deviance * (doubts.weight if doubts else 1)


def _restates(shape: Shape, other: Shape) -> bool:
    """Whether one has all the items of the other, as a fragment or a reordering does, or nearly."""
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
