"""This beam search finds rising patterns, which may lie far below the mining threshold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rnpstream.alerts.check import Check
from rnpstream.alerts.findings import Finding, items_of, length_of
from rnpstream.model.pattern import Itemsets

_RISING_ITEMS = 12
_COMMON_ITEMS = 3  # a loop through a busy page hardly lifts that page
_KEPT_PER_ITEM = 2  # for each item, so that one incident can't crowd out another
_PROMISING_LIFT = 1.25
_PROMISING_P_VALUE = 0.01


def search(check: Check, longest: int) -> None:
    """Test patterns of the items that rose most, and lengthen those that rise too."""
    rising = sorted(check.singles, key=Finding.rank)[:_RISING_ITEMS]
    beam = [finding.itemsets for finding in rising]
    items = sorted({single[0][0] for single in beam}.union(check.common_items[:_COMMON_ITEMS]))
    for length in range(2, longest + 1):
        check.test(longer for pattern in beam for longer in extensions(pattern, items))
        promising = [
            finding
            for finding in check.findings.values()
            if finding.reaches(0, _PROMISING_LIFT, _PROMISING_P_VALUE)
            and length_of(finding.itemsets) == length
        ]
        beam = _best_for_each(items, sorted(promising, key=Finding.rank))


def extensions(pattern: Itemsets, items: Sequence[str]) -> Iterator[Itemsets]:
    """Yield the pattern with one of the items added, in every possible place."""
    for item in items:
        for at in range(len(pattern) + 1):
            yield (*pattern[:at], (item,), *pattern[at:])
        for at, itemset in enumerate(pattern):
            if item not in itemset:
                yield (*pattern[:at], tuple(sorted((*itemset, item))), *pattern[at + 1 :])


def _best_for_each(items: Sequence[str], ranked: Sequence[Finding]) -> list[Itemsets]:
    room = dict.fromkeys(items, _KEPT_PER_ITEM)
    best = []
    for finding in ranked:
        held = items_of(finding.itemsets)
        if any(room.get(item, 0) > 0 for item in held):
            best.append(finding.itemsets)
            room |= {item: room[item] - 1 for item in held if item in room}
    return best
