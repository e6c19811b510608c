"""This module applies the filters of `mine` to patterns that have been mined already."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rnpstream.model.options import PatternFilters
from rnpstream.model.pattern import Itemsets, Pattern


def filtered(patterns: Sequence[Pattern], filters: PatternFilters) -> list[Pattern]:
    """Return those that pass the filters and `only`, which compares them with each other."""
    held = set[tuple[Itemsets, int | None]]()

    def key(itemsets: Itemsets, support: int) -> tuple[Itemsets, int | None]:
        return itemsets, support if filters.only == "closed" else None

    for pattern in patterns if filters.only else ():
        held.update(key(part, pattern.support) for part in _less_one_item(pattern.itemsets))
    return [
        pattern
        for pattern in patterns
        if key(pattern.itemsets, pattern.support) not in held
        and pattern.repeat_users >= filters.min_repeat_users
        and filters.passes(pattern.itemsets)
    ]


def _less_one_item(pattern: Itemsets) -> Iterator[Itemsets]:
    for step, itemset in enumerate(pattern):
        for index in range(len(itemset)):
            rest = itemset[:index] + itemset[index + 1 :]
            yield (*pattern[:step], *([rest] if rest else []), *pattern[step + 1 :])
