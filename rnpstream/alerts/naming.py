"""This module finds the loop that some users go round.

One loop lifts its parts, its rotations, and its mixtures with whatever else its users do. Any of
them may be the first to stand out, and what they have in common is those users.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from rnpstream.alerts.findings import items_of, length_of
from rnpstream.alerts.sample import RepeatSample
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets

_BEAM = 24  # patterns of each length
_LONE_ITEM = 0.8  # its weight as a name: it wins only where it clearly explains more


def names_for(
    sample: RepeatSample,
    users: Collection[int],
    items: Sequence[str],
    limits: Limits,
    least: float,
    longest: int,
) -> list[Itemsets]:
    """Rank the patterns of these items by how much of the users' behaviour they account for.

    At least `least` of the users must repeat a pattern. No item comes twice in it, and each
    occurrence accounts for as many events as it has items. So a whole loop beats its parts, its
    rotations, and itself with some bystander.
    """
    scores: dict[Itemsets, float] = {}
    level: list[Itemsets] = [((item,),) for item in items]
    while level and length_of(level[0]) <= longest:
        found = zip(level, sample.repeaters(level, limits, users), strict=True)
        kept = {
            p: _score(p, list(by_user.values())) for p, by_user in found if len(by_user) >= least
        }
        scores |= kept
        beam = sorted(kept, key=lambda pattern: (-kept[pattern], pattern))[:_BEAM]
        level = list(dict.fromkeys(longer for p in beam for longer in _extensions(p, items)))
    return sorted(scores, key=lambda pattern: (-scores[pattern], len(pattern), pattern))


def _score(pattern: Itemsets, supports: list[int]) -> float:
    cap = sorted(supports)[(len(supports) - 1) * 9 // 10]  # so that bots weigh less
    length = length_of(pattern)
    return (length if length > 1 else _LONE_ITEM) * sum(min(n, cap) for n in supports)


def _extensions(pattern: Itemsets, items: Sequence[str]) -> Iterator[Itemsets]:
    held = items_of(pattern)
    for item in items:
        if item not in held:
            yield (*pattern, (item,))
            yield (*pattern[:-1], tuple(sorted((*pattern[-1], item))))
