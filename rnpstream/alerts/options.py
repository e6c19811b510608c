"""This module declares what counts as an alert, and where alerts go. Times are nanoseconds."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import Kind, option
from rnpstream.model.limits import Limits
from rnpstream.model.options import Retention
from rnpstream.util.secrets import SecretUrl
from rnpstream.util.times import DAY, HOUR, LONGEST, MINUTE, SECOND, duration_text

DEFAULT_PERIODS = 7

CHECKS_PER_WINDOW = 8
MOST_ITEMS = 6  # in a pattern that an alert names
MOST_PERIODS = 1000  # each test counts every baseline period


class Horizon(NamedTuple):
    """How far a check looks back, and how often it is made: on each multiple of `step`."""

    length: int
    step: int


# Each length divides a week, so that the baseline has spans at the same time of day and week.
_SHORT_HORIZONS = (
    Horizon(MINUTE, 15 * SECOND),
    Horizon(5 * MINUTE, MINUTE),
    Horizon(30 * MINUTE, 5 * MINUTE),
    Horizon(4 * HOUR, HOUR),
    Horizon(DAY, 6 * HOUR),
    Horizon(7 * DAY, DAY),
)


def _url(text: str) -> str:
    SecretUrl(text)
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
    ignored: tuple[str, ...] = option(
        kinds.ITEM, "No alert names this item.", name="alert_ignore", repeatable=True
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

    def beyond(self, peak: int, limits: Limits, short: bool, strict: bool = False) -> float:
        """Return the count that is news after this peak.

        The square root of a count varies about equally at any size, so the margin is on that scale.
        Real streams come in bursts, so it is wider over a `short` horizon, and where the caller is
        `strict`, as for an item that is part of no loop. But bursts seldom look like retries,
        which have steps at most a minute apart. Asking for fewer users or less lift narrows it.
        """
        retry = limits.max_gap is not None and limits.max_gap <= MINUTE
        margin = (1.3 if retry else 1.7 + 2.0 * strict) + 1.3 * short
        leniency = min(1.0, math.sqrt(self.min_users / 10), self.min_lift - 1)
        root = math.sqrt(max(peak, leniency**2)) + margin * leniency
        return max(root**2, (1 + leniency / 2) * peak)

    @property
    def least_remembered(self) -> int:
        """The lowest count that is kept as a peak."""
        return max(1, self.min_users * 2 // 5)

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
    """When checks are made, and how far back they look.

    The longest horizon is the window, which is checked on each multiple of `step`. The baseline is
    the `periods` spans before the window, each as long as it.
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

    @property
    def horizons(self) -> list[Horizon]:
        """Return the horizons, shortest first. However long the window, one is 30m or less."""
        least, most = min(30 * MINUTE, self.window // 20), self.window // 4
        short = [horizon for horizon in _SHORT_HORIZONS if least <= horizon.length <= most]
        return [*short, Horizon(self.window, self.step)]
