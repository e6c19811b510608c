"""The options that say which patterns are wanted, and from which events. Times are nanoseconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, TypeVar

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import option, same_as
from rnpstream.model.kinds import Group
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.pattern import Itemsets
from rnpstream.util.times import DAY, HOUR, MINUTE, SECOND

if TYPE_CHECKING:
    from rnpstream.util.arrays import Ints

DEFAULT_TOP = 1000
DEFAULT_MAX_LENGTH = 5
DEFAULT_MAX_PATTERNS = 1_000_000
DEFAULT_MAX_HISTORY = 10_000

Only = Literal["closed", "maximal"]
Times = TypeVar("Times", int, "Ints")

_SLIDES = (SECOND, 10 * SECOND, MINUTE, 10 * MINUTE, HOUR, DAY)


@dataclass(frozen=True, slots=True, kw_only=True)
class Mining:
    """The options that decide which patterns are RNPs.

    With none of `minsup`, `top` and `best`, the defaults for `top` and `max_length` are filled in.
    """

    minsup: int | Fraction | None = option(
        kinds.MINSUP, "The least support of a pattern: a count, or a percentage of the sequences."
    )
    top: int | None = option(
        kinds.COUNT,
        "Raise the threshold until at most K patterns are left. With none of this, --best and "
        f"--minsup: --top {DEFAULT_TOP} --max-length {DEFAULT_MAX_LENGTH}.",
        metavar="K",
    )
    best: int | None = option(
        kinds.COUNT,
        "Find exactly the K patterns of highest support among those that pass the filters.",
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
    limits: Limits = NO_LIMITS

    def __post_init__(self) -> None:
        if self.best and self.top:
            raise UsageError("give either --best or --top")
        if self.minsup is None and self.top is None and self.best is None:
            object.__setattr__(self, "top", DEFAULT_TOP)
            object.__setattr__(self, "max_length", self.max_length or DEFAULT_MAX_LENGTH)

    def fitted_to(self, filters: PatternFilters, retention: Retention) -> Mining:
        """These options, checked against the others and with the defaults that depend on those."""
        self.limits.check_steps(filters.min_steps)
        retention.check_limits(self.limits)
        if not self.best:
            return self
        if filters.only == "maximal":
            raise UsageError(
                "--best has no threshold for --only maximal to go by. Give --minsup or --top"
            )
        length = self.max_length or max(DEFAULT_MAX_LENGTH, filters.shortest_length)
        return replace(self, max_length=length)

    def lowest_minsup(self, sequences: int) -> int:
        """The threshold before `top`, `best` or `max_patterns` raises it."""
        least = 2 if self.best else 1
        if isinstance(self.minsup, Fraction):
            return max(least, math.ceil(self.minsup * sequences))
        return max(least, self.minsup or 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class PatternFilters:
    """The options that decide which RNPs are reported, and when a change is worth publishing."""

    only: Only | None = option(
        kinds.choice("KIND", "closed", "maximal"),
        "closed: drop a pattern if a longer RNP holds it and has equal support. "
        "maximal: drop it if any longer RNP holds it.",
    )
    min_length: int = option(kinds.COUNT, "At least N items.", default=1)
    min_steps: int = option(kinds.COUNT, "At least N itemsets.", default=1)
    no_runs: bool = option(kinds.SWITCH, "No itemset directly follows itself.", default=False)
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

    @property
    def required_items(self) -> list[str]:
        """The items that every reported pattern has."""
        return sorted({*self.contains, *self.starts_with, *self.ends_with})

    @property
    def shortest_length(self) -> int:
        """The fewest items with which a pattern can pass the filters."""
        if self.min_steps == 1:
            return max(self.min_length, len(self.required_items))
        first, last = set(self.starts_with), set(self.ends_with)
        others = len(set(self.contains) - first - last)
        open_steps = self.min_steps - bool(first) - bool(last)
        is_run = bool(self.no_runs and first and first == last)
        return max(self.min_length, len(first) + len(last) + max(others, open_steps, is_run))

    def passes(self, itemsets: Itemsets) -> bool:
        """Whether a pattern passes the filters on its steps and items."""
        return (
            all(item in itemsets[0] for item in self.starts_with)
            and all(item in itemsets[-1] for item in self.ends_with)
            and all(any(item in itemset for itemset in itemsets) for item in self.contains)
            and len(itemsets) >= self.min_steps
            and sum(map(len, itemsets)) >= self.min_length
            and not (self.no_runs and any(a == b for a, b in pairwise(itemsets)))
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

    @property
    def joins_equal_times(self) -> bool:
        """Whether a user's events of equal time make one itemset. Else each event makes one."""
        return self.group not in ("record", "item")

    def needs_time(self, limits: Limits) -> str | None:
        """The flag that makes events without times wrong usage, if one is set."""
        return "--window" if self.window else limits.needs_time

    def check_limits(self, limits: Limits) -> None:
        """Refuse limits that no two itemsets can meet, given how events are grouped."""
        if limits.longest_gap == 0 and self.joins_equal_times:
            raise UsageError(
                f"no occurrence of two steps can keep to {limits}, as events of equal time make "
                "one itemset. Allow more time, or give --group record"
            )

    def window_start(self, watermark: int | None) -> int | None:
        """The time of the oldest event that the window keeps."""
        return None if watermark is None or self.window is None else self.window_starts(watermark)

    def window_starts(self, watermarks: Times) -> Times:
        """Return the start of the window, which must be set, at a watermark or at each of many."""
        assert self.window is not None
        assert self.slide is not None
        return (watermarks - self.window) // self.slide * self.slide
