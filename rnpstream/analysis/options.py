"""The options of the analyses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import option

SortKey = Literal["support", "users", "repeat_users", "confidence", "lift"]

DEFAULT_HIGHLIGHTS = 20


@dataclass(frozen=True, slots=True, kw_only=True)
class Listing:
    """The options that add statistics to a list of patterns, and order it."""

    stats: bool = option(
        kinds.SWITCH,
        "Add each pattern's confidence, expected support, lift and time between steps.",
        default=False,
    )
    sort: SortKey | None = option(
        kinds.choice("KEY", "support", "users", "repeat_users", "confidence", "lift"),
        "Order the patterns by one of {choices}, highest first. The last two imply --stats.",
    )

    @property
    def needs_statistics(self) -> bool:
        return self.stats or self.sort in ("confidence", "lift")


@dataclass(frozen=True, slots=True, kw_only=True)
class Highlighting:
    """The options of `highlights`."""

    count: int = option(
        kinds.COUNT, "At most N highlights. Default: {default}.", default=DEFAULT_HIGHLIGHTS
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class Split:
    """The options that split the input into the two sides of a comparison. It is false if unset."""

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


PLAIN_LISTING = Listing()
NO_SPLIT = Split()
