"""The warning before alerts and matches of old events are posted."""

import json
import time

import pytest

from rnpstream.util.times import SECOND
from tests.support.alert_streams import browsing, burst
from tests.support.command import rnpstream
from tests.support.receivers import web_server

WARNING = "Old events are about to be sent on as live"
TRACKING = "run", "-", "--minsup", 1, "--track", "[a]", "--match-at", 1
HOUR, DAY = 3600, 86_400


def aged(*ages):
    """An event of another user for each age in seconds."""
    now = int(time.time())
    events = ({"user": n, "time": now - age, "item": "a"} for n, age in enumerate(ages))
    return "".join(json.dumps(event) + "\n" for event in events)


@pytest.mark.parametrize(
    ("ages", "batch", "age"),
    [
        pytest.param([10 * DAY, 9 * DAY, 8 * DAY], 1, "10 days", id="a replay"),
        pytest.param([3 * HOUR, 0], 100, "3 hours", id="one epoch that ends now"),
        pytest.param([600, 300, 0], 1, None, id="a live stream"),
        pytest.param([0, 5 * DAY, 0], 1, None, id="a late event in a live stream"),
    ],
)
def test_matches_of_old_events_get_one_warning_and_are_sent(ages, batch, age):
    with web_server() as hook:
        log = rnpstream(
            *TRACKING, "--matches", hook.url, "--batch", batch, stdin=aged(*ages)
        ).stderr
    assert len(hook.bodies) == len(ages)
    assert log.count(WARNING) == bool(age)
    if age:
        assert f"{WARNING} matches: epoch 1 begins" in log
        assert f"over {age} ago" in log
        assert "add --dry-run" in log


def test_old_events_that_match_nothing_get_no_warning():
    events = aged(DAY).replace('"a"', '"b"') + aged(0)
    with web_server() as hook:
        done = rnpstream(*TRACKING, "--matches", hook.url, "--batch", 1, stdin=events)
    assert len(hook.bodies) == 1
    assert WARNING not in done.stderr


def test_matches_that_go_to_no_webhook_get_no_warning():
    done = rnpstream(*TRACKING, "--matches", "-", stdin=aged(DAY))
    assert '"match"' in done.stdout
    assert WARNING not in done.stderr


@pytest.mark.parametrize("receiver", ["--webhook", "--alertmanager", None])
def test_alerts_of_old_events_get_a_warning_if_they_have_a_receiver(receiver):
    rows = sorted(browsing(0, 46, visits=20) + burst("pay fail", 43), key=lambda row: row[1])
    events = "".join(
        json.dumps({"user": user, "time": 1_700_006_400 + at // SECOND, "item": item}) + "\n"
        for user, at, (item,) in rows
    )
    options = "--top", 5, "--max-length", 2, "--window", "8h", "--alerts", "--baseline", "32h"
    with web_server() as hook:
        more = [receiver, hook.url] if receiver else []
        log = rnpstream("run", "-", *options, "--batch", 500, *more, stdin=events).stderr
    assert "Alert firing" in log
    assert bool(hook.bodies) == bool(receiver)
    assert log.count(f"{WARNING} alerts") == log.split("Alert firing")[0].count(WARNING)
    assert log.count(WARNING) == bool(receiver)
