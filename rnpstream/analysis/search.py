"""This module searches for the patterns that exceed chance, which may become highlights.

It starts from pairs of items. A wide alphabet has too many pairs to count in every shuffle, and the
surprising ones are often far from the commonest. So one scan counts the users of every pair,
compares that with a rough expectation, and keeps the best few for each first item. The scan only
nominates: nothing that is reported rests on its figures.

The pairs are then tested, and made one item longer at a time. A strong pair lifts every pattern
that holds it. So a longer pattern must add something to each of its *parts*, which are the patterns
with one item fewer. If it does, and it is the stronger, it replaces the part.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, kl_div

from rnpstream.analysis.dataset import Dataset, Floats, step_indexes
from rnpstream.analysis.options import Progress
from rnpstream.analysis.records import HighlightKind
from rnpstream.analysis.significance import LONGEST, Chance, Shape, g_statistic
from rnpstream.analysis.statistics import SHUFFLES
from rnpstream.mining.compiled import kernel
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.reach import CLOSES, OPENS, OWNER, Reach, reach_of
from rnpstream.util.arrays import Ids, Ints, offsets_of

LEAST_USERS = 5  # fewer could not be significant

_LINKS = 8  # the most pairs by which one item leads to a longer pattern
_LEAST_KEPT = 0.2  # the share of a pattern's users that a longer one must keep, to be tested
_ADDS = chdtri(1, 0.001)  # the G statistic from which an item adds something to a part
_LEAST_STRENGTH = 2.0  # of a pattern that is worth making longer

_KINDS: tuple[HighlightKind, ...] = ("sequence", "basket", "repeat")  # by the low bit of a step

_PARTNERS = 6  # of each kind, for each first item
_LOOK_AHEAD = 2000  # steps, so that a very long sequence does not cost its length squared
_REPEAT = 2

# Items are put in bands by their frequency, and users by how many places the scan has looked at.
_ITEM_BANDS, _PLACE_BANDS = 16, 4  # for each doubling


class Candidate(NamedTuple):
    """A candidate is a pattern that was tested. Each array has its users and its repeat users."""

    shape: Shape
    observed: Floats
    shuffled: Floats  # in all shuffles together
    expected: Floats  # in one shuffle; above 0 even if no shuffle had the pattern
    strength: float  # the Poisson deviance of what is observed from what is expected
    significant: bool


def find_candidates(chance: Chance, width: int, progress: Progress) -> list[Candidate]:
    """Return the significant patterns that no longer one replaces, from `width` pairs a kind."""
    progress("Searching", 0, LONGEST)
    pairs = _surprising_pairs(chance.dataset, width)
    progress("Searching", 1, LONGEST)
    shapes = [Shape(kind, pair) for kind in _KINDS for pair in pairs[kind]]
    observed, shuffled = chance.observed(shapes), chance.shuffled(shapes)
    level = _candidates(chance, shapes, observed, shuffled, _plain_expectation(shuffled))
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
    """This has the items that come before, after or beside each item in the strongest pairs."""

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
        """Yield the shapes with one more item, which the shape does not have yet."""
        kind, items = shape
        if kind == "basket":
            others = [other for item in items for other in self._beside[item][:_LINKS]]
            grown = [tuple(sorted((*items, other))) for other in others]
        else:
            grown = [(*items, other) for other in self._after[items[-1]][:_LINKS]]
            grown += [(other, *items) for other in self._before[items[0]][:_LINKS]]
        return (Shape(kind, each) for each in grown if len(set(each)) == len(each))


def _promising(chance: Chance, level: list[Candidate], links: _Links, most: int) -> list[Shape]:
    """Return, of each kind, the longer shapes that keep most of a shorter one's strength."""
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
    return [shape for kind in _KINDS for shape in [s for s in best if s.kind == kind][:most]]


def _test_longer(
    chance: Chance, shapes: list[Shape], tested: dict[Shape, Candidate]
) -> list[Candidate]:
    """Return those of some equally long shapes that add something to each of their parts."""
    length = len(shapes[0].items)
    parts = [shape.without(index) for shape in shapes for index in range(length)]
    observed, part_observed = np.split(chance.observed(shapes + parts), [len(shapes)])
    shuffled, part_shuffled = np.split(chance.shuffled(shapes + parts), [len(shapes)])
    part_expected = _plain_expectation(part_shuffled)
    for index, part in enumerate(parts):
        if part in tested:
            part_expected[index] = tested[part].expected

    # The share of a part's users that would have the whole by chance. Where shuffles seldom have
    # the part, it rests on the chance of meeting the missing item at all.
    meeting = {kind: chance.of_meeting(kind) for kind in _KINDS[:2]}
    prior = np.array([meeting[kind][item] for kind, items in shapes for item in items])
    share = (np.repeat(shuffled, length, axis=0) + prior[:, None]) / (part_shuffled + 1)
    share = share.clip(max=1 - 1e-9)
    hits = np.repeat(observed, length, axis=0)
    trials = np.maximum(part_observed, hits)  # under limits, a part may have fewer users
    adds = (g_statistic(hits, trials, share) > _ADDS) & (hits > trials * share)
    kept = np.flatnonzero(adds.any(axis=1).reshape(-1, length).all(axis=1))

    expected = (part_expected * share).reshape(len(shapes), length, -1).min(axis=1)
    expected = np.maximum(expected, shuffled / SHUFFLES)
    shapes = [shapes[index] for index in kept]
    return _candidates(chance, shapes, observed[kept], shuffled[kept], expected[kept])


def _candidates(
    chance: Chance, shapes: list[Shape], observed: Floats, shuffled: Floats, expected: Floats
) -> list[Candidate]:
    """Return the candidates strongest first, without those that hardly exceed chance."""
    strengths = (kl_div(observed, expected) * (observed > expected)).max(axis=1).tolist()
    significant = chance.exceeded(shapes, observed, shuffled).tolist()
    found = map(Candidate, shapes, observed, shuffled, expected, strengths, significant)
    strong = (each for each in found if each.strength >= _LEAST_STRENGTH)
    return sorted(strong, key=lambda each: -each.strength)


def _plain_expectation(shuffled: Floats) -> Floats:
    return (shuffled + 0.5) / SHUFFLES


def _fragments(shape: Shape) -> Iterator[Shape]:
    """Yield its parts, their parts, and so on down to pairs."""
    for index in range(len(shape.items)) if len(shape.items) > 2 else ():
        yield (part := shape.without(index))
        yield from _fragments(part)


class _Scan(NamedTuple):
    """These are the tables of a scan. Items are numbered among those that are scanned."""

    offsets: Ints  # item i has the steps places[offsets[i]:offsets[i + 1]]
    places: Ints
    item_bands: Ints
    place_bands: Ints  # by the number of places
    chances: Floats  # by both bands, the chance that a shuffle puts the item in one of the places
    partners: Ids  # the answer, by first item and kind: the best second items,
    scores: Floats  # and their scores


def _surprising_pairs(dataset: Dataset, most: int) -> dict[HighlightKind, list[tuple[int, int]]]:
    """Return at most so many pairs of each kind, best first."""
    items = np.flatnonzero(dataset.item_supports >= LEAST_USERS).astype(np.int32)
    if not len(items):
        return {kind: [] for kind in _KINDS}
    reach = reach_of(dataset.database, dataset.times, items, dataset.limits)
    scan = _scan_tables(reach, len(items))
    in_parallel(partial(_scan_pairs, reach, scan), len(scan.places) * 16)

    found = {}
    for column, kind in enumerate(_KINDS):
        scores, partners = scan.scores[:, column].ravel(), scan.partners[:, column].ravel()
        best = np.argsort(-scores, kind="stable")[: min(2 * most, np.count_nonzero(scores))]
        pairs = np.column_stack([items[best // _PARTNERS], items[partners[best]]])
        if kind == "basket":  # each is found from both ends
            pairs.sort()
        found[kind] = list(dict.fromkeys((a, b) for a, b in pairs.tolist()))[:most]
    return found


def _scan_tables(reach: Reach, items: int) -> _Scan:
    places = step_indexes(reach)
    numbers = (reach.steps[places] >> 1).astype(np.min_scalar_type(items))  # sorts faster
    supports = np.bincount(numbers, minlength=items)

    logs, item_bands = np.unique(np.round(np.log2(supports) * _ITEM_BANDS), return_inverse=True)
    shares = 2 ** (logs / _ITEM_BANDS) / len(places)
    sizes = np.arange((reach.ends - reach.starts).max() + 1).clip(1)
    place_bands = np.round(np.log2(sizes) * _PLACE_BANDS).astype(np.int64)
    band_sizes = 2 ** (np.arange(place_bands[-1] + 1) / _PLACE_BANDS)
    shape = items, len(_KINDS), _PARTNERS
    return _Scan(
        offsets_of(supports),
        places[np.argsort(numbers, kind="stable")],
        item_bands,
        place_bands,
        -np.expm1(-np.outer(shares, band_sizes)),
        np.zeros(shape, np.int32),
        np.zeros(shape),
    )


@kernel
def _scan_pairs(reach: Reach, scan: _Scan, taken: Ints) -> None:
    """Fill in the partners and scores of the first items that this thread takes."""
    steps, bounds, places, items = reach.steps, reach.bounds, scan.places, len(scan.item_bands)
    # By second step, how many users have the pair, and the last visit that was counted for it.
    users, visits = np.zeros(2 * items, np.int32), np.zeros(2 * items, np.int32)
    seen, visit = np.empty(2 * items + 1, np.int32), 1
    by_places = np.empty((2, scan.chances.shape[1]))  # users, by kind and band
    first = take(taken)
    while first < items:
        count, later, beside, stop = 0, 0, 0, scan.offsets[first + 1]
        by_places.fill(0)
        for at in range(scan.offsets[first], stop):
            k = places[at]
            owner, opens = bounds[k, OWNER], bounds[k, OPENS]
            closes = min(bounds[k, CLOSES], opens + _LOOK_AHEAD)
            again = at + 1 < stop and bounds[places[at + 1], OWNER] == owner
            if again:
                closes = min(closes, bounds[places[at + 1], OPENS])
            start, end = k, k + 1
            while steps[start] & 1 and k - start < _LOOK_AHEAD:
                start -= 1
            while end < min(opens, k + _LOOK_AHEAD) and steps[end] & 1:
                end += 1
            later, beside = later + max(closes - opens, 0), beside + end - start - 1
            for joins, low, high in (0, np.int64(opens), np.int64(closes)), (1, start, end):
                for place in range(low, high):
                    step = np.uint32(steps[np.uint64(place)] & ~1 | joins)
                    seen[np.uint32(count)] = step
                    count += users[step] == 0
                    users[step] += visits[step] != visit
                    visits[step] = visit
            if not again:
                by_places[0, scan.place_bands[later]] += later > 0
                by_places[1, scan.place_bands[beside]] += beside > 0
                later, beside, visit = 0, 0, visit + 1
        _keep_best(first, seen[:count], users, by_places, scan)
        first = take(taken)


@kernel
def _keep_best(first: int, seen: Ids, users: Ids, by_places: Floats, scan: _Scan) -> None:
    """Score the pairs that one first item is in, by their Poisson deviance, and clear `users`."""
    chances, item_bands, scores = scan.chances, scan.item_bands, scan.scores
    expectations = np.zeros(2 * len(chances))  # by the second item's band, and by kind
    for index in range(len(expectations)):
        for band in range(chances.shape[1]):
            expectations[index] += chances[index >> 1, band] * by_places[index & 1, band]
    for step in seen:
        second, kind, observed = step >> 1, step & 1, users[step]
        users[step] = 0
        expected = expectations[item_bands[second] << 1 | kind] + 0.1
        if observed < max(LEAST_USERS, expected) or (kind and second == first):
            continue
        kind, worst = _REPEAT if second == first else kind, 0
        for slot in range(1, _PARTNERS):
            if scores[first, kind, slot] < scores[first, kind, worst]:
                worst = slot
        score = observed * np.log(observed / expected) - (observed - expected)
        if score > scores[first, kind, worst]:
            scores[first, kind, worst], scan.partners[first, kind, worst] = score, second
