"""Limits on an occurrence: how far apart its steps may lie, in time and in itemsets."""

from __future__ import annotations

from dataclasses import dataclass

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import option, options_of
from rnpstream.util.times import duration_text


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """The limits that an occurrence must keep to in order to count. It is false if there are none.

    Bounds are inclusive, and times are nanoseconds. Skips and sessions are reckoned on all of a
    user's itemsets, frequent or not.
    """

    within: int | None = option(
        kinds.DURATION_OR_ZERO, "Count an occurrence only if it ends at most D after it starts."
    )
    max_gap: int | None = option(
        kinds.DURATION_OR_ZERO, "Each step comes at most D after the one before."
    )
    min_gap: int | None = option(
        kinds.DURATION_OR_ZERO, "Each step comes at least D after the one before."
    )
    max_skip: int | None = option(
        kinds.COUNT_OR_ZERO,
        "At most N itemsets lie between two steps; 0 means adjacent. It needs no times.",
    )
    session_gap: int | None = option(
        kinds.DURATION_OR_ZERO,
        "An occurrence lies in one session, which ends after a pause of more than D.",
    )

    def __post_init__(self) -> None:
        self.check_steps(2)

    def __bool__(self) -> bool:
        return bool(self.record())

    def __str__(self) -> str:
        """The limits as flags, such as `--max-gap 1m --max-skip 2`."""
        return " ".join(f"--{n.replace('_', '-')} {value}" for n, value in self.record().items())

    def record(self) -> dict[str, str | int]:
        """The limits that are set, as output records have them: `{"max_gap": "1m"}`."""
        values = ((each.name, getattr(self, each.name)) for each in _OPTIONS)
        return {
            name: value if name == "max_skip" else duration_text(value)
            for name, value in values
            if value is not None
        }

    @property
    def needs_time(self) -> str | None:
        """The flag of a limit that makes no sense for events without times, if one is set."""
        timed = (each for each in _OPTIONS if each.name != "max_skip")
        return next((each.flag for each in timed if getattr(self, each.name) is not None), None)

    @property
    def needs_middle_steps(self) -> bool:
        """Whether a pattern can lose support by dropping a middle step, as the gap then widens."""
        return self.max_gap is not None or self.max_skip is not None

    @property
    def longest_gap(self) -> int | None:
        """The most time that can lie between two steps, or None if there is no bound."""
        bounds = [self.within, self.max_gap]
        if self.session_gap == 0 or (self.session_gap and self.max_skip is not None):
            bounds.append(self.session_gap * ((self.max_skip or 0) + 1))
        return min((bound for bound in bounds if bound is not None), default=None)

    def check_steps(self, steps: int) -> None:
        """Refuse limits that no occurrence with so many steps can meet."""
        least, most = self.min_gap or 0, self.longest_gap
        if steps > 1 and most is not None and least > most:
            raise UsageError(f"no occurrence of two steps can keep to {self}: lower --min-gap")
        if self.within is not None and least * (steps - 1) > self.within:
            raise UsageError(f"no occurrence of {steps} steps can keep to {self}")


_OPTIONS = options_of(Limits)
NO_LIMITS = Limits()
