"""This module keeps the baseline's events, and runs the checks that fall due in each epoch."""

from __future__ import annotations

import heapq
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from rnpstream.alerts.check import Check
from rnpstream.alerts.incidents import Grouping
from rnpstream.alerts.lifecycle import Lifecycle
from rnpstream.alerts.options import MOST_ITEMS, Alerting
from rnpstream.alerts.screen import Counts, Peaks, Screener, choose_gaps
from rnpstream.alerts.status import Detection, KnownAlerts, Report
from rnpstream.engine.epoch import WATERMARK_BEFORE, EpochInput, EpochOutput
from rnpstream.engine.event_log import EventLog
from rnpstream.model.events import ANONYMOUS_ID, EXACT_TIME, LINK_WAITS, RESEND_KEY, Events
from rnpstream.model.options import Retention
from rnpstream.model.records import Alert
from rnpstream.model.texts import picked, replaced
from rnpstream.util.times import DAY, EARLIEST, duration_text, instant_text

log = logging.getLogger(__name__)

_HISTORY = "With that much history in files before the Kafka address, a first start needs no wait."
_LEAST_ERA = 35 * DAY  # so that a monthly job comes back before its peak has faded much


class _State(msgspec.Struct):
    since: int | None = None  # all events from this time on are held
    checked: int | None = None  # the watermark at the last epoch
    epoch: int = 0
    tested: int = 0
    sparse: bool = False  # at the last check, too few periods had events
    alerts: KnownAlerts = msgspec.field(default_factory=KnownAlerts, name="cases")
    gaps: list[int] = []  # the limits on a gap that are tried
    chosen: int | None = None  # when they were chosen
    options: str = ""  # those under which the peaks were counted
    peaks: str = ""


class Detector:
    """Takes each epoch's events, and makes the alert records to publish.

    Its alerts depend only on its options, the events, the watermark and `state`, which names no
    user. A restart that gives it the same ones therefore gets the same alerts. `max_length` bounds
    the items in a name. Unless it is `silent`, it logs why it can't fire.
    """

    def __init__(
        self,
        alerting: Alerting,
        retention: Retention,
        state: dict[str, Any] | None = None,
        max_length: int | None = None,
        silent: bool = False,
    ) -> None:
        self._alerting = alerting
        self._schedule = alerting.schedule(retention)
        self._horizons = self._schedule.horizons
        self._history = alerting.history(retention)
        self._longest = min(MOST_ITEMS, max_length or MOST_ITEMS)
        self._state = msgspec.convert(state or {}, _State)
        self._fresh = self._state.since is None
        self._log = EventLog(self._history)
        self._peaks = Peaks(self._state.peaks)
        self._screen = self._new_screen()
        self._lifecycle = Lifecycle(alerting, self._schedule, self._state.alerts)
        self._silent = silent
        self._logged: str | None = None

    def load(self, given: EpochInput) -> None:
        """Take events back after a restart, with no checks."""
        self._take(given)
        if self._fresh:
            self._state.checked = given.watermark

    def held(self) -> Iterator[Events]:
        """Yield all the events, so that a detector with other options can `load` them."""
        return self._log.held()

    def restore(self, published: Iterable[Alert]) -> None:
        """Leave firing just what readers believe to be. Any other may then fire again."""
        latest = {alert.id: alert for alert in published}
        firing = [alert for alert in latest.values() if alert.status == "firing"]
        for alert in self._lifecycle.restore(firing, self._state.checked or 0):
            for horizon in self._horizons:
                self._screen.forget(alert.items, horizon, alert.began)

    def step(self, given: EpochInput, output: EpochOutput) -> None:
        """Take an epoch's events, and add the epoch's alerts to its output."""
        self._state.epoch = output.number
        for piece in self._pieces(given):
            output.alerts += (report.record(output.number) for report in self._step(piece))
        if given.watermark is not None and self._state.since is not None:
            self._log_quiet()

    def snapshot(self) -> dict[str, Any]:
        self._state.peaks = self._peaks.saved()
        return msgspec.to_builtins(self._state)  # type: ignore[no-any-return]

    def firing(self) -> list[Alert]:
        return [alert.report.record(self._state.epoch) for alert in self._state.alerts.firing]

    def status(self) -> Detection:
        alerts = self._state.alerts
        firing, past = (
            tuple(a.report for a in some[::-1]) for some in (alerts.firing, alerts.past)
        )
        return Detection(*self._quiet(), self._state.tested, firing, past)

    def _pieces(self, given: EpochInput) -> Iterator[EpochInput]:
        """Cut an epoch so that no check counts an event or a link that was read after its time.

        The checks then see what they would if the events came one at a time. Events in order of
        time, with no links, are never cut.
        """
        events, before = given.events, given.events.numbers(WATERMARK_BEFORE)
        if before is None or events.times is None:
            return iter([given])
        reaches_back = events.times.copy()  # the oldest time at which each changes the log
        places = given.active_links.places
        reaches_back[places[places < len(events)]] = EARLIEST
        if not len(behind := np.flatnonzero(reaches_back < before)):
            return iter([given])
        # The time of the latest check when each was read. One cut for each such check is enough.
        passed = np.max([before[behind] // h.step * h.step for h in self._horizons], axis=0)
        checked = EARLIEST if self._state.checked is None else self._state.checked
        missed = (reaches_back[behind] < passed) & (passed > checked)
        cuts = set(behind[missed][np.unique(passed[missed], return_index=True)[1]].tolist())
        if self._fresh:  # the baseline begins with the events that first set the watermark
            cuts.update((1 + np.flatnonzero(before[1:] >= EARLIEST)[:1]).tolist())
        return given.cut(sorted(cuts))

    def _step(self, given: EpochInput) -> Iterator[Report]:
        """Take events, and then make the checks that the watermark has passed."""
        state, watermark = self._state, given.watermark
        self._take(given)
        if watermark is None or state.since is None:
            return
        self._fresh = False
        after = state.since if state.checked is None else state.checked
        if any(after // horizon.step < watermark // horizon.step for horizon in self._horizons):
            yield from self._advance(after, watermark)
            start = self._history.window_start(watermark)
            assert start is not None
            self._log.expire(start)
            state.since = max(state.since, start)
        state.checked = watermark

    def _take(self, given: EpochInput) -> None:
        self._log.remove(given.removed)  # what was counted from them names no one, and stays
        events = given.events
        if not len(events) or (times := events.times) is None:
            self._log.link(given.active_links)
            return
        if (waits := events.numbers(LINK_WAITS)) is not None and (
            ids := events.texts(ANONYMOUS_ID)
        ):
            at = np.flatnonzero(waits)
            events = replace(events, users=replaced(events.users, at, picked(ids, at)))
        self._log.add(events.without_extras([RESEND_KEY, EXACT_TIME, LINK_WAITS]))
        self._log.link(given.active_links)
        if self._fresh:
            oldest, since = int(times.min()), self._state.since
            self._state.since = oldest if since is None else min(oldest, since)

    def _advance(self, after: int, until: int) -> Iterator[Report]:
        """Make the checks after one time and up to another, a window at a time."""
        state, window, ready = self._state, self._schedule.window, self._ready_at()
        if after < ready - 1:
            yield from self._lifecycle.suspend(min(until, ready))
            after = ready - 1
        while after < until:
            times = self._log.rows.times
            at = times.searchsorted(after - window)
            if not state.alerts.firing:  # so a stretch with no events holds nothing to check
                after = max(after, int(times[at]) if at < len(times) else until)
            end = min(until, (after // window + 1) * window)
            if after < end:
                self._review(after)
                yield from self._run_checks(after, end)
            after = end
        if until >= ready:
            last = until // self._schedule.step * self._schedule.step
            state.sparse = not self._check(last).has_baseline()

    def _review(self, time: int) -> None:
        """Once in each baseline, choose the limits again and let old peaks fade.

        Whatever is counted for the first time gets its peaks from the events that are held.
        """
        state, schedule, alerting = self._state, self._schedule, self._alerting
        options = repr((schedule, alerting.min_users, alerting.ignored, self._longest))
        if state.chosen is not None and options == state.options:
            if time // schedule.baseline == state.chosen // schedule.baseline:
                return
            era = schedule.baseline * -(-_LEAST_ERA // schedule.baseline)
            if time // era > state.chosen // era:
                self._peaks.fade()
            time = time // schedule.baseline * schedule.baseline
        rows = self._log.between(time - schedule.span, time)
        # A limit that was once worth trying stays, since its peaks could not be had again.
        gaps = sorted({*state.gaps, *choose_gaps(rows, schedule.window)}, reverse=True)
        known = (gaps, options) == (state.gaps, state.options)
        state.gaps, state.options, state.chosen = gaps, options, time
        if not known:
            self._screen = self._new_screen()
            for horizon in self._horizons:
                # The latest span is left out, as it may hold an incident that is under way.
                first, last = time - schedule.span + horizon.length, time - horizon.length
                for counts in self._screen.counts(horizon, first, last):
                    self._screen.suspects(counts)

    def _run_checks(self, after: int, until: int) -> Iterator[Report]:
        """Make the checks in order of time, and at one time from the shortest horizon up."""
        counted = (self._screen.counts(horizon, after, until) for horizon in self._horizons)
        for counts in heapq.merge(*counted, key=lambda counts: counts.time):
            if self._state.alerts.firing:
                yield from self._follow(after, counts.time)
            after = counts.time
            yield from self._examine(counts)
        yield from self._follow(after, until)

    def _follow(self, after: int, until: int) -> Iterator[Report]:
        """Follow each firing alert at the checks of its own horizon."""
        while firing := self._state.alerts.firing:
            steps = [self._lifecycle.horizon_of(alert).step for alert in firing]
            after = min((after // step + 1) * step for step in steps)
            if after > until:
                return
            for alert, step in zip(list(firing), steps, strict=True):
                if after % step == 0:
                    yield from self._lifecycle.follow(alert, self._check(after))

    def _examine(self, counts: Counts) -> Iterator[Report]:
        time, horizon, long_ago = counts.time, counts.horizon, None
        for alert in self._state.alerts.past:
            if horizon.length in alert.unforgotten and (alert.ended or 0) <= time - horizon.length:
                alert.unforgotten.remove(horizon.length)
                self._screen.forget(alert.items, horizon, alert.began)
        if horizon == self._horizons[-1]:
            self._state.tested, long_ago = counts.tested, self._check(time).long_ago
        suspects = self._screen.suspects(counts, long_ago)
        if suspects and (check := self._check(time)).has_baseline():
            grouping = Grouping(check, horizon.length, counts.tested, self._longest)
            for incident in grouping.incidents(suspects):
                yield from self._lifecycle.take(incident, check)

    def _check(self, time: int) -> Check:
        return Check(self._alerting, self._schedule, self._log, self._state.alerts, time)

    def _new_screen(self) -> Screener:
        return Screener(self._alerting, self._log, self._peaks, self._state.gaps, self._longest)

    def _ready_at(self) -> int:
        """Return the time of the first check whose baseline is whole, but for part of a step."""
        assert self._state.since is not None
        step = self._schedule.step
        return (self._state.since + self._schedule.span) // step * step

    def _quiet(self) -> tuple[str | None, str | None]:
        """Return why nothing can fire now, and until when. Either may be None."""
        state, schedule = self._state, self._schedule
        baseline, window = duration_text(schedule.baseline), duration_text(schedule.window)
        early = (
            f"Not enough baseline yet: alerts need {baseline} of events before the {window} window"
        )
        if state.since is None or state.checked is None:
            span = duration_text(schedule.span)
            return f"{early}, so they begin about {span} after the first event. {_HISTORY}", None
        if state.checked < self._ready_at():
            until = instant_text(self._ready_at())
            return f"{early}, so they are quiet until event time {until}. {_HISTORY}", until
        sparse = (
            f"Not enough baseline: most of the {baseline} before the window has no events, "
            "so alerts are quiet until more of it does."
        )
        return sparse if state.sparse else None, None

    def _log_quiet(self) -> None:
        quiet, _ = self._quiet()
        if quiet != self._logged and not self._silent:
            log.info("%s", quiet or "There is enough baseline: alerts can fire from now on.")
        self._logged = quiet
