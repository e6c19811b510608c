"""This module finds what users most often do next, for the report's flow diagram.

A *move* is a pattern of two items whose steps are adjacent. A *path* is a longer such pattern with
no item twice, and a *loop* is one that ends with the item that it began with.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from rnpstream.analysis.dataset import Dataset
from rnpstream.errors import UsageError
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Ints

ITEMS = 13  # in the diagram
CROSS_LINKS = 3  # arrows between items that other arrows join already; more would be a tangle
EVEN_CROSS_LINKS = 1  # of those, ones that are about as strong both ways, and so say least
ARROWS_AT_AN_ITEM = 4
LISTED = 5  # paths, and loops
FEW_USERS = 20  # with fewer, most moves would tie on users, so their support ranks them

_CANDIDATES = 60  # items, between which every move is counted
_BEAM = 60  # paths of one length that are extended
_BRANCHES = 6  # moves by which each of them is extended
_LONGEST = 5
_FAINT = 0.02  # of the strongest move, path or loop; a weaker one is left out
_RARELY_AGAIN = 0.05  # of an item; if fewer repeat it at once, that loop is not drawn
_EVEN = 0.7  # of a move; if its opposite is that strong, the two are even
_MINOR = 0.25  # of the strongest move from an item; a weaker one is drawn only to reach a new item


@dataclass(frozen=True, slots=True)
class Flow:
    """A flow has the commonest moves, paths and loops, each strongest first, with exact counts.

    Attributes:
        dataset: What they were counted in. Its limits are those in force, with no step skipped.
        by_users: Whether users rank them. Otherwise their support does.
        commonest: The single items between which every move was counted.
    """

    dataset: Dataset
    by_users: bool
    commonest: list[Pattern]
    moves: list[Pattern]
    paths: list[Pattern]
    loops: list[Pattern]


class _Ranker:
    """This counts patterns and puts the strongest first. It drops those of a strength under 2."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self.by_users = len(dataset.users) >= FEW_USERS

    def strength(self, pattern: Pattern) -> int:
        return pattern.users if self.by_users else pattern.support

    def __call__(self, patterns: Iterable[Itemsets]) -> list[Pattern]:
        if not (asked := list(patterns)):
            return []
        counts = self._dataset.count(asked)
        return self.ordered(map(Pattern, asked, *counts.T.tolist()))

    def ordered(self, patterns: Iterable[Pattern]) -> list[Pattern]:
        repeated = (pattern for pattern in patterns if self.strength(pattern) > 1)
        return sorted(repeated, key=lambda one: (-self.strength(one), -one.support, one.itemsets))


def flow_of(dataset: Dataset) -> Flow:
    with suppress(UsageError):  # --min-gap may be longer than any pause in a session
        dataset = dataset.under(replace(dataset.limits, max_skip=0))
    rank = _Ranker(dataset)
    strengths = _users_of_items(dataset) if rank.by_users else dataset.item_supports
    numbers = np.argsort(-strengths, kind="stable")[:_CANDIDATES].tolist()
    items = rank(((dataset.items[number],),) for number in numbers)
    moves = rank(first.itemsets + second.itemsets for first, second in product(items, repeat=2))
    drawn = _drawn(items, moves, rank)
    return Flow(dataset, rank.by_users, items, drawn, *_paths_and_loops(moves, rank))


def usual_place(dataset: Dataset, item: Itemsets) -> float:
    """Return the median of the positions at which users first have an item."""
    found = dataset.occurrences([item])
    return float(np.median(found.positions[np.diff(found.sequences, prepend=-1) != 0]))


def _users_of_items(dataset: Dataset) -> Ints:
    owners, items = np.repeat(np.arange(len(dataset.users)), dataset.lengths), len(dataset.items)
    pairs = np.sort(owners * items + (dataset.database.steps >> 1))
    return np.bincount(pairs[np.diff(pairs, prepend=-1) > 0] % items, minlength=items)


def _drawn(items: Sequence[Pattern], moves: Sequence[Pattern], rank: _Ranker) -> list[Pattern]:
    """Choose the moves between items first, since in clicks the items' own loops would win."""
    between = _legible([move for move in moves if not _is_loop(move)], rank)
    steps = {step for move in between for step in move.itemsets}
    least = {item.itemsets[0]: _RARELY_AGAIN * rank.strength(item) for item in items}
    loops = [m for m in filter(_is_loop, moves) if rank.strength(m) >= least[m.itemsets[0]]]
    own = [loop for loop in loops if loop.itemsets[0] in steps] if between else loops[:ITEMS]
    return rank.ordered(between + own)


def _legible(moves: Sequence[Pattern], rank: _Ranker) -> list[Pattern]:
    """Choose the strongest moves that still make a diagram that can be read."""
    chosen: dict[Itemsets, Pattern] = {}
    parts: dict[tuple[str, ...], set[tuple[str, ...]]] = {}  # each step, and those joined to it
    arrows: Counter[tuple[str, ...]] = Counter()
    strongest_from: dict[tuple[str, ...], int] = {}
    strengths = {move.itemsets: rank.strength(move) for move in moves}
    cross_links = even_cross_links = 0
    for move in moves:
        first, second = move.itemsets
        strength = strengths[move.itemsets]
        if strength < _FAINT * rank.strength(moves[0]):
            break
        is_minor = strength < _MINOR * strongest_from.setdefault(first, strength)
        if len(parts.keys() | {first, second}) > ITEMS or (is_minor and second in parts):
            continue
        if (second, first) not in chosen:  # a way back shares its arrow
            crosses = second in parts.get(first, ())
            is_even = strengths.get((second, first), 0) >= _EVEN * strength
            enough = cross_links == CROSS_LINKS or (
                is_even and even_cross_links == EVEN_CROSS_LINKS
            )
            if max(arrows[first], arrows[second]) >= ARROWS_AT_AN_ITEM or (crosses and enough):
                continue
            cross_links += crosses
            even_cross_links += crosses and is_even
            arrows.update(move.itemsets)
        part = parts.get(first, {first}) | parts.get(second, {second})
        parts.update(dict.fromkeys(part, part))
        chosen[move.itemsets] = move
    return list(chosen.values())


def _paths_and_loops(
    moves: Sequence[Pattern], rank: _Ranker
) -> tuple[list[Pattern], list[Pattern]]:
    """Grow the strongest moves a step at a time, and keep the results that differ enough."""
    onward = defaultdict(list)
    for first, second in (move.itemsets for move in moves):
        onward[first].append(second)
    loops = [move for move in moves if _is_loop(move)]
    grown = [move for move in moves if not _is_loop(move)]
    paths: list[Pattern] = []
    for _ in range(2, _LONGEST):
        longer = rank(
            (*steps, step)
            for steps in (path.itemsets for path in grown[:_BEAM])
            for step in dict.fromkeys([*onward[steps[-1]][:_BRANCHES], steps[0]])
            if step not in steps[1:]
        )
        loops += filter(_is_loop, longer)
        grown = [path for path in longer if not _is_loop(path)]
        paths += grown
    # A longer path tells more, so it is preferred unless it loses many users.
    paths.sort(key=lambda path: -rank.strength(path) * (len(path.itemsets) - 1))
    paths, loops = rank.ordered(_distinct(paths)), _distinct(rank.ordered(loops))
    return _without_faint(paths, rank), _without_faint(loops, rank)


def _without_faint(patterns: list[Pattern], rank: _Ranker) -> list[Pattern]:
    return [one for one in patterns if rank.strength(one) >= _FAINT * rank.strength(patterns[0])]


def _is_loop(pattern: Pattern) -> bool:
    return pattern.itemsets[0] == pattern.itemsets[-1]


def _distinct(patterns: Iterable[Pattern]) -> list[Pattern]:
    """Keep the first few patterns of which most moves are in none that was kept before."""
    kept: list[Pattern] = []
    seen: set[frozenset[tuple[str, ...]]] = set()
    for pattern in patterns:
        own = set(map(frozenset, pairwise(pattern.itemsets)))
        if len(kept) < LISTED and 2 * len(own & seen) < len(own):
            kept.append(pattern)
            seen |= own
    return kept
