"""The alerts are the same however the events fall into epochs, in or out of order of time."""

from functools import cache

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rnpstream.alerts.detector import Detector
from rnpstream.engine.epoch import WATERMARK_AFTER, WATERMARK_BEFORE, EpochInput, EpochOutput
from rnpstream.model.events import Events
from rnpstream.util.times import EARLIEST, HOUR, MINUTE
from tests.support.alert_streams import ALERTING, RETENTION, browsing, burst, looping


def arriving(rows, delays):
    """The events in the order in which they come, each with the watermarks around it."""
    order = np.argsort(np.array([time for _, time, _ in rows]) + delays, kind="stable")
    events = Events.of([rows[at] for at in order])
    marks = np.maximum.accumulate([EARLIEST - 1, *events.times])
    return events.with_extras({WATERMARK_BEFORE: marks[:-1], WATERMARK_AFTER: marks[1:]})


def outcome(events, batch):
    """The alerts without their epochs, and the status at the end."""
    detector, alerts = Detector(ALERTING, RETENTION), []
    for start in range(0, len(events), batch):
        part = events.between(start, min(start + batch, len(events)))
        watermark = int(part.extras[WATERMARK_AFTER][-1])
        detector.step(EpochInput(part, watermark), output := EpochOutput(start + 1))
        alerts += (replace(alert, epoch=0) for alert in output.alerts)
    return alerts, detector.status()


@cache
def one_at_a_time(seed):
    rows = browsing(0, 62, 8, seed) + looping("g e k", 44, 47) + burst("x y", 50)
    random = np.random.default_rng(seed)
    delays = random.integers(150 * MINUTE, size=len(rows)) * (random.random(len(rows)) < 0.4)
    events = arriving(rows, delays)
    return events, outcome(events, 1)


@settings(max_examples=12, deadline=None)
@given(st.integers(0, 2), st.integers(20, 3000))
def test_any_batch_gives_the_alerts_of_one_event_at_a_time(seed, batch):
    events, expected = one_at_a_time(seed)
    assert {alert.status for alert in expected[0]} == {"firing", "resolved"}
    assert outcome(events, batch) == expected


def test_the_baseline_begins_with_the_first_event_that_is_read():
    rows = [("ann", hour * HOUR + MINUTE, ["a"]) for hour in (0, 3, 4)]
    events = arriving(rows, [3 * HOUR + MINUTE, 0, 0])
    for batch in 1, 3:
        assert outcome(events, batch)[1].quiet_until == "1970-01-02T19:00:00Z"
