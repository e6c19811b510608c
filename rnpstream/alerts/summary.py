"""This module writes the sentences that describe an alert, or say why none can fire."""

from __future__ import annotations

from rnpstream.alerts.findings import Finding
from rnpstream.alerts.options import Schedule
from rnpstream.model.pattern import Itemsets, steps_text
from rnpstream.util.text import counted
from rnpstream.util.times import duration_text, instant_text


def firing(finding: Finding, schedule: Schedule, time: int) -> str:
    return (
        f"{_observed(finding, schedule, time)}, where the "
        f"{duration_text(schedule.baseline)} before would predict "
        f"{_about(finding.expected)}: look for what changed there."
    )


def died_down(finding: Finding, schedule: Schedule, time: int, peak: int) -> str:
    return (
        f"No longer unusual: {_observed(finding, schedule, time)}, "
        f"against {_about(finding.expected)} expected, after a peak of {peak:,}."
    )


def now_usual(finding: Finding, schedule: Schedule, time: int) -> str:
    return (
        f"Still going on, for so long that it now counts as usual: "
        f"{_observed(finding, schedule, time)}."
    )


def unjudged(itemsets: Itemsets) -> str:
    return f"There is no longer enough baseline to judge {steps_text(itemsets)}."


def too_early(schedule: Schedule, until: str | None) -> str:
    end = f", so they are quiet until event time {until}." if until else "."
    return (
        f"Not enough baseline yet: alerts need {duration_text(schedule.baseline)} of events "
        f"before the {duration_text(schedule.window)} window{end}"
    )


def too_sparse(schedule: Schedule) -> str:
    return (
        f"Not enough baseline: most of the {duration_text(schedule.baseline)} before the window "
        "has no events, so alerts are quiet until more of it does."
    )


def _observed(finding: Finding, schedule: Schedule, time: int) -> str:
    return (
        f"{counted(finding.repeat_users, 'user')} repeated {steps_text(finding.itemsets)} "
        f"in the {duration_text(schedule.window)} up to {instant_text(time)}"
    )


def _about(expected: float) -> str:
    return "fewer than 1" if expected < 1 else f"about {expected:,.0f}"
