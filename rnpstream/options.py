"""The options that the library and the commands share, checked once. Times are nanoseconds."""

from __future__ import annotations

import math
import operator
import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from fractions import Fraction
from typing import Literal

from rnpstream.errors import UsageError
from rnpstream.times import DAY, HOUR, MINUTE, SECOND

DEFAULT_TOP = 1000
DEFAULT_MAX_LENGTH = 5
DEFAULT_MAX_PATTERNS = 1_000_000
DEFAULT_MAX_HISTORY = 10_000

Only = Literal["closed", "maximal"]
Group = Literal["time", "record"] | int

_SLIDES = (SECOND, 10 * SECOND, MINUTE, 10 * MINUTE, HOUR, DAY)


def percentage(text: str, option: str) -> Fraction:
    """`2.5%` as an exact share, because ceil() is unforgiving of floats."""
    if not re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*", text):
        raise UsageError(f"{option} must be a percentage such as 2.5%, not {text!r}")
    return Fraction(text.replace("%", "").strip()) / 100


def parse_minsup(value: int | str | None) -> int | Fraction | None:
    """A count, or for `P%` a share of the sequences."""
    if not isinstance(value, str):
        _check_counts(minsup=value)
        return None if value is None else operator.index(value)
    if "%" in value:
        return percentage(value, "minsup")
    if not re.fullmatch(r"\s*[0-9]+\s*", value):
        raise UsageError(f"minsup must be a whole number or a percentage, not {value!r}")
    return parse_minsup(int(value))


def _check_counts(**counts: int | None) -> None:
    for name, count in counts.items():
        whole = hasattr(count, "__index__") and not isinstance(count, bool)
        if count is not None and not (whole and 1 <= count < 2**62):
            raise UsageError(f"{name} must be a whole number from 1 up, not {count!r}")


@dataclass(frozen=True, slots=True)
class Mining:
    """Which patterns are RNPs. With neither minsup nor top, the defaults for both apply."""

    minsup: int | Fraction | None = None
    top: int | None = None
    min_users: int = 1
    max_length: int | None = None
    max_patterns: int = DEFAULT_MAX_PATTERNS

    def __post_init__(self) -> None:
        _check_counts(top=self.top, min_users=self.min_users)
        _check_counts(max_length=self.max_length, max_patterns=self.max_patterns)
        if self.minsup is None and self.top is None:
            object.__setattr__(self, "top", DEFAULT_TOP)
            object.__setattr__(self, "max_length", self.max_length or DEFAULT_MAX_LENGTH)

    def lowest_minsup(self, sequences: int) -> int:
        """The threshold before `top` or `max_patterns` raises it."""
        if isinstance(self.minsup, Fraction):
            return max(1, math.ceil(self.minsup * sequences))
        return self.minsup or 1


@dataclass(frozen=True, slots=True)
class Reporting:
    """Which RNPs are reported, and when a change in one is worth publishing."""

    only: Only | None = None
    min_length: int = 1
    contains: tuple[str, ...] = ()  # all of these, anywhere
    starts_with: tuple[str, ...] = ()  # all of these, in the first itemset
    ends_with: tuple[str, ...] = ()  # all of these, in the last
    min_repeat_users: int = 0
    min_change: Fraction = Fraction(0)

    def __post_init__(self) -> None:
        _check_counts(min_length=self.min_length, min_repeat_users=self.min_repeat_users or None)
        if self.only not in (None, "closed", "maximal"):
            raise UsageError(f"only must be 'closed' or 'maximal', not {self.only!r}")


@dataclass(frozen=True, slots=True)
class Retention:
    """How events form sequences, and which of them are kept."""

    group: Group = "time"  # a duration groups as "time" does: its flooring is the reader's job
    window: int | None = None
    slide: int | None = None
    max_history: int | None = None

    def __post_init__(self) -> None:
        _check_counts(max_history=self.max_history)
        if self.window is None and self.slide is not None:
            raise UsageError("a slide needs a window")
        if self.window is not None and self.slide is None:
            fitting = [slide for slide in _SLIDES if slide * 20 <= self.window]
            object.__setattr__(self, "slide", max(fitting, default=SECOND))

    def window_start(self, clock: int | None) -> int | None:
        """The time of the oldest event that the window keeps."""
        if clock is None or self.window is None or self.slide is None:
            return None
        return (clock - self.window) // self.slide * self.slide


@dataclass(frozen=True, slots=True)
class Reading:
    """How records become events. A field left as None is looked for under its default name."""

    format: str | None = None
    user: str | None = None
    time: str | None = None
    time_format: str | None = None
    timezone: tzinfo = UTC
    items: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    group: Group = "time"
    encoding: str | None = None
