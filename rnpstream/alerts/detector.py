"""This module keeps the baseline's events, and runs the checks that fall due in each epoch."""

from __future__ import annotations

import heapq
import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec

from rnpstream.alerts import summary
from rnpstream.alerts.check import Check
from rnpstream.alerts.lifecycle import Cases, Lifecycle
from rnpstream.alerts.options import MOST_ITEMS, Alerting
from rnpstream.alerts.search import search
from rnpstream.alerts.status import Detection, Report
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shards import OpenShards
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Itemsets
from rnpstream.model.records import Alert
from rnpstream.util.times import instant_text

if TYPE_CHECKING:
    from rnpstream.engine.coordinator import Engine

log = logging.getLogger(__name__)

MOST_RNPS = 2000
MOST_CHECKS = 256  # in one epoch
LEAST_PERIODS = 3  # with any events


class _State(msgspec.Struct):
    since: int | None = None  # all events from this time on are held
    checked: int | None = None  # the watermark at the last epoch
    epoch: int = 0
    tested: int = 0
    sparse: bool = False  # at the last check, too few periods had events
    cases: Cases = msgspec.field(default_factory=Cases)


class Detector:
    """Takes each epoch's events, and returns the alert records to publish.

    Its alerts depend only on its options, the events, the watermark, the engine's RNPs and `state`.
    A restart that gives it the same ones therefore gets the same alerts.
    """

    def __init__(
        self,
        alerting: Alerting,
        retention: Retention,
        state: dict[str, Any] | None = None,
        shards: OpenShards | None = None,
    ) -> None:
        self._alerting = alerting
        self._schedule = alerting.schedule(retention)
        self._history = alerting.history(retention)
        self._state = msgspec.convert(state or {}, _State)
        self._fresh = self._state.since is None
        self._lifecycle = Lifecycle(alerting, self._schedule, self._state.cases)
        self._logged: str | None = None
        self.sequences = Sequences(self._history, shards)

    def load(self, events: Events, watermark: int | None) -> None:
        """Take events back after a restart, with no checks."""
        self._take(events, self._history.window_start(watermark))
        if self._fresh:
            self._state.checked = watermark

    def held(self) -> Iterator[Events]:
        """Yield all the events, so that a detector with other options can `load` them."""
        return self.sequences.held()

    def erase(self, users: Sequence[str]) -> None:
        if users:
            self.sequences.apply(Events.of([]), None, users)

    def restore(self, published: Iterable[Alert]) -> None:
        """After a loss of state, take over what readers believe to be firing."""
        latest = {alert.id: alert for alert in published}
        firing = [alert for alert in latest.values() if alert.status == "firing"]
        self._lifecycle.restore(firing, self._state.checked or 0)

    def observe(
        self,
        events: Events,
        watermark: int | None,
        engine: Engine,
        epoch: int,
        erased: Sequence[str] = (),
    ) -> list[Alert]:
        """Take an epoch's events after the engine has, and return the epoch's alerts."""
        state = self._state
        if erased:
            self.sequences.apply(Events.of([]), None, erased)
        self._take(events, self._history.window_start(state.checked))
        state.epoch = epoch
        if watermark is None or state.since is None:
            return []
        self._fresh = False
        news = []
        if due := self._due(state.since if state.checked is None else state.checked, watermark):
            rnps = self._worth_testing(engine)
            longest = min(MOST_ITEMS, engine.mining.max_length or MOST_ITEMS)
            news = [report for time in due for report in self._check(time, rnps, longest)]
            self._expire(watermark)
        state.checked = watermark
        self._log_quiet()
        return [report.record(epoch) for report in news]

    def state(self) -> dict[str, Any]:
        return msgspec.to_builtins(self._state)  # type: ignore[no-any-return]

    def firing(self) -> list[Alert]:
        return [case.report.record(self._state.epoch) for case in self._state.cases.firing]

    def status(self) -> Detection:
        cases = self._state.cases
        firing, past = (tuple(c.report for c in some[::-1]) for some in (cases.firing, cases.past))
        return Detection(*self._quiet(), self._state.tested, firing, past)

    def close(self) -> None:
        self.sequences.close()

    def _take(self, events: Events, start: int | None) -> None:
        if not len(events) or events.times is None:
            return
        self.sequences.apply(events, start)
        if self._fresh:
            oldest, since = int(events.times.min()), self._state.since
            self._state.since = oldest if since is None else min(oldest, since)

    def _expire(self, watermark: int) -> None:
        start = self._history.window_start(watermark)
        assert start is not None
        assert self._state.since is not None
        self.sequences.apply(Events.of([]), start)
        self._state.since = max(self._state.since, start)

    def _due(self, previous: int, watermark: int) -> range:
        """Return the check times that the watermark has passed, or a sample after a long leap."""
        step = self._schedule.step
        steps = range(watermark // step * step, previous, -step)
        return steps[:: max(1, -(-len(steps) // MOST_CHECKS))][::-1]

    def _worth_testing(self, engine: Engine) -> list[Itemsets]:
        least = self._alerting.min_users
        ranked = ((-p.repeat_users, p.itemsets) for p in engine.rnps() if p.repeat_users >= least)
        return [itemsets for _, itemsets in heapq.nsmallest(MOST_RNPS, ranked)]

    def _check(self, time: int, rnps: list[Itemsets], longest: int) -> list[Report]:
        state, schedule = self._state, self._schedule
        state.tested, state.sparse = 0, False
        if time < self._ready_at():
            return self._lifecycle.suspend(time)
        spans = schedule.spans(time)
        users = [measured.users for measured in self.sequences.measure_each([], spans)]
        # An empty period is an outage or a closed shop, and no evidence of what users do.
        kept = [at for at, active in enumerate(users) if active or at == 0]
        if len(kept) - 1 < min(LEAST_PERIODS, schedule.periods):
            state.sparse = True
            return self._lifecycle.suspend(time)
        if users[0] < self._alerting.min_users and not state.cases.firing:
            return self._lifecycle.advance([], time)
        check = Check(
            self._alerting,
            self.sequences,
            [spans[at] for at in kept],
            [users[at] for at in kept],
            partial(state.cases.outbreaks, since=time - schedule.span),
        )
        check.test([*rnps, *state.cases.pending])
        search(check, longest)
        state.tested = len(check.findings)
        names = [case.report.itemsets for case in state.cases.firing]
        return self._lifecycle.advance(check.incidents(names), time)

    def _ready_at(self) -> int:
        """Return the time of the first check whose baseline is whole, but for part of a step."""
        assert self._state.since is not None
        step = self._schedule.step
        return (self._state.since + self._schedule.span) // step * step

    def _quiet(self) -> tuple[str | None, str | None]:
        """Return why nothing can fire now, and until when. Either may be None."""
        state, schedule = self._state, self._schedule
        if state.since is None or state.checked is None:
            return summary.too_early(schedule, None), None
        if state.checked < self._ready_at():
            until = instant_text(self._ready_at())
            return summary.too_early(schedule, until), until
        return summary.too_sparse(schedule) if state.sparse else None, None

    def _log_quiet(self) -> None:
        quiet, _ = self._quiet()
        if quiet != self._logged:
            log.info("%s", quiet or "There is enough baseline: alerts can fire from now on.")
        self._logged = quiet
