"""This module defines what the detector knows of its alerts.

`Report` and `Detection` are immutable, so any thread may read them. `KnownAlerts` is the detector's
own, and is part of its snapshot.
"""

from __future__ import annotations

from typing import Literal

import msgspec

from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets
from rnpstream.model.records import Alert, AlertKind
from rnpstream.util.times import DAY, HOUR, SECOND, duration

_CALENDAR = [days * DAY for days in (1, 7, 28, 29, 30, 31)]  # how often jobs run
_PUNCTUALITY = HOUR + HOUR // 4  # of a job, even as the clocks change
_JOB_GROWTH = 4  # times its earlier users, beyond which it is no longer the same job


class Report(msgspec.Struct, frozen=True, rename={"itemsets": "pattern"}):
    """An alert with its latest counts while it fires, and those of its peak afterwards."""

    id: str
    status: Literal["firing", "resolved"]
    itemsets: Itemsets
    related: tuple[Itemsets, ...]
    repeat_users: int
    expected: float
    summary: str
    fired_at: str  # event time
    resolved_at: str | None = None
    kind: AlertKind = "loop"
    limits: dict[str, str | int] = {}
    horizon_seconds: float = 0
    since: str | None = None
    gap_seconds: float | None = None
    command: str = ""

    def record(self, epoch: int) -> Alert:
        shared = (name for name in Alert.__struct_fields__ if name != "epoch")
        return Alert(epoch=epoch, **{name: getattr(self, name) for name in shared})


class Detection(msgspec.Struct, frozen=True):
    """The detector's status after one epoch: its alerts, and whether it is able to fire."""

    quiet: str | None = None  # why nothing can fire now
    quiet_until: str | None = None  # event time, where it is known
    tested: int = 0  # patterns, at the last check
    firing: tuple[Report, ...] = ()  # newest first
    past: tuple[Report, ...] = ()


class AlertState(msgspec.Struct):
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


class KnownAlerts(msgspec.Struct):
    """The firing alerts and the latest resolved ones, each oldest first."""

    firing: list[AlertState] = []
    past: list[AlertState] = []

    def incident_times(self, pattern: Itemsets) -> list[tuple[int, int]]:
        """Return the times that a pattern's baseline leaves out, lest an incident hide itself."""
        items = items_of(pattern)
        alerts = [*self.firing, *(alert for alert in self.past if alert.one_off)]
        return [(alert.began, alert.ended or 2**62) for alert in alerts if items <= alert.items]

    def ending_after(self, time: int) -> list[AlertState]:
        return [*self.firing, *(alert for alert in self.past if (alert.ended or time) > time)]

    def on_schedule(self, pattern: Itemsets, began: int, users: int) -> bool:
        """Tell whether about the same began a day, a week or a month before, as a job would."""
        lags = [
            began - alert.began
            for alert in self.past
            if items_of(pattern) <= alert.items and users <= _JOB_GROWTH * alert.peak.repeat_users
        ]
        return any(abs(lag - cycle) <= _PUNCTUALITY for lag in lags for cycle in _CALENDAR)


def items_of(itemsets: Itemsets) -> frozenset[str]:
    return frozenset().union(*itemsets)


def length_of(itemsets: Itemsets) -> int:
    return sum(map(len, itemsets))
