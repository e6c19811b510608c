"""What a check finds out about one pattern."""

from __future__ import annotations

from dataclasses import dataclass

from rnpstream.model.pattern import Itemsets


@dataclass(frozen=True, slots=True)
class Finding:
    itemsets: Itemsets
    repeat_users: int
    expected: float
    chance: float  # of so many repeat users, if nothing has changed
    critical: float  # the chance that is significant for a pattern of this length

    @property
    def excess(self) -> float:
        return self.repeat_users - self.expected

    @property
    def significant(self) -> bool:
        return self.chance <= self.critical

    def rank(self) -> tuple[float, float, int, Itemsets]:
        """Sorts the most significant first, in an order that leaves no ties."""
        return self.chance / self.critical, -self.excess, length_of(self.itemsets), self.itemsets

    def reaches(self, users: float, lift: float, chance: float) -> bool:
        return self.repeat_users >= max(users, lift * self.expected) and self.chance <= chance


def items_of(itemsets: Itemsets) -> frozenset[str]:
    return frozenset().union(*itemsets)


def length_of(itemsets: Itemsets) -> int:
    return sum(map(len, itemsets))
