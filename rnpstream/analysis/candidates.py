"""The search for patterns that exceed chance: from surprising pairs, one item longer at a time.

A strong pair lifts every pattern that holds it. So a longer pattern must add something to each of
its *parts*, which are the patterns with one item fewer. If it does, and it is the stronger, it
replaces the part.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, kl_div

from rnpstream.analysis.deals import DEALS
from rnpstream.analysis.pairs import KINDS, surprising_pairs
from rnpstream.analysis.progress import Progress
from rnpstream.analysis.significance import LONGEST, Chance, Floats, Shape, g_statistic

LEAST_USERS = 5  # fewer could not be significant

_LINKS = 8  # the most pairs by which one item leads to a longer pattern
_LEAST_KEPT = 0.2  # the share of a pattern's users that a longer one must keep, to be tested
_ADDS = chdtri(1, 0.001)  # the G statistic from which an item adds something to a part
_LEAST_STRENGTH = 2.0  # of a pattern that is worth making longer


class Candidate(NamedTuple):
    """A pattern that was tested. Each array has its users and its repeat users."""

    shape: Shape
    observed: Floats
    dealt: Floats  # in all deals together
    expected: Floats  # in one deal; above 0 even if no deal had the pattern
    strength: float  # the Poisson deviance of what is observed from what is expected
    significant: bool


def find_candidates(chance: Chance, width: int, progress: Progress) -> list[Candidate]:
    """The significant patterns that no longer one replaces, from `width` pairs of each kind."""
    progress("Searching", 0, LONGEST)
    pairs = surprising_pairs(chance.dataset, LEAST_USERS, width)
    progress("Searching", 1, LONGEST)
    shapes = [Shape(kind, pair) for kind in KINDS for pair in pairs[kind]]
    observed, dealt = chance.observed(shapes), chance.dealt(shapes)
    level = _candidates(chance, shapes, observed, dealt, _plain_expectation(dealt))
    links = _Links(level)
    tested, replaced = {each.shape: each for each in level}, set[Shape]()
    for length in range(3, LONGEST + 1):
        progress("Searching", length - 1, LONGEST)
        if not (shapes := _promising(chance, level, links, width // 3)):
            break
        level = _test_longer(chance, shapes, tested)
        for each in level:
            tested[each.shape] = each
            replaced.update(
                part
                for part in _fragments(each.shape)
                if each.significant and part in tested and tested[part].strength < each.strength
            )
    return [each for each in tested.values() if each.significant and each.shape not in replaced]


class _Links:
    """The strongest pairs, as the items that may come before, after or beside each item."""

    def __init__(self, pairs: Sequence[Candidate]) -> None:
        self._before: defaultdict[int, list[int]] = defaultdict(list)
        self._after: defaultdict[int, list[int]] = defaultdict(list)
        self._beside: defaultdict[int, list[int]] = defaultdict(list)
        for (kind, (first, second)), *_ in pairs:
            if kind == "basket":
                self._beside[first].append(second)
                self._beside[second].append(first)
            elif kind == "sequence":
                self._after[first].append(second)
                self._before[second].append(first)

    def longer(self, shape: Shape) -> Iterator[Shape]:
        """The shapes with one more item, which the shape does not have yet."""
        kind, items = shape
        if kind == "basket":
            others = [other for item in items for other in self._beside[item][:_LINKS]]
            grown = [tuple(sorted((*items, other))) for other in others]
        else:
            grown = [(*items, other) for other in self._after[items[-1]][:_LINKS]]
            grown += [(other, *items) for other in self._before[items[0]][:_LINKS]]
        return (Shape(kind, each) for each in grown if len(set(each)) == len(each))


def _promising(chance: Chance, level: list[Candidate], links: _Links, most: int) -> list[Shape]:
    """Of each kind, the longer shapes that keep most of the strength of a shorter one."""
    parents: dict[Shape, Candidate] = {}
    for parent in level:  # strongest first
        for shape in links.longer(parent.shape):
            parents.setdefault(shape, parent)
    shapes = list(parents)
    users = chance.observed(shapes)[:, 0]
    kept = users / np.array([parent.observed[0] for parent in parents.values()])
    promise = kept * np.array([parent.strength for parent in parents.values()])
    promise[(users < LEAST_USERS) | (kept < _LEAST_KEPT)] = 0
    best = [shapes[at] for at in np.argsort(-promise, kind="stable") if promise[at]]
    return [shape for kind in KINDS for shape in [s for s in best if s.kind == kind][:most]]


def _test_longer(
    chance: Chance, shapes: list[Shape], tested: dict[Shape, Candidate]
) -> list[Candidate]:
    """Those of some equally long shapes that add something to each of their parts."""
    length = len(shapes[0].items)
    parts = [shape.without(index) for shape in shapes for index in range(length)]
    observed, part_observed = np.split(chance.observed(shapes + parts), [len(shapes)])
    dealt, part_dealt = np.split(chance.dealt(shapes + parts), [len(shapes)])
    part_expected = _plain_expectation(part_dealt)
    for index, part in enumerate(parts):
        if part in tested:
            part_expected[index] = tested[part].expected

    # The share of a part's users that would have the whole by chance. Where the deals seldom have
    # the part, it rests on the chance of meeting the missing item at all.
    meeting = {kind: chance.of_meeting(kind) for kind in KINDS[:2]}
    prior = np.array([meeting[kind][item] for kind, items in shapes for item in items])
    share = (np.repeat(dealt, length, axis=0) + prior[:, None]) / (part_dealt + 1)
    share = share.clip(max=1 - 1e-9)
    hits = np.repeat(observed, length, axis=0)
    trials = np.maximum(part_observed, hits)  # under limits, a part may have fewer users
    adds = (g_statistic(hits, trials, share) > _ADDS) & (hits > trials * share)
    kept = np.flatnonzero(adds.any(axis=1).reshape(-1, length).all(axis=1))

    expected = (part_expected * share).reshape(len(shapes), length, -1).min(axis=1)
    expected = np.maximum(expected, dealt / DEALS)
    shapes = [shapes[index] for index in kept]
    return _candidates(chance, shapes, observed[kept], dealt[kept], expected[kept])


def _candidates(
    chance: Chance, shapes: list[Shape], observed: Floats, dealt: Floats, expected: Floats
) -> list[Candidate]:
    """Strongest first, and without those that hardly exceed chance."""
    strengths = (kl_div(observed, expected) * (observed > expected)).max(axis=1).tolist()
    significant = chance.exceeded(shapes, observed, dealt).tolist()
    found = map(Candidate, shapes, observed, dealt, expected, strengths, significant)
    strong = (each for each in found if each.strength >= _LEAST_STRENGTH)
    return sorted(strong, key=lambda each: -each.strength)


def _plain_expectation(dealt: Floats) -> Floats:
    return (dealt + 0.5) / DEALS


def _fragments(shape: Shape) -> Iterator[Shape]:
    """Its parts, their parts, and so on down to pairs."""
    for index in range(len(shape.items)) if len(shape.items) > 2 else ():
        yield (part := shape.without(index))
        yield from _fragments(part)
