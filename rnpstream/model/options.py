"""The options that say which patterns are wanted, and from which events. Times are nanoseconds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import option, same_as
from rnpstream.model.kinds import Group
from rnpstream.util.times import DAY, HOUR, MINUTE, SECOND

DEFAULT_TOP = 1000
DEFAULT_MAX_LENGTH = 5
DEFAULT_MAX_PATTERNS = 1_000_000
DEFAULT_MAX_HISTORY = 10_000

Only = Literal["closed", "maximal"]

_SLIDES = (SECOND, 10 * SECOND, MINUTE, 10 * MINUTE, HOUR, DAY)


@dataclass(frozen=True, slots=True, kw_only=True)
class Mining:
    """The options that decide which patterns are RNPs.

    With neither `minsup` nor `top`, the defaults for `top` and `max_length` are filled in.
    """

    minsup: int | Fraction | None = option(
        kinds.MINSUP, "The least support of a pattern: a count, or a percentage of the sequences."
    )
    top: int | None = option(
        kinds.COUNT,
        "Raise the threshold until at most K patterns are left. With neither this nor --minsup: "
        f"--top {DEFAULT_TOP} --max-length {DEFAULT_MAX_LENGTH}.",
        metavar="K",
    )
    min_users: int = option(
        kinds.COUNT,
        "Also demand N users, so that one bot can't make a pattern. Default: {default}.",
        default=1,
    )
    max_length: int | None = option(kinds.COUNT, "At most N items in a pattern.")
    max_patterns: int = option(
        kinds.COUNT,
        "The pattern cap, in case the threshold is too low. Default: {default}.",
        default=DEFAULT_MAX_PATTERNS,
    )

    def __post_init__(self) -> None:
        if self.minsup is None and self.top is None:
            object.__setattr__(self, "top", DEFAULT_TOP)
            object.__setattr__(self, "max_length", self.max_length or DEFAULT_MAX_LENGTH)

    def lowest_minsup(self, sequences: int) -> int:
        """The threshold before `top` or `max_patterns` raises it."""
        if isinstance(self.minsup, Fraction):
            return max(1, math.ceil(self.minsup * sequences))
        return self.minsup or 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Reporting:
    """The options that decide which RNPs are reported, and when a change is worth publishing."""

    only: Only | None = option(
        kinds.choice("KIND", "closed", "maximal"),
        "closed: drop a pattern if a longer RNP holds it and has equal support. "
        "maximal: drop it if any longer RNP holds it.",
    )
    min_length: int = option(kinds.COUNT, "At least N items.", default=1)
    contains: tuple[str, ...] = option(kinds.ITEM, "Has this item.", repeatable=True)
    starts_with: tuple[str, ...] = option(
        kinds.ITEM, "Has this item in its first itemset.", repeatable=True
    )
    ends_with: tuple[str, ...] = option(
        kinds.ITEM, "Has this item in its last itemset.", repeatable=True
    )
    min_repeat_users: int = option(
        kinds.COUNT_OR_ZERO, "At least N users have it twice or more.", default=0
    )
    min_change: Fraction = option(
        kinds.PERCENTAGE,
        "Publish an update only once support has moved this far. Default: 0%.",
        default=Fraction(0),
        streaming_only=True,
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class Retention:
    """The options that decide how events form sequences, and which of them are kept."""

    # A duration groups as "time" does, because the reader has floored the times by then.
    group: Group = same_as("group", "time")
    window: int | None = option(
        kinds.DURATION,
        "Keep only the events within D of the newest, such as 90s, 12h or 30d. Default: all.",
    )
    slide: int | None = option(
        kinds.DURATION, "The step by which the window moves. Default: at most a twentieth of it."
    )
    max_history: int | None = option(
        kinds.COUNT,
        "Keep only each user's newest N itemsets. Default: {default}.",
        streaming_default=DEFAULT_MAX_HISTORY,
    )

    def __post_init__(self) -> None:
        if self.window is None and self.slide is not None:
            raise UsageError("a slide needs a window")
        if self.window is not None and self.slide is None:
            fitting = [slide for slide in _SLIDES if slide * 20 <= self.window]
            object.__setattr__(self, "slide", max(fitting, default=SECOND))

    def window_start(self, watermark: int | None) -> int | None:
        """The time of the oldest event that the window keeps."""
        if watermark is None or self.window is None or self.slide is None:
            return None
        return (watermark - self.window) // self.slide * self.slide
