"""This module turns incidents into alerts that fire once, do not flap, and resolve.

It takes much less to keep an alert firing than to raise it. And the longer an incident has lasted,
the longer the horizon over which it is followed, so that a night's lull does not end it.
"""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterable, Iterator

import msgspec
from msgspec.structs import replace

from rnpstream.alerts.check import Check, Finding
from rnpstream.alerts.incidents import Incident
from rnpstream.alerts.options import Alerting, Horizon, Schedule
from rnpstream.alerts.status import AlertState, KnownAlerts, Report, items_of, length_of
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets, pattern_id, pattern_text, steps_text
from rnpstream.model.records import Alert
from rnpstream.util.text import counted
from rnpstream.util.times import SECOND, duration_text, instant_text, rough_duration_text

CALM_CHECKS = 3  # for the window; a shorter horizon must be calm for twice its length
MOST_RELATED = 20
MOST_PAST = 100

_EXTREME = 10  # times its usual users, above which a loop is an incident even if it comes again
_LINGERING = 0.2  # the share of its users that a behaviour may still have once it is over
_OUTGROWN = 3  # horizons, after which an incident is followed over the next longer one


class Lifecycle:
    """Fires, renames and resolves alerts, by changing the `KnownAlerts` that it is given.

    No two firing alerts have the same id or the same pattern.
    """

    def __init__(self, alerting: Alerting, schedule: Schedule, alerts: KnownAlerts) -> None:
        self._alerting = alerting
        self._schedule = schedule
        self._horizons = schedule.horizons
        self._alerts = alerts
        for alert in (*alerts.firing, *alerts.past):
            self._complete(alert)

    def horizon_of(self, alert: AlertState) -> Horizon:
        return next((h for h in self._horizons if h.length >= alert.horizon), self._horizons[-1])

    def take(self, incident: Incident, check: Check) -> Iterator[Report]:
        """Take one of a check's incidents, and yield what to publish."""
        alert, name = incident.alert, incident.name
        if name and any(other.report.itemsets == name.itemsets for other in self._alerts.firing):
            name = None
        if name and not alert and self._is_reported(name, check):
            return
        if name:
            began, gap = check.timing(name)
            if not alert and self._alerts.on_schedule(name.itemsets, began, name.repeat_users):
                return
            alert = self._name(alert, name, check, began, gap)
        if alert:
            self._relate(alert, incident.members)
            if name:
                alert.peak = alert.report
                yield alert.report

    def _is_reported(self, name: Finding, check: Check) -> bool:
        """Tell whether an alert has these items, or the behaviour came and went with an alert."""
        if any(alert.items == items_of(name.itemsets) for alert in self._alerts.firing):
            return True
        recent = self._alerts.ending_after(check.time - name.horizon)
        ends = [alert.ended for alert in recent if alert.ended]
        if not ends or max(ends) >= check.time:
            return False
        since = check.repeaters(name.itemsets, name.limits, check.time - max(ends))
        return len(since) < _LINGERING * name.repeat_users

    def follow(self, alert: AlertState, check: Check) -> Iterator[Report]:
        """Count a firing alert's pattern at a check of its horizon, and resolve it if calm."""
        time, horizon, pattern = check.time, self.horizon_of(alert), alert.report.itemsets
        if not alert.items.isdisjoint(self._alerting.ignored):
            text = "Ignored: --alert-ignore now has one of its items."
            yield self._resolve(alert, text, time, None)
            return
        if not check.has_baseline():
            yield self._resolve(alert, _unjudged(pattern), time, time)
            return
        longer = self._horizons[self._horizons.index(horizon) + 1 :]
        if longer and not alert.calm_checks and time - alert.began > _OUTGROWN * horizon.length:
            horizon = longer[0]
        lasting = time - alert.began > self._schedule.baseline  # so no period is free of it
        if horizon.length != alert.horizon or (
            time - alert.judged >= horizon.length and not lasting
        ):
            [now] = check.test(pattern, [alert.limits], horizon.length)
            users, expected, alert.judged = now.repeat_users, round(now.expected, 1), time
        else:
            users = len(check.repeaters(pattern, alert.limits, horizon.length))
            expected = alert.report.expected
        seconds = _seconds(horizon.length)
        self._update(alert, time, repeat_users=users, expected=expected, horizon_seconds=seconds)
        if users > alert.peak.repeat_users:
            alert.peak = alert.report

        short = horizon != self._horizons[-1]
        least = max(
            self._alerting.min_users / (4 if short else 2),
            math.sqrt(self._alerting.min_lift) * expected,
            expected + 2 * math.sqrt(expected),
        )
        alert.calm_checks = 0 if users >= least else alert.calm_checks + 1
        if alert.calm_checks >= (2 * horizon.length // horizon.step if short else CALM_CHECKS):
            text = (
                f"No longer unusual: {_observed(alert.report, time)}, against {_about(expected)} "
                f"expected, after a peak of {alert.peak.repeat_users:,}."
            )
            yield self._resolve(alert, text, time, time - alert.calm_checks * horizon.step)
        elif not alert.calm_checks and lasting:
            observed = _observed(alert.report, time)
            text = f"Still going on, for so long that it now counts as usual: {observed}."
            yield self._resolve(alert, text, time, None)

    def suspend(self, time: int) -> Iterator[Report]:
        """Resolve every firing alert, because there is too little baseline."""
        for alert in list(self._alerts.firing):
            yield self._resolve(alert, _unjudged(alert.report.itemsets), time, time)

    def restore(self, published: Iterable[Alert], time: int) -> list[AlertState]:
        """Leave exactly these alerts firing, and return those that this drops."""
        known = {alert.report.id: alert for alert in self._alerts.firing}
        self._alerts.firing = []
        for record in published:
            alert = known.pop(record.id, None)
            if alert is None:
                fields = {**msgspec.to_builtins(record), "fired_at": instant_text(time)}
                report = msgspec.convert(fields, Report)
                self._complete(alert := AlertState(report, report, time - self._schedule.window))
            self._alerts.firing.append(alert)
        return list(known.values())

    def _complete(self, alert: AlertState) -> None:
        """Fill in what an alert lacks if it fired before there were kinds and horizons."""
        if not alert.report.horizon_seconds:
            pattern = alert.report.itemsets
            fields = {
                "kind": "loop" if len(pattern) > 1 and len(alert.items) > 1 else "item",
                "horizon_seconds": _seconds(self._schedule.window),
                "command": explain_command(pattern, alert.limits),
            }
            alert.report, alert.peak = (
                replace(alert.report, **fields),
                replace(alert.peak, **fields),
            )

    def _name(
        self, alert: AlertState | None, name: Finding, check: Check, began: int, gap: float
    ) -> AlertState:
        """Give an alert a name and its counts. Given none, it opens one."""
        time, pattern = check.time, name.itemsets
        if alert is None:
            id, since = pattern_id(pattern), instant_text(began // SECOND * SECOND)
            if any(other.report.id == id for other in self._alerts.firing):  # since renamed
                id = pattern_id((*pattern, (since,)))
            report = Report(id, "firing", pattern, (), 0, 0, "", instant_text(time))
            report = replace(report, since=since)
            self._alerts.firing.append(alert := AlertState(report, report, began, fired=time))
        alert.judged, alert.calm_checks = time, 0
        self._update(
            alert,
            time,
            itemsets=pattern,
            kind=check.kind(pattern),
            repeat_users=name.repeat_users,
            expected=round(name.expected, 1),
            limits=name.limits.record(),
            horizon_seconds=_seconds(name.horizon),
            gap_seconds=round(gap / SECOND, 3),
            command=explain_command(pattern, name.limits),
        )
        return alert

    def _relate(self, alert: AlertState, members: Iterable[Itemsets]) -> None:
        """Add to an alert's related patterns: those made of its items first, then by length."""
        own = alert.items
        others = list(dict.fromkeys([*alert.report.related, *members]))
        others = [other for other in others if other != alert.report.itemsets]
        apart = (items for other in others if own.isdisjoint(items := items_of(other)))
        alert.companions = sorted(set(alert.companions).union(*apart))[:MOST_RELATED]
        others.sort(key=lambda other: (not items_of(other) <= own, length_of(other)))
        alert.report = replace(alert.report, related=tuple(others[:MOST_RELATED]))

    def _update(self, alert: AlertState, time: int, **fields: object) -> None:
        ignored = self._alerting.ignored
        related = tuple(p for p in alert.report.related if items_of(p).isdisjoint(ignored))
        report = replace(alert.report, related=related, **fields)
        alert.report = replace(report, summary=_summary(report, time))

    def _resolve(self, alert: AlertState, text: str, time: int, ended: int | None) -> Report:
        last, alerts = replace(alert.report, status="resolved", summary=text), self._alerts
        recent = alerts.ending_after(alert.began - self._schedule.baseline)
        habit = any(other is not alert and other.items == alert.items for other in recent)
        alert.ended = ended
        extreme = alert.peak.repeat_users >= _EXTREME * max(alert.peak.expected, 1)
        is_tight = alert.limits if last.kind == "loop" else alert.limits.max_gap  # as a retry has
        alert.one_off = bool(ended and is_tight and extreme and not habit)
        alert.unforgotten = [horizon.length for horizon in self._horizons if alert.one_off]
        alert.report = alert.peak = replace(
            alert.peak, status="resolved", resolved_at=instant_text(time)
        )
        alerts.firing.remove(alert)
        alerts.past = [*alerts.past, alert][-MOST_PAST:]
        return last


def _seconds(length: int) -> float:
    return length / SECOND if length % SECOND else length // SECOND


def _summary(report: Report, time: int) -> str:
    text = f"{_observed(report, time)}, against {_about(report.expected)} usually."
    if report.since and report.gap_seconds is not None:
        parts = "steps" if len(report.itemsets) > 1 else "repeats"
        gap = rough_duration_text(round(report.gap_seconds * SECOND))
        text += f" It began at {report.since}, and its {parts} are about {gap} apart."
    if report.kind == "new-item":
        text += " The item is new."
    return f"{text} To list the users: {report.command}"


def explain_command(itemsets: Itemsets, limits: Limits) -> str:
    """Return the command that lists a pattern's users. Records never depend on a folder's name."""
    flags = limits or Limits(min_gap=0)  # with no flag, the daemon's own limits would apply
    return f"rnpstream explain {shlex.quote(pattern_text(itemsets))} --state DIR {flags}"


def _unjudged(itemsets: Itemsets) -> str:
    return f"There is no longer enough baseline to judge {steps_text(itemsets)}."


def _observed(report: Report, time: int) -> str:
    horizon = duration_text(round(report.horizon_seconds * SECOND))
    return (
        f"{counted(report.repeat_users, 'user')} repeated {steps_text(report.itemsets)} "
        f"in the {horizon} up to {instant_text(time)}"
    )


def _about(expected: float) -> str:
    return "fewer than 1" if expected < 1 else f"about {expected:,.0f}"
