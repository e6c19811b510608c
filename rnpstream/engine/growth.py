"""How patterns are grown from an item that they must have, so that none that passes is missed.

A pattern grows by one item at a time, which goes into a *slot*. A pattern of n itemsets has 2n + 1
slots: slot 2i + 1 is its itemset i, and the even slots are new itemsets before, between and after
those. Each pattern that passes the filters can be grown from the *anchor*, one of the items that
they demand, in such a way that support never rises on the way.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TypeVar

Numbered = tuple[tuple[int, ...], ...]  # a pattern of numbered items

T = TypeVar("T")


class Growth:
    """The rule for which slots of a pattern are filled, and with which items.

    It fills as few as it can while the filters are unmet, because patterns that only lead to those
    that pass are the ones that explode in number.
    """

    def __init__(
        self,
        required: Sequence[int],
        first: set[int],
        last: set[int],
        min_steps: int,
        needs_middle_steps: bool,
    ) -> None:
        """`required` starts with the anchor, and has the items of `first` and `last` too."""
        self.anchor = required[0]
        self.required = required
        self._first, self._last = first, last
        self._min_steps = min_steps
        self._at_the_ends = needs_middle_steps
        self._core = [*required, *sorted(first & last)]  # all that the filters can demand

    def slots(self, pattern: Numbered) -> Iterator[tuple[int, Sequence[int] | None]]:
        """The slots to fill, each with the items to try there. None stands for any item."""
        items, end = sorted(chain(*pattern)), 2 * len(pattern)
        has_steps = len(pattern) >= self._min_steps
        has_items = (
            set(self.required) <= set(items)
            and self._first <= set(pattern[0])
            and self._last <= set(pattern[-1])
        )
        if self._at_the_ends:  # a step put in the middle could raise the support
            if self.anchor not in self._first:
                yield 0, None
            if self.anchor in self._first or self.anchor not in self._last:
                yield end, None
            for slot in range(1, end, 2):
                yield slot, None if has_items and has_steps else self.required
            return
        if len(items) < len(self._core) and items == sorted(self._core[: len(items)]):
            for slot in range(end + 1):
                yield slot, [self._core[len(items)]]
        if has_items:
            for slot in range(bool(self._first), end + 1 - bool(self._last)):
                if has_steps or slot % 2 == 0:
                    yield slot, None

    def handed_down(self, bounds: Sequence[T | None], slot: int) -> list[T | None]:
        """What bounds each slot of a pattern's child, given what bounds each of its own.

        An item does no better in a slot of the child than in the same place of the pattern.
        """
        if slot % 2:
            return list(bounds)
        beside = None if self._at_the_ends else bounds[slot]
        return [*bounds[:slot], beside, bounds[slot], beside, *bounds[slot + 1 :]]


def filled(pattern: Numbered, slot: int, item: int) -> Numbered:
    """The pattern with the item in the slot."""
    at = slot // 2
    if slot % 2:
        return (*pattern[:at], (*pattern[at], item), *pattern[at + 1 :])
    return (*pattern[:at], (item,), *pattern[at:])
