"""This module turns incidents into alerts that fire once, do not flap, and resolve.

It takes much less to keep an alert firing than to raise it. And the longer an incident has lasted,
the longer the horizon over which it is followed, so that a night's lull does not end it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import msgspec
from msgspec.structs import replace

from rnpstream.alerts import summary
from rnpstream.alerts.cases import Case, Cases
from rnpstream.alerts.check import Check
from rnpstream.alerts.findings import Finding, items_of, length_of
from rnpstream.alerts.incidents import Incident
from rnpstream.alerts.options import Alerting, Horizon, Schedule
from rnpstream.alerts.status import Report
from rnpstream.model.pattern import Itemsets, pattern_id
from rnpstream.model.records import Alert
from rnpstream.util.times import SECOND, instant_text

CALM_CHECKS = 3  # for the window; a shorter horizon must be calm for twice its length
MOST_RELATED = 20
MOST_PAST = 100

_STARK = 10  # times its usual users, above which a loop is an incident even if it comes again
_LINGERING = 0.2  # the share of its users that a behaviour may still have once it is over
_OUTGROWN = 3  # horizons, after which an incident is followed over the next longer one


class Lifecycle:
    """Fires, renames and resolves alerts, by changing the `Cases` that it is given.

    No two firing alerts have the same id or the same pattern.
    """

    def __init__(self, alerting: Alerting, schedule: Schedule, cases: Cases) -> None:
        self._alerting = alerting
        self._schedule = schedule
        self._horizons = schedule.horizons
        self._cases = cases
        for case in (*cases.firing, *cases.past):
            self._complete(case)

    def horizon_of(self, case: Case) -> Horizon:
        return next((h for h in self._horizons if h.length >= case.horizon), self._horizons[-1])

    def take(self, incident: Incident, check: Check) -> Iterator[Report]:
        """Take one of a check's incidents, and yield what to publish."""
        case, name = incident.case, incident.name
        if name and any(other.report.itemsets == name.itemsets for other in self._cases.firing):
            name = None
        if name and not case and self._is_told(name, check):
            return
        if name:
            began, gap = check.timing(name)
            if not case and self._cases.on_schedule(name.itemsets, began, name.repeat_users):
                return
            case = self._name(case, name, check, began, gap)
        if case:
            self._relate(case, incident.members)
            if name:
                case.peak = case.report
                yield case.report

    def _is_told(self, name: Finding, check: Check) -> bool:
        """Tell whether an alert has these items, or the behaviour came and went with an alert."""
        if any(case.items == items_of(name.itemsets) for case in self._cases.firing):
            return True
        recent = self._cases.ending_after(check.time - name.horizon)
        ends = [case.ended for case in recent if case.ended]
        if not ends or max(ends) >= check.time:
            return False
        since = check.repeaters(name.itemsets, name.limits, check.time - max(ends))
        return len(since) < _LINGERING * name.repeat_users

    def follow(self, case: Case, check: Check) -> Iterator[Report]:
        """Count a firing alert's pattern at a check of its horizon, and resolve it if calm."""
        time, horizon, pattern = check.time, self.horizon_of(case), case.report.itemsets
        if not case.items.isdisjoint(self._alerting.ignored):
            yield self._resolve(case, summary.ignored(), time, None)
            return
        if not check.has_baseline():
            yield self._resolve(case, summary.unjudged(pattern), time, time)
            return
        longer = self._horizons[self._horizons.index(horizon) + 1 :]
        if longer and not case.calm_checks and time - case.began > _OUTGROWN * horizon.length:
            horizon = longer[0]
        lasting = time - case.began > self._schedule.baseline  # so no period is free of it
        if horizon.length != case.horizon or (time - case.judged >= horizon.length and not lasting):
            [now] = check.test(pattern, [case.limits], horizon.length)
            users, expected, case.judged = now.repeat_users, round(now.expected, 1), time
        else:
            users = len(check.repeaters(pattern, case.limits, horizon.length))
            expected = case.report.expected
        seconds = _seconds(horizon.length)
        self._update(case, time, repeat_users=users, expected=expected, horizon_seconds=seconds)
        if users > case.peak.repeat_users:
            case.peak = case.report

        short = horizon != self._horizons[-1]
        least = max(
            self._alerting.min_users / (4 if short else 2),
            math.sqrt(self._alerting.min_lift) * expected,
            expected + 2 * math.sqrt(expected),
        )
        case.calm_checks = 0 if users >= least else case.calm_checks + 1
        if case.calm_checks >= (2 * horizon.length // horizon.step if short else CALM_CHECKS):
            text = summary.died_down(case.report, time, case.peak.repeat_users)
            yield self._resolve(case, text, time, time - case.calm_checks * horizon.step)
        elif not case.calm_checks and lasting:
            yield self._resolve(case, summary.now_usual(case.report, time), time, None)

    def suspend(self, time: int) -> Iterator[Report]:
        """Resolve every firing alert, because there is too little baseline."""
        for case in list(self._cases.firing):
            yield self._resolve(case, summary.unjudged(case.report.itemsets), time, time)

    def restore(self, alerts: Iterable[Alert], time: int) -> list[Case]:
        """Leave exactly these alerts firing, and return the cases that this drops."""
        known = {case.report.id: case for case in self._cases.firing}
        self._cases.firing = []
        for alert in alerts:
            case = known.pop(alert.id, None)
            if case is None:
                fields = {**msgspec.to_builtins(alert), "fired_at": instant_text(time)}
                report = msgspec.convert(fields, Report)
                self._complete(case := Case(report, report, time - self._schedule.window))
            self._cases.firing.append(case)
        return list(known.values())

    def _complete(self, case: Case) -> None:
        """Fill in what an alert lacks if it fired before there were kinds and horizons."""
        if not case.report.horizon_seconds:
            pattern = case.report.itemsets
            fields = {
                "kind": "loop" if len(pattern) > 1 and len(case.items) > 1 else "item",
                "horizon_seconds": _seconds(self._schedule.window),
                "command": summary.command(pattern, case.limits),
            }
            case.report, case.peak = replace(case.report, **fields), replace(case.peak, **fields)

    def _name(self, case: Case | None, name: Finding, check: Check, began: int, gap: float) -> Case:
        """Give an alert a name and its counts. Without a case, it opens one."""
        time, pattern = check.time, name.itemsets
        if case is None:
            id, since = pattern_id(pattern), instant_text(began // SECOND * SECOND)
            if any(other.report.id == id for other in self._cases.firing):  # since renamed
                id = pattern_id((*pattern, (since,)))
            report = Report(id, "firing", pattern, (), 0, 0, "", instant_text(time))
            report = replace(report, since=since)
            self._cases.firing.append(case := Case(report, report, began, fired=time))
        case.judged, case.calm_checks = time, 0
        self._update(
            case,
            time,
            itemsets=pattern,
            kind=check.kind(pattern),
            repeat_users=name.repeat_users,
            expected=round(name.expected, 1),
            limits=name.limits.record(),
            horizon_seconds=_seconds(name.horizon),
            gap_seconds=round(gap / SECOND, 3),
            command=summary.command(pattern, name.limits),
        )
        return case

    def _relate(self, case: Case, members: Iterable[Itemsets]) -> None:
        """Add to an alert's related patterns: those made of its items first, then by length."""
        own = case.items
        others = list(dict.fromkeys([*case.report.related, *members]))
        others = [other for other in others if other != case.report.itemsets]
        apart = (items for other in others if own.isdisjoint(items := items_of(other)))
        case.companions = sorted(set(case.companions).union(*apart))[:MOST_RELATED]
        others.sort(key=lambda other: (not items_of(other) <= own, length_of(other)))
        case.report = replace(case.report, related=tuple(others[:MOST_RELATED]))

    def _update(self, case: Case, time: int, **fields: object) -> None:
        ignored = self._alerting.ignored
        related = tuple(p for p in case.report.related if items_of(p).isdisjoint(ignored))
        report = replace(case.report, related=related, **fields)
        case.report = replace(report, summary=summary.firing(report, time))

    def _resolve(self, case: Case, text: str, time: int, ended: int | None) -> Report:
        last, cases = replace(case.report, status="resolved", summary=text), self._cases
        recent = cases.ending_after(case.began - self._schedule.baseline)
        habit = any(other is not case and other.items == case.items for other in recent)
        case.ended = ended
        stark = case.peak.repeat_users >= _STARK * max(case.peak.expected, 1)
        is_tight = case.limits if last.kind == "loop" else case.limits.max_gap  # as a retry has
        case.one_off = bool(ended and is_tight and stark and not habit)
        case.unforgotten = [horizon.length for horizon in self._horizons if case.one_off]
        case.report = case.peak = replace(
            case.peak, status="resolved", resolved_at=instant_text(time)
        )
        cases.firing.remove(case)
        cases.past = [*cases.past, case][-MOST_PAST:]
        return last


def _seconds(length: int) -> float:
    return length / SECOND if length % SECOND else length // SECOND
