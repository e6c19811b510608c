"""This module turns incidents into alerts that fire once, do not flap, and resolve.

As with Prometheus's `for` and `keep_firing_for`, an incident must last before it fires, and must
stay away before it resolves. It also takes much less to keep an alert firing than to raise it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import msgspec
from msgspec.structs import replace

from rnpstream.alerts import summary
from rnpstream.alerts.findings import Finding, items_of
from rnpstream.alerts.incidents import Incident
from rnpstream.alerts.options import Alerting, Schedule
from rnpstream.alerts.status import Report
from rnpstream.model.pattern import Itemsets, pattern_id
from rnpstream.model.records import Alert
from rnpstream.util.times import instant_text

CALM_CHECKS = 3
MOST_RELATED = 20
MOST_PAST = 100

_HOLDING_P_VALUE = 0.01


class Case(msgspec.Struct):
    """One alert, with all that its next step depends on. It is stored in the detector's state."""

    report: Report
    peak: Report
    began: int  # the start of the first window in which it stood out
    ended: int | None = None  # the start of the first calm one; None also if it became usual
    calm_checks: int = 0


class Cases(msgspec.Struct):
    """The pending patterns, the firing alerts and the latest resolved ones, each oldest first."""

    pending: list[Itemsets] = []  # stood out at the last check, and are in no alert
    firing: list[Case] = []
    past: list[Case] = []

    def outbreaks(self, pattern: Itemsets, since: int) -> list[tuple[int, int]]:
        """Return when alerts covered the pattern, so that its baseline can leave those times out.

        Otherwise an incident would hide itself. One that has already come twice stays in, or a new
        weekly job would fire for ever.
        """
        now = [(case.began, 2**63) for case in self.firing if _covers(case, pattern)]
        before = [
            (case.began, case.ended)
            for case in self.past
            if case.ended is not None and case.ended > since and _covers(case, pattern)
        ]
        return now + before if len(before) == 1 else now


class Lifecycle:
    """Fires, renames and resolves alerts, by changing the `Cases` that it is given.

    An incident fires only if it is significant in two checks in a row. It resolves after
    CALM_CHECKS calm checks in a row, or when there is no longer enough baseline.
    """

    def __init__(self, alerting: Alerting, schedule: Schedule, cases: Cases) -> None:
        self._alerting = alerting
        self._schedule = schedule
        self._cases = cases

    def advance(self, incidents: Sequence[Incident], time: int) -> list[Report]:
        """Take a check's incidents, those of firing alerts first, and return what to publish."""
        cases, known = self._cases, list(self._cases.firing)
        news = [
            report
            for case, incident in zip(known, incidents, strict=False)
            if (report := self._follow(case, incident, time))
        ]
        waited, cases.pending = set(cases.pending), []
        for incident in incidents[len(known) :]:
            patterns = [member.itemsets for member in incident.members if member.significant]
            if waited.isdisjoint(patterns):
                cases.pending += patterns[:MOST_RELATED]
            else:
                news.append(self._fire(incident, time))
        return news

    def suspend(self, time: int) -> list[Report]:
        """Take a check that had too little baseline, which resolves every firing alert."""
        self._cases.pending = []
        return [
            self._resolve(
                case,
                replace(case.report, summary=summary.unjudged(case.report.itemsets)),
                time,
                time,
            )
            for case in list(self._cases.firing)
        ]

    def restore(self, alerts: Iterable[Alert], time: int) -> None:
        """Take over firing alerts of which nothing else is known."""
        known = {case.report.id for case in self._cases.firing}
        for alert in alerts:
            if alert.id not in known:
                report = msgspec.convert(
                    {**msgspec.to_builtins(alert), "fired_at": instant_text(time)}, Report
                )
                self._cases.firing.append(Case(report, report, time - self._schedule.window))

    def _fire(self, incident: Incident, time: int) -> Report:
        report = self._report(
            pattern_id(incident.name.itemsets), incident, time, instant_text(time)
        )
        began = time - self._schedule.step - self._schedule.window
        self._cases.firing.append(Case(report, report, began))
        return report

    def _follow(self, case: Case, incident: Incident, time: int) -> Report | None:
        # Once it ebbs, a pattern that explains the rest better is no name for the whole.
        if incident.fuller_name and incident.name.repeat_users >= case.peak.repeat_users:
            incident = Incident(incident.fuller_name, incident.members)
        name, old = incident.name, case.report
        case.report = self._report(old.id, incident, time, old.fired_at)
        if not incident.members:
            case.report = replace(case.report, related=old.related)
        renamed = name.itemsets != old.itemsets
        if renamed or name.repeat_users > case.peak.repeat_users:
            case.peak = case.report
        case.calm_checks = 0 if self._holds(name) else case.calm_checks + 1
        if case.calm_checks < CALM_CHECKS:
            return case.report if renamed else None

        peak = case.peak.repeat_users
        lasting = time - case.began > self._schedule.baseline
        if lasting and name.repeat_users >= (peak + case.peak.expected) / 2:
            text, ended = summary.now_usual(name, self._schedule, time), None
        else:
            text = summary.died_down(name, self._schedule, time, peak)
            ended = time - (CALM_CHECKS - 1) * self._schedule.step - self._schedule.window
        return self._resolve(case, replace(case.report, summary=text), time, ended)

    def _holds(self, name: Finding) -> bool:
        users, lift = self._alerting.min_users, self._alerting.min_lift
        still_high = name.reaches(users, lift, p_value=1)
        return still_high or name.reaches(users / 2, math.sqrt(lift), _HOLDING_P_VALUE)

    def _resolve(self, case: Case, last: Report, time: int, ended: int | None) -> Report:
        case.ended = ended
        case.report = case.peak = replace(
            case.peak, status="resolved", resolved_at=instant_text(time)
        )
        self._cases.firing.remove(case)
        self._cases.past = [*self._cases.past, case][-MOST_PAST:]
        return replace(last, status="resolved")

    def _report(self, id: str, incident: Incident, time: int, fired_at: str) -> Report:
        name, related = incident.name, tuple(incident.related()[:MOST_RELATED])
        text = summary.firing(name, self._schedule, time)
        return Report(
            id,
            "firing",
            name.itemsets,
            related,
            name.repeat_users,
            round(name.expected, 1),
            text,
            fired_at,
        )


def _covers(case: Case, pattern: Itemsets) -> bool:
    return items_of(pattern) <= items_of(case.report.itemsets)
