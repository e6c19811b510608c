"""False alerts, and how soon a planted loop is named, over simulated months of a shop."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rnpstream.alerts.detector import Detector
from rnpstream.alerts.options import Alerting
from rnpstream.engine.epoch import EpochInput, EpochOutput
from rnpstream.model.options import DEFAULT_MAX_HISTORY, Retention
from rnpstream.model.records import Alert
from rnpstream.util.times import DAY, HOUR, MINUTE
from tools.benchmarks.alerts_shop import DAYS, START, Clicks, loop, month
from tools.benchmarks.measuring import QUICK, header, row

RETENTION = Retention(window=2 * DAY, max_history=DEFAULT_MAX_HISTORY)
ALERTING = Alerting(baseline=14 * DAY)
# An epoch closes just after each check of the window falls due.
EPOCH_ENDS = range(START + 16 * DAY - 6 * HOUR + MINUTE, START + DAYS * DAY, 6 * HOUR)
LOOPERS = (80, 40, 20, 10)


@dataclass(frozen=True)
class Trial:
    """What came of one planted loop."""

    hours: float | None  # from its start to an alert that names exactly its steps, in order
    firings: int  # records, whatever they name
    resolved: bool


def replay(
    clicks: Clicks, since: int, state: dict[str, Any] | None = None
) -> Iterator[tuple[int, list[Alert], Detector]]:
    """Restart at the end of an epoch, and yield the later ones."""
    detector = Detector(ALERTING, RETENTION, state)
    detector.load(EpochInput(clicks.between(START, since), since))
    for epoch, end in enumerate(range(since + EPOCH_ENDS.step, EPOCH_ENDS.stop, EPOCH_ENDS.step)):
        events = clicks.between(end - EPOCH_ENDS.step, end)
        detector.step(EpochInput(events, end), output := EpochOutput(epoch))
        yield end, output.alerts, detector


def plant(seed: int, users: int, clicks: Clicks, states: dict[int, dict[str, Any]]) -> Trial:
    """The weeks before the loop are those of the month with nothing planted."""
    steps, begins, planted = loop(seed, users)
    since = max(end for end in states if end <= begins)
    hours, firings = None, 0
    for end, alerts, detector in replay(clicks + planted, since, states[since]):
        for alert in alerts:
            firings += alert.status == "firing"
            if hours is None and alert.itemsets == tuple((step,) for step in steps):
                hours = (end - begins) / HOUR
        # The smaller loops are followed only until they are named, to save time.
        over = end > begins + 3 * DAY and not detector.firing()
        if over or (hours is not None and users != LOOPERS[0]):
            break
    return Trial(hours, firings, not detector.firing())


def study(seed: int) -> tuple[int, dict[int, Trial]]:
    clicks, states, false_alerts = month(seed), {}, 0
    for end, alerts, detector in replay(clicks, EPOCH_ENDS.start):
        false_alerts += sum(alert.status == "firing" for alert in alerts)
        states[end] = detector.snapshot()
    return false_alerts, {users: plant(seed, users, clicks, states) for users in LOOPERS}


def simulated(seeds: range) -> None:
    false_alerts, trials = zip(*map(study, seeds), strict=True)
    of = f"of {len(seeds)}"

    header("Month", "Firing records, all seeds", "Most in one seed", "Resolved by the end")
    row("Nothing planted", sum(false_alerts), max(false_alerts), "")
    largest = [trial[LOOPERS[0]] for trial in trials]
    firings = [trial.firings for trial in largest]
    resolved = sum(trial.resolved and trial.firings > 0 for trial in largest)
    row(f"A loop of {LOOPERS[0]} users", sum(firings), max(firings), f"{resolved} {of}")

    header("Users in the loop", "Named within a day", "Named at all", "Median hours", "Most hours")
    for users in LOOPERS:
        hours = [trial[users].hours for trial in trials if trial[users].hours is not None]
        soon = sum(taken <= 24 for taken in hours)
        delays = [f"{pick(hours):.0f}" if hours else "" for pick in (statistics.median, max)]
        row(users, f"{soon} {of}", f"{len(hours)} {of}", *delays)


def main() -> None:
    simulated(range(1 if QUICK else 20))


if __name__ == "__main__":
    main()
