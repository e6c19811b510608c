"""This module compiles the detector's kernels ahead of use."""

from __future__ import annotations

from rnpstream.alerts.detector import Detector
from rnpstream.alerts.options import Alerting
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.util.times import SECOND


def warm_up_alerts() -> int:
    """Raise one small alert, so that the first real one does not wait for the compiler.

    Returns the number of alert records that it made.
    """
    usual = [(str(time), time * SECOND // 8, ["a"]) for time in range(640)]
    loop = [
        (str(user), (72 + at) * SECOND, ["bc"[at % 2]]) for user in range(30) for at in range(4)
    ]
    detector = Detector(Alerting(), Retention(window=8 * SECOND), silent=True)
    return len(detector.observe(Events.of(usual + loop), 80 * SECOND, epoch=1))
