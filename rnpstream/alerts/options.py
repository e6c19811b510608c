"""What counts as an alert, and where alerts go. Times are nanoseconds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from rnpstream.errors import UsageError
from rnpstream.options import Retention
from rnpstream.times import LONGEST, duration_text

DEFAULT_SLICES = 7
DEFAULT_MIN_USERS = 10
DEFAULT_MIN_LIFT = 2.0
DEFAULT_SIGNIFICANCE = 0.01

CHECKS_PER_WINDOW = 8
MOST_ITEMS = 6  # in a pattern that the search looks for
MOST_SLICES = 1000  # each check counts every slice


@dataclass(frozen=True, slots=True)
class Alerting:
    baseline: int | None = None  # None is DEFAULT_SLICES windows
    min_users: int = DEFAULT_MIN_USERS
    min_lift: float = DEFAULT_MIN_LIFT
    significance: float = DEFAULT_SIGNIFICANCE  # for one check, over all patterns
    alertmanagers: tuple[str, ...] = ()
    webhooks: tuple[str, ...] = ()
    labels: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        if self.min_users < 1:
            raise UsageError(f"--alert-min-users must be 1 or more, not {self.min_users}")
        if not 1 < self.min_lift < math.inf:
            raise UsageError(f"--alert-min-lift must be a number above 1, not {self.min_lift:g}")
        if not 0 < self.significance < 1:
            raise UsageError(
                f"--alert-significance must lie between 0 and 1, not {self.significance:g}"
            )

    def schedule(self, retention: Retention) -> Schedule:
        window = retention.window
        if window is None:
            raise UsageError("--alerts needs a --window to compare with the time before it")
        slices = DEFAULT_SLICES if self.baseline is None else self.baseline // window
        if not 1 <= slices <= MOST_SLICES:
            raise UsageError(
                f"--baseline must be from 1 to {MOST_SLICES} times the window "
                f"({duration_text(window)})"
            )
        if window * (slices + 2) > LONGEST:
            raise UsageError("--window and --baseline together must stay well under 100 years")
        return Schedule(window, slices, max(1, window // CHECKS_PER_WINDOW))

    def history(self, retention: Retention) -> Retention:
        """The events that detection needs: those of the latest check, and all since."""
        schedule = self.schedule(retention)
        most = retention.max_history and retention.max_history * (schedule.slices + 1)
        return replace(
            retention,
            window=schedule.span + schedule.step,
            slide=schedule.step,
            max_history=most and min(most, 2**62 - 1),
        )


@dataclass(frozen=True, slots=True)
class Schedule:
    """A check falls on each multiple of `step`, and looks at the window that ends there.

    The baseline is the `slices` spans before that window, each as long as it.
    """

    window: int
    slices: int
    step: int

    @property
    def baseline(self) -> int:
        return self.window * self.slices

    @property
    def span(self) -> int:
        return self.baseline + self.window

    def spans(self, time: int) -> list[tuple[int, int]]:
        """The start and end of the window, then of each slice, newest first."""
        return [(end - self.window, end) for end in range(time, time - self.span, -self.window)]
