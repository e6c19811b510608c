"""This module writes the sentences that describe an alert, or say why none can fire."""

from __future__ import annotations

import shlex

from rnpstream.alerts.options import Schedule
from rnpstream.alerts.status import Report
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets, pattern_text, steps_text
from rnpstream.util.text import counted
from rnpstream.util.times import SECOND, duration_text, instant_text, rough_duration_text


def firing(report: Report, time: int) -> str:
    text = f"{_observed(report, time)}, against {_about(report.expected)} usually."
    if report.since and report.gap_seconds is not None:
        parts = "steps" if len(report.itemsets) > 1 else "repeats"
        gap = rough_duration_text(round(report.gap_seconds * SECOND))
        text += f" It began at {report.since}, and its {parts} are about {gap} apart."
    if report.kind == "new-item":
        text += " The item is new."
    return f"{text} To list the users: {report.command}"


def command(itemsets: Itemsets, limits: Limits) -> str:
    """Return the command that lists a pattern's users. Records never depend on a folder's name."""
    flags = limits or Limits(min_gap=0)  # with no flag, the daemon's own limits would apply
    return f"rnpstream explain {shlex.quote(pattern_text(itemsets))} --state DIR {flags}"


def died_down(report: Report, time: int, peak: int) -> str:
    return (
        f"No longer unusual: {_observed(report, time)}, "
        f"against {_about(report.expected)} expected, after a peak of {peak:,}."
    )


def now_usual(report: Report, time: int) -> str:
    return f"Still going on, for so long that it now counts as usual: {_observed(report, time)}."


def ignored() -> str:
    return "Ignored: --alert-ignore now has one of its items."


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


def _observed(report: Report, time: int) -> str:
    horizon = duration_text(round(report.horizon_seconds * SECOND))
    return (
        f"{counted(report.repeat_users, 'user')} repeated {steps_text(report.itemsets)} "
        f"in the {horizon} up to {instant_text(time)}"
    )


def _about(expected: float) -> str:
    return "fewer than 1" if expected < 1 else f"about {expected:,.0f}"
