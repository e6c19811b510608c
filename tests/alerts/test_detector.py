import logging
from dataclasses import replace
from functools import cache, partial

import msgspec
import pytest

from rnpstream.engine.shards import LocalShards
from rnpstream.model.options import Mining
from rnpstream.util.times import DAY, HOUR, SECOND
from tests.support import oracle
from tests.support.alert_streams import ALERTING, Run, browsing, looping

INCIDENT = browsing(0, 64) + looping("g e k", 44, 48)
ONE_ALERT = [("firing", "g e k"), ("resolved", "g e k")]


@cache
def unbroken():
    return Run().feed(INCIDENT)


def test_a_loop_of_ordinary_items_fires_once_and_resolves():
    run = unbroken()
    assert run.story() == ONE_ALERT
    fired, resolved = run.alerts
    assert fired.id == resolved.id
    assert (("g",), ("e",)) in fired.related
    [past] = run.detector.status().past
    assert 44 < 24 + int(past.fired_at[11:13]) <= 47


def test_its_count_is_exact():
    run = unbroken()
    end = (24 + int(run.detector.status().past[0].fired_at[11:13])) * HOUR
    window = oracle.sequences_of([row for row in INCIDENT if end - 8 * HOUR <= row[1] < end])
    assert run.alerts[0].repeat_users == oracle.counts(run.alerts[0].itemsets, window)[2]


def test_restarts_after_every_epoch_change_nothing():
    run = Run().feed(INCIDENT, restarting=True)
    assert msgspec.json.encode(run.alerts) == msgspec.json.encode(unbroken().alerts)
    assert run.detector.state() == unbroken().detector.state()


def test_shards_change_nothing():
    assert Run(shards=partial(LocalShards, count=3)).feed(INCIDENT).alerts == unbroken().alerts


def test_an_incident_inside_one_epoch_and_below_the_threshold_is_found():
    assert Run(mining=Mining(minsup=10**6)).feed(INCIDENT, hours=100).story() == ONE_ALERT


@pytest.mark.parametrize("steps", ["x", "x y", "a x b", "f gh i", "l i g e k"])
def test_other_shapes_are_named(steps):
    rows = browsing(0, 49) + looping(steps, 44, 49)
    assert Run(mining=Mining(top=60)).feed(rows, hours=8).story() == [("firing", steps)]


def test_two_loops_at_once_are_two_alerts():
    rows = browsing(0, 49) + looping("g e k", 44, 49) + looping("m h", 44, 49, first_user=300)
    assert sorted(Run().feed(rows, hours=8).story()) == [("firing", "g e k"), ("firing", "m h")]


def test_a_surge_a_lull_and_a_bot_raise_nothing():
    bot = [("bot", 42 * HOUR + at * 30 * SECOND, ["gek"[at % 3]]) for at in range(3000)]
    rows = browsing(0, 44) + browsing(44, 52, 240) + browsing(52, 60, 15) + browsing(60, 72) + bot
    run = Run().feed(rows, hours=4)
    assert run.detector.status().tested > 10
    assert run.story() == []


def test_a_loop_that_was_always_there_has_a_true_baseline_though_it_was_never_mined():
    rows = browsing(0, 50) + looping("g e k", 0, 50)
    assert Run(mining=Mining(minsup=10**6)).feed(rows, hours=8).story() == []


@pytest.mark.parametrize(
    "demand", [{"min_users": 100}, {"min_lift": 1e6}, {"significance": 1e-200}]
)
def test_each_demand_can_keep_it_quiet(demand):
    rows = [row for row in INCIDENT if row[1] < 50 * HOUR]
    assert Run(replace(ALERTING, **demand)).feed(rows, hours=50).story() == []


def test_a_lasting_loop_fires_until_it_fills_the_baseline():
    run = Run().feed(browsing(0, 66) + looping("g e k", 44, 66), hours=8)
    assert run.story() == ONE_ALERT[:1]
    run.feed(browsing(66, 90) + looping("g e k", 66, 90), hours=8)
    assert run.story() == ONE_ALERT
    assert "now counts as usual" in run.alerts[1].summary


def test_a_loop_that_comes_back_fires_again():
    rows = INCIDENT + browsing(64, 70) + looping("g e k", 66, 70)
    assert Run().feed(rows, hours=8).story() == ONE_ALERT + ONE_ALERT[:1]


def test_it_is_quiet_and_says_why_until_the_baseline_is_whole(caplog):
    caplog.set_level(logging.INFO)
    run = Run().feed(browsing(0, 38) + looping("g e k", 20, 24), hours=8)
    status = run.detector.status()
    assert (run.story(), status.quiet_until) == ([], "1970-01-02T16:00:00Z")
    assert caplog.messages == [status.quiet]
    assert "32h of events before the 8h window" in status.quiet

    assert run.feed(browsing(39, 41)).detector.status().quiet is None
    run.alerting = replace(ALERTING, baseline=2 * DAY)
    run.restart(run.detector.state())
    assert run.detector.status().quiet_until == "1970-01-03T08:00:00Z"


def test_a_leap_of_years_resolves_what_fires_and_raises_nothing():
    later = 20 * 365 * 24
    run = Run().feed(browsing(0, 48) + looping("g e k", 44, 48), hours=8)
    run.feed(browsing(later, later + 8) + looping("m h", later, later + 8), hours=8)
    assert run.story() == ONE_ALERT
    assert "has no events" in run.detector.status().quiet


def test_after_a_loss_of_state_a_published_alert_resolves_rather_than_fires_again():
    run = Run().feed([row for row in INCIDENT if row[1] < 48 * HOUR], hours=8)
    run.restart(None)
    run.detector.restore(run.alerts)
    assert run.feed([row for row in INCIDENT if row[1] >= 48 * HOUR], hours=8).story() == ONE_ALERT
