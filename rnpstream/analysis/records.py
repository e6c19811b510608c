"""This module defines the analyses' records. As JSON, they are the lines that commands print."""

from __future__ import annotations

from typing import Literal

import msgspec

from rnpstream.model.pattern import Itemsets, Pattern, pattern_text

Quartiles = tuple[float, float, float]
HighlightKind = Literal["repeat", "sequence", "basket"]


class PatternStats(Pattern, frozen=True):
    """This is a `Pattern` with its statistics, all of which obey the limits on an occurrence.

    Attributes:
        confidence: Its support over that of the pattern less its last step. None for one step.
        expected: Its mean support if all items were shuffled. This is an estimate,
            and it is the same on every run.
        lift: `support / max(expected, 1)`.
        gaps: For each step after the first, the quartiles of the seconds since the step before.
            None without times.
    """

    confidence: float | None
    expected: float
    lift: float
    gaps: tuple[Quartiles, ...] | None


class Highlight(PatternStats, frozen=True):
    """A highlight is a pattern that significantly exceeds chance, with its statistics.

    Attributes:
        kind: "repeat" for one item twice, "sequence" for items in order, or "basket" for items
            in one itemset.
        caveat: Why a sequence may not mean that one step leads to the next, if there is a reason.
        sentence: What it says in plain words, with the caveat.
    """

    kind: HighlightKind
    caveat: str | None
    sentence: str


class SideCounts(msgspec.Struct, frozen=True, gc=False):
    """These are the exact counts of a pattern on one side of a comparison."""

    support: int
    users: int
    repeat_users: int


class Difference(msgspec.Struct, frozen=True, gc=False, rename={"itemsets": "pattern"}):
    """This has a pattern's counts on both sides of a comparison. `str()` gives the pattern.

    Attributes:
        ratio: The share of a's users who have it, over that of b's. None if none of b's do.
        p: The p-value of the difference in those shares, corrected for the number of patterns.
    """

    itemsets: Itemsets
    a: SideCounts
    b: SideCounts
    ratio: float | None
    p: float

    def __str__(self) -> str:
        return pattern_text(self.itemsets)


class DueUser(msgspec.Struct, frozen=True, gc=False):
    """This user has yet to take a pattern's last step. Without times, all but `user` is None.

    Attributes:
        since: When the user most recently finished the other steps, in ISO 8601.
        waited_seconds: From then to the newest time in the input.
        usual_seconds: The median time before the last step: the user's own if they have taken it
            three times or more, else everyone's. None if nobody has taken it.
    """

    user: str
    since: str | None
    waited_seconds: float | None
    usual_seconds: float | None


class UserOccurrences(msgspec.Struct, frozen=True):
    """This says where a pattern occurs in one user's sequence.

    Attributes:
        occurrences: For each occurrence, the position of each step, counted from 1.
        times: The times of those positions, in ISO 8601. None without times.
    """

    user: str
    support: int
    occurrences: list[list[int]]
    times: list[list[str]] | None


def number(value: float) -> float:
    """Return a whole value as an int, so that JSON has 86400 rather than 86400.0."""
    return int(value) if value.is_integer() else value
