"""This module defines what a check finds out about one pattern."""

from __future__ import annotations

from dataclasses import dataclass

from rnpstream.model.pattern import Itemsets


@dataclass(frozen=True, slots=True)
class Finding:
    """The immutable result of testing one pattern in one check.

    Attributes:
        itemsets: The pattern.
        repeat_users: Its exact number of repeat users in the window.
        expected: The number that the baseline and the traffic predict.
        p_value: The probability of so many repeat users or more, if nothing has changed.
        critical: The greatest p-value that is significant for a pattern of this length.
    """

    itemsets: Itemsets
    repeat_users: int
    expected: float
    p_value: float
    critical: float

    @property
    def excess(self) -> float:
        return self.repeat_users - self.expected

    @property
    def significant(self) -> bool:
        return self.p_value <= self.critical

    def rank(self) -> tuple[float, float, int, Itemsets]:
        """Return a key that sorts the most significant first, and leaves no ties."""
        return self.p_value / self.critical, -self.excess, length_of(self.itemsets), self.itemsets

    def reaches(self, users: float, lift: float, p_value: float) -> bool:
        return self.repeat_users >= max(users, lift * self.expected) and self.p_value <= p_value


def items_of(itemsets: Itemsets) -> frozenset[str]:
    return frozenset().union(*itemsets)


def length_of(itemsets: Itemsets) -> int:
    return sum(map(len, itemsets))
