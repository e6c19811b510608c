"""This module holds what a caller gives an analysis: its options, and a `Progress`.

It loads nothing slow, because `--help` imports it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import option
from rnpstream.model.pattern import Pattern

SortKey = Literal["support", "users", "repeat_users", "confidence", "lift"]

DEFAULT_HIGHLIGHTS = 20

# Long work calls this between its pieces, with its name, the pieces done and their total if that is
# known. The callee may sleep to slow the work down, or raise to end it.
Progress = Callable[[str, int, int | None], object]


@dataclass(frozen=True, slots=True, kw_only=True)
class Listing:
    """These options add statistics to a list of patterns, and order it."""

    stats: bool = option(
        kinds.SWITCH,
        "Add each pattern's confidence, expected support, lift and time between steps.",
        default=False,
    )
    sort: SortKey | None = option(
        kinds.choice("KEY", *get_args(SortKey)),
        "Order the patterns by one of {choices}, highest first. The last two imply --stats.",
    )

    @property
    def needs_statistics(self) -> bool:
        return self.stats or self.sort in ("confidence", "lift")

    def ordered(self, patterns: Sequence[Pattern]) -> Sequence[Pattern]:
        """Put the highest first. Ties keep their order, and a missing confidence comes last."""
        if key := self.sort:
            return sorted(patterns, key=lambda pattern: -(getattr(pattern, key) or 0))
        return patterns


@dataclass(frozen=True, slots=True, kw_only=True)
class Highlighting:
    """These are the options of `highlights`."""

    count: int = option(
        kinds.COUNT, "At most N highlights. Default: {default}.", default=DEFAULT_HIGHLIGHTS
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class Split:
    """These options split the input into the two sides of a comparison. It is false if unset."""

    by: str | None = option(
        kinds.CONDITION,
        "Side a is the users with such a record, even one that --where drops; b is the rest.",
    )
    at: str | None = option(
        kinds.TEXT, "Side a is the events from this time on; b is those before.", metavar="TIME"
    )

    def __post_init__(self) -> None:
        if self.by is not None and self.at is not None:
            raise UsageError("give either --by or --at")

    def __bool__(self) -> bool:
        return self.by is not None or self.at is not None


@dataclass(frozen=True, slots=True, kw_only=True)
class Presentation:
    """These options say what a report shows. By default it names no user."""

    title: str | None = option(kinds.TEXT, "The report's title. Default: from the input's name.")
    count: int = option(kinds.COUNT, "At most N highlights. Default: {default}.", default=12)
    name_users: bool = option(
        kinds.SWITCH, "Under each highlight, name the users who do it most.", default=False
    )


def no_progress(work: str, done: int, total: int | None) -> None:
    """Show nothing. This is the default `Progress`."""


PLAIN_LISTING = Listing()
NO_SPLIT = Split()
