"""This module compares the patterns that one check suspects with the baseline, on exact counts.

In the statistics, each array has an entry for the span that is judged, and then one for each span
of the baseline, newest first.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, kl_div

from rnpstream.alerts.options import Alerting, Schedule
from rnpstream.alerts.sample import RepeatSample
from rnpstream.alerts.status import KnownAlerts, items_of
from rnpstream.engine.event_log import EventLog
from rnpstream.mining.compiled import kernel
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets
from rnpstream.model.records import AlertKind
from rnpstream.util.arrays import Bools, Ids, Ints
from rnpstream.util.times import DAY

LEAST_PERIODS = 3  # with any events

Floats = NDArray[np.float64]

_PRIOR = 0.5  # Jeffreys': a pattern that nobody repeated is rare, not impossible
_CYCLES = DAY, 7 * DAY


@dataclass(frozen=True, slots=True)
class Finding:
    """The immutable result of comparing one pattern with its baseline, on exact counts.

    Attributes:
        itemsets: The pattern.
        limits: The limits under which it was counted.
        horizon: The length of the span that was counted, and of each span of the baseline.
        repeat_users: Its number of repeat users in that span.
        expected: The number that the baseline, the time and the traffic predict.
        peak: The highest number in any span of the baseline.
        p_value: The probability of so many repeat users or more, if nothing has changed.
    """

    itemsets: Itemsets
    limits: Limits
    horizon: int
    repeat_users: int
    expected: float
    peak: int
    p_value: float


@dataclass(slots=True)
class Check:
    """The log as it was at one time, which it counts and compares with the baseline.

    It changes nothing in the log, and must not outlive a change to it.
    """

    alerting: Alerting
    schedule: Schedule
    log: EventLog
    alerts: KnownAlerts
    time: int
    _samples: dict[int, RepeatSample] = field(default_factory=dict)
    _traffic: dict[int, Traffic] = field(default_factory=dict)

    def has_baseline(self) -> bool:
        """Tell whether enough periods have events. An empty one is an outage or a closed shop."""
        ends = self.time - self.schedule.window * np.arange(1, self.schedule.periods + 2)
        filled = np.count_nonzero(np.diff(self.log.rows.times.searchsorted(ends)))
        return bool(filled >= min(LEAST_PERIODS, self.schedule.periods))

    def sample(self, horizon: int) -> RepeatSample:
        """Return all the sequences of the span that ends now."""
        if horizon not in self._samples:
            self._samples[horizon] = RepeatSample(self.log, self.time, horizon)
        return self._samples[horizon]

    def repeaters(self, pattern: Itemsets, limits: Limits, horizon: int) -> Collection[int]:
        sample = RepeatSample(self.log, self.time, horizon, 1, items_of(pattern), bool(limits))
        return sample.repeaters([pattern], limits)[0].keys()

    def test(
        self, pattern: Itemsets, views: Sequence[Limits], horizon: int, before: int | None = None
    ) -> list[Finding]:
        """Compare a pattern with the baseline under each view, or with its part before a time."""
        spans = self.schedule.span // horizon
        ends = self.time - horizon * np.arange(spans + 1)
        if horizon not in self._traffic:
            rows = self.log.rows
            bounds = rows.times.searchsorted(ends)
            self._traffic[horizon] = traffic_of(rows.users, bounds, self.log.users.span)
        traffic = self._traffic[horizon]
        usable = traffic.users > 0
        usable[0] = False
        if not usable.any():  # the baseline's only events are older than the last whole span
            return [Finding(pattern, limits, horizon, 0, 0.0, 0, 1.0) for limits in views]
        clear = usable & (ends[:-1] <= (before or self.time))
        for start, end in self.alerts.incident_times(pattern):
            clear &= (ends[:-1] <= start) | (end <= ends[1:])
        usable = clear if clear.any() else usable
        sample = RepeatSample(self.log, self.time, horizon, spans, items_of(pattern), any(views))
        findings = []
        for limits in views:
            counts = sample.counts(pattern, limits)
            # In a window, each round may come from another visit. With no limits, each step may.
            # That takes a pattern which users do by chance, and so is common in the baseline.
            common = counts[usable].mean() >= self.alerting.least_remembered
            rounds = 2 if common and horizon == self.schedule.window else 1
            power = rounds if limits else 2 * len(pattern)
            expected = predict(counts, traffic, usable, horizon, power)
            numbers = (
                expected,
                int(counts[usable].max()),
                p_value(counts, traffic, usable, expected),
            )
            findings.append(Finding(pattern, limits, horizon, int(counts[0]), *numbers))
        return findings

    def stands_out(self, finding: Finding, tested: int, strict: bool = False) -> bool:
        """Tell whether a finding is unusual, as one of so many, however few its users are."""
        alerting, short = self.alerting, finding.horizon < self.schedule.window
        beyond = alerting.beyond(finding.peak, finding.limits, short, strict)
        least = max(alerting.min_lift * finding.expected, beyond)
        # Bonferroni's bound, over every count above 0, every horizon, and its checks in a window.
        # Few of those counts are under a limit on gaps, so such a one is spared the last factor.
        horizons = dict(self.schedule.horizons)
        often = 1 if finding.limits.max_gap else self.schedule.window / horizons[finding.horizon]
        checks = often * len(horizons)
        critical = alerting.significance / (max(tested, 1) * checks)
        return finding.repeat_users >= least and finding.p_value <= critical

    def timing(self, finding: Finding) -> tuple[int, float]:
        """Return when the behaviour began, and the median gap between its steps."""
        sample = RepeatSample(self.log, self.time, finding.horizon, 1, items_of(finding.itemsets))
        starts, gaps = sample.timing(finding.itemsets, finding.limits)
        # The earliest may be users who would have repeated it anyway. So it began with the one
        # from whom on the rate of new users is least likely to be the usual one.
        starts, users = starts[: len(starts) // 2 + 1], len(starts)
        usual = max(finding.expected, 1) * np.maximum(self.time - starts, 1) / finding.horizon
        first = np.argmax(kl_div(users - np.arange(len(starts)), usual))
        return int(starts[first]), float(np.median(gaps))

    def kind(self, pattern: Itemsets) -> AlertKind:
        items = items_of(pattern)
        if len(items) > 1 and len(pattern) > 1:
            return "loop"
        old = self.log.between(self.time - self.schedule.span, self.long_ago).items
        known = all((old == self.log.items.find(item)).any() for item in items)
        return "item" if known or not len(old) else "new-item"

    @property
    def long_ago(self) -> int:
        """The end of the older half of the baseline."""
        return self.time - self.schedule.window * (1 + self.schedule.periods // 2)


class Traffic(NamedTuple):
    """How many users were active in each span, and how busy a typical one of them was."""

    users: Ints
    activity: Floats  # the geometric mean of their events, which a bot hardly moves


@kernel
def traffic_of(users: Ids, bounds: Ints, count: int) -> Traffic:
    """Measure the spans between falling bounds, in rows whose users are numbers below `count`."""
    events = np.zeros(count, np.int32)
    active, activity = np.zeros(len(bounds) - 1, np.int64), np.zeros(len(bounds) - 1)
    for span in range(len(active)):
        own, logs = users[bounds[span + 1] : bounds[span]], 0.0
        for user in own:
            events[user] += 1
        for user in own:
            if events[user]:
                active[span] += 1
                logs += np.log(events[user])
                events[user] = 0
        # Rounded, so that the order of a sum can't tip a decision.
        activity[span] = np.rint(np.exp(logs / max(active[span], 1)) * 1000) / 1000
    return Traffic(active, activity)


def predict(counts: Ints, traffic: Traffic, usable: Bools, length: int, power: int) -> float:
    """Return the count to expect, from the spans of the baseline that `usable` marks.

    It is the highest of the plain mean, the mean scaled up for traffic, and the means at this time
    of day and of the week. Nothing lowers it: few users may well be the ones who always repeat.
    A count is taken to grow with the users, and with this `power` of their activity.
    """
    spans = np.flatnonzero(usable)
    exposures = traffic.users * traffic.activity**power
    crowd = traffic.users[0] / traffic.users[spans].mean()
    lift = max(1.0, crowd, exposures[0] / exposures[spans].mean())
    expected = (counts[spans].sum() + _PRIOR) / len(spans) * lift
    for cycle in _CYCLES:
        alike = spans[(spans * length + length // 2) % cycle < length]
        if length < cycle and len(alike):
            expected = max(expected, counts[alike].mean())
    return float(min(expected, max(traffic.users[0], _PRIOR)))


def p_value(counts: Ints, traffic: Traffic, usable: Bools, expected: float) -> float:
    """Return the probability of the first count or more, if `expected` is its true mean.

    As in Farrington's outbreak detection, the model is quasi-Poisson: counts that vary between
    spans, beyond what their users explain, weigh less as evidence. The tail is the negative
    binomial's, since the baseline only estimates the rate.
    """
    if not counts[0]:
        return 1.0
    baseline, users = counts[usable], traffic.users[usable]
    fitted = users * (baseline.sum() / users.sum())
    pearson = ((baseline - fitted) ** 2 / (fitted + _PRIOR)).sum()
    dispersion = max(pearson / max(len(baseline) - 1, 1), 1)
    shape, mean = baseline.sum() / dispersion + _PRIOR, expected / dispersion
    return float(betainc(counts[0] / dispersion, shape, mean / (mean + shape)))
