"""This module defines what a check finds out about one pattern."""

from __future__ import annotations

from dataclasses import dataclass

from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets


@dataclass(frozen=True, slots=True)
class Finding:
    """The immutable result of comparing one pattern with its baseline, on exact counts.

    Attributes:
        itemsets: The pattern.
        limits: The limits under which it was counted.
        horizon: The length of the span that was counted, and of each span of the baseline.
        repeat_users: Its number of repeat users in that span.
        expected: The number that the baseline, the time and the traffic predict.
        peak: The highest number in any span of the baseline.
        p_value: The probability of so many repeat users or more, if nothing has changed.
    """

    itemsets: Itemsets
    limits: Limits
    horizon: int
    repeat_users: int
    expected: float
    peak: int
    p_value: float


def items_of(itemsets: Itemsets) -> frozenset[str]:
    return frozenset().union(*itemsets)


def length_of(itemsets: Itemsets) -> int:
    return sum(map(len, itemsets))
