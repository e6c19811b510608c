"""What `mine` returns."""

from __future__ import annotations

from collections.abc import Iterable

from rnpstream.mining.pattern import Pattern


class Patterns(list[Pattern]):
    """A list of patterns that also knows the threshold in force."""

    def __init__(self, patterns: Iterable[Pattern] = (), minsup: int = 1) -> None:
        super().__init__(patterns)
        self.minsup = minsup
