"""This module declares what counts as an alert, and where alerts go. Times are nanoseconds."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import Kind, option
from rnpstream.model.options import Retention
from rnpstream.util.times import LONGEST, duration_text
from rnpstream.util.urls import ReceiverUrl

DEFAULT_PERIODS = 7

CHECKS_PER_WINDOW = 8
MOST_ITEMS = 6  # in a pattern that the search looks for
MOST_PERIODS = 1000  # each check counts every baseline period


def _url(text: str) -> str:
    ReceiverUrl(text)
    return text


def _label(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or not value or not value.isprintable():
        raise UsageError(f"{text!r} is not a label such as team=checkout")
    if name == "id":
        raise UsageError("the label id is taken: it tells one alert from another")
    return name, value


URL = Kind("URL", _url)
LABEL = Kind("NAME=V", _label)


@dataclass(frozen=True, slots=True, kw_only=True)
class Alerting:
    """The options that say what counts as an alert, and where alerts go."""

    # Only the command line reads this. Elsewhere, None stands for no alerts.
    enabled: bool = option(
        kinds.SWITCH,
        "Alert when far more users repeat a pattern than before. Needs --window.",
        default=False,
        name="alerts",
    )
    baseline: int | None = option(
        kinds.DURATION,
        f"Compare the window with the D before it. Default: {DEFAULT_PERIODS} windows.",
    )
    min_users: int = option(
        kinds.COUNT,
        "At least N users must repeat the pattern. Default: {default}.",
        default=10,
        name="alert_min_users",
    )
    min_lift: float = option(
        kinds.NUMBER,
        "They must be X times as many as expected. Default: {default}.",
        default=2.0,
        name="alert_min_lift",
    )
    significance: float = option(
        kinds.NUMBER,
        "The probability of a false finding that one check may take, over all patterns. "
        "Default: {default}.",
        default=0.01,
        name="alert_significance",
        metavar="P",
    )
    alertmanagers: tuple[str, ...] = option(
        URL,
        "Send alerts to this Prometheus Alertmanager too.",
        name="alertmanager",
        repeatable=True,
    )
    labels: tuple[tuple[str, str], ...] = option(
        LABEL, "A label for Alertmanager to route by.", name="alert_label", repeatable=True
    )
    webhooks: tuple[str, ...] = option(
        URL, "POST each alert record here.", name="webhook", repeatable=True
    )

    def __post_init__(self) -> None:
        if not 1 < self.min_lift < math.inf:
            raise UsageError(f"--alert-min-lift must be a number above 1, not {self.min_lift:g}")
        if not 0 < self.significance < 1:
            raise UsageError(
                f"--alert-significance must lie between 0 and 1, not {self.significance:g}"
            )

    def schedule(self, retention: Retention) -> Schedule:
        window = retention.window
        if window is None:
            raise UsageError("--alerts needs a --window to compare with the time before it")
        periods = DEFAULT_PERIODS if self.baseline is None else self.baseline // window
        if not 1 <= periods <= MOST_PERIODS:
            raise UsageError(
                f"--baseline must be from 1 to {MOST_PERIODS} times the window "
                f"({duration_text(window)})"
            )
        if window * (periods + 2) > LONGEST:
            raise UsageError("--window and --baseline together must stay well under 100 years")
        return Schedule(window, periods, max(1, window // CHECKS_PER_WINDOW))

    def history(self, retention: Retention) -> Retention:
        """Return which events detection needs: those of the latest check, and all since."""
        schedule = self.schedule(retention)
        most = retention.max_history and retention.max_history * (schedule.periods + 1)
        return replace(
            retention,
            window=schedule.span + schedule.step,
            slide=schedule.step,
            max_history=most and min(most, 2**62 - 1),
        )


@dataclass(frozen=True, slots=True)
class Schedule:
    """When checks are made, and which spans each of them compares.

    A check falls on each multiple of `step`, and looks at the window that ends there. The baseline
    is the `periods` spans before that window, each as long as it.
    """

    window: int
    periods: int
    step: int

    @property
    def baseline(self) -> int:
        return self.window * self.periods

    @property
    def span(self) -> int:
        return self.baseline + self.window

    def spans(self, time: int) -> list[tuple[int, int]]:
        """Return the start and end of the window, and then of each period, newest first."""
        return [(end - self.window, end) for end in range(time, time - self.span, -self.window)]
