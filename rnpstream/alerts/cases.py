"""This module defines what the detector remembers of its alerts. All of it is in its state."""

from __future__ import annotations

import msgspec

from rnpstream.alerts.findings import items_of
from rnpstream.alerts.status import Report
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets
from rnpstream.util.times import DAY, HOUR, SECOND, duration

_CALENDAR = [days * DAY for days in (1, 7, 28, 29, 30, 31)]  # how often jobs run
_PUNCTUALITY = HOUR + HOUR // 4  # of a job, even as the clocks change
_JOB_GROWTH = 4  # times its earlier users, beyond which it is no longer the same job


class Case(msgspec.Struct):
    """One alert, with all that its next step depends on.

    Attributes:
        report: The alert as it stands, whose limits and horizon are those it is followed under.
        peak: The alert when most users repeated its pattern.
        began: When the behaviour began.
        ended: When it last stood out. It is None while the alert fires, and if it became usual.
        calm_checks: How many checks in a row have been calm.
        fired: The time of the check that raised it.
        judged: The time at which its expected count was last worked out.
        companions: Other items that its users began to repeat at the same time.
        one_off: Whether it is over, and is kept out of the baseline so that it can fire again.
        unforgotten: The horizons whose peaks still hold it, though it is a one-off.
    """

    report: Report
    peak: Report
    began: int
    ended: int | None = None
    calm_checks: int = 0
    fired: int = 0
    judged: int = 0
    companions: list[str] = []
    one_off: bool = False
    unforgotten: list[int] = []

    @property
    def items(self) -> frozenset[str]:
        return items_of(self.report.itemsets)

    @property
    def horizon(self) -> int:
        return round(self.report.horizon_seconds * SECOND)

    @property
    def limits(self) -> Limits:
        gap, skip = (self.report.limits.get(name) for name in ("max_gap", "max_skip"))
        return Limits(
            max_gap=None if gap is None else duration(str(gap)),
            max_skip=None if skip is None else int(skip),
        )


class Cases(msgspec.Struct):
    """The firing alerts and the latest resolved ones, each oldest first."""

    firing: list[Case] = []
    past: list[Case] = []

    def outbreaks(self, pattern: Itemsets) -> list[tuple[int, int]]:
        """Return the times that a pattern's baseline leaves out, lest an incident hide itself."""
        items = items_of(pattern)
        cases = [*self.firing, *(case for case in self.past if case.one_off)]
        return [(case.began, case.ended or 2**62) for case in cases if items <= case.items]

    def ending_after(self, time: int) -> list[Case]:
        return [*self.firing, *(case for case in self.past if (case.ended or time) > time)]

    def on_schedule(self, pattern: Itemsets, began: int, users: int) -> bool:
        """Tell whether about the same began a day, a week or a month before, as a job would."""
        lags = [
            began - case.began
            for case in self.past
            if items_of(pattern) <= case.items and users <= _JOB_GROWTH * case.peak.repeat_users
        ]
        return any(abs(lag - cycle) <= _PUNCTUALITY for lag in lags for cycle in _CALENDAR)
