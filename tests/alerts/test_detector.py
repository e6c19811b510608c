import logging
import re
from dataclasses import replace
from datetime import datetime
from functools import cache

import msgspec
import pytest

from rnpstream.alerts.lifecycle import explain_command
from rnpstream.alerts.options import Alerting
from rnpstream.daemon.warm_up import warm_up_alerts
from rnpstream.engine.epoch import EpochInput
from rnpstream.model.events import Events
from rnpstream.model.limits import NO_LIMITS
from rnpstream.model.options import Retention
from rnpstream.util.times import DAY, HOUR, SECOND, duration, instant
from tests.support import oracle
from tests.support.alert_streams import ALERTING, RETENTION, Run, browsing, burst, looping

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


def test_an_alert_says_what_an_engineer_needs():
    fired = unbroken().alerts[0]
    assert (fired.kind, fired.since, fired.gap_seconds) == ("loop", "1970-01-02T20:00:00Z", 1)
    assert fired.summary == (
        "10 users repeated g → e → k in the 8h up to 1970-01-02T21:00:00Z, against fewer than 1 "
        "usually. It began at 1970-01-02T20:00:00Z, and its steps are about 1s apart. To list the "
        "users: rnpstream explain '[g][e][k]' --state DIR --max-skip 1"
    )
    assert fired.summary.endswith(fired.command)


def test_its_count_is_exact_under_its_own_limits_and_horizon():
    [fired] = Run().feed(browsing(0, 45) + burst("a b", 44)).alerts
    end = instant(datetime.fromisoformat(re.search(r"up to (\S+),", fired.summary)[1]))
    rows = browsing(0, 45) + burst("a b", 44)
    span = [row for row in rows if end - fired.horizon_seconds * SECOND <= row[1] < end]
    limits = {**fired.limits, "max_gap": duration(fired.limits["max_gap"])}
    assert (
        fired.repeat_users == oracle.counts(fired.itemsets, oracle.sequences_of(span), **limits)[2]
    )


def test_a_retry_of_the_commonest_items_is_named_in_minutes_under_a_window_of_two_days():
    run = Run(Alerting(baseline=6 * DAY), Retention(window=2 * DAY))
    run.feed(browsing(0, 210, 40) + burst("a b", 200), hours=24)
    assert run.story() == [("firing", "a b"), ("resolved", "a b")]
    [past] = run.detector.status().past
    assert (
        "1970-01-09T08:00" < past.fired_at < "1970-01-09T08:30" < past.resolved_at < "1970-01-09T12"
    )
    assert run.alerts[0].horizon_seconds == 1800


def without_epochs(run):
    return [msgspec.structs.replace(alert, epoch=0) for alert in run.alerts]


@pytest.mark.parametrize("most", [500, 2])
def test_restarts_after_every_epoch_change_nothing(most):
    runs = [Run(retention=replace(RETENTION, max_history=most)) for _ in range(2)]
    for restarting, run in enumerate(runs):
        run.feed(INCIDENT, restarting=restarting)
    assert runs[0].alerts == runs[1].alerts != []
    assert runs[0].detector.snapshot() == runs[1].detector.snapshot()


def test_the_size_of_epochs_changes_nothing():
    rows, run = sorted(INCIDENT, key=lambda row: row[1]), Run()
    for start in range(0, len(rows), 97):
        run.epoch(rows[start : start + 97])
    whole = Run().feed(INCIDENT, hours=100)
    assert without_epochs(run) == without_epochs(whole) == without_epochs(unbroken())


@pytest.mark.parametrize("steps", ["x", "x y", "a x b", "f gh i", "l i g e k"])
def test_other_shapes_are_named(steps):
    rows = browsing(0, 49) + looping(steps, 44, 49)
    assert Run().feed(rows, hours=8).story() == [("firing", steps)]


def test_a_slow_loop_is_found_among_whatever_else_its_users_do():
    rows = browsing(0, 50) + looping("m n o", 44, 47, gap=1500)
    rows += [
        (user, time + 200 * n * SECOND, [f"x{time}{n}"])
        for user, time, _ in rows[-270:]
        for n in range(1, 7)
    ]
    [fired] = Run().feed(rows, hours=8).alerts
    assert (fired.itemsets, fired.limits) == ((("m",), ("n",), ("o",)), {})


@pytest.mark.parametrize(("steps", "kind"), [("x", "new-item"), ("p", "item"), ("x y", "loop")])
def test_kinds(steps, kind):
    [fired] = Run().feed(browsing(0, 49) + looping(steps, 44, 49), hours=8).alerts
    assert fired.kind == kind


@pytest.mark.parametrize(("first", "second"), [("g e k", "m h"), ("x", "x a b"), ("g e k", "g n")])
def test_a_firing_alert_hides_no_later_loop(first, second):
    users = 440 if second == "m h" else 100  # the first loop's own users, or others
    rows = browsing(0, 52) + looping(first, 44, 52) + burst(second, 50, first_user=users)
    assert Run().feed(rows, hours=8).story()[:2] == [("firing", first), ("firing", second)]


def test_a_nightly_job_is_not_news_though_the_baseline_is_shorter_than_a_day():
    nights = [row for hour in range(3, 100, 24) for row in burst("g e k", hour)]
    short = Alerting(baseline=6 * HOUR), Retention(window=2 * HOUR)
    assert Run(*short).feed(browsing(0, 101, 40) + nights, hours=24).story() == []
    new = [row for row in nights if row[1] > 24 * HOUR]
    assert Run(*short).feed(browsing(0, 101, 40) + new, hours=24).story() == ONE_ALERT


def test_no_alert_names_an_ignored_item():
    run = Run(replace(ALERTING, ignored=("e", "unknown"))).feed(INCIDENT, hours=8)
    assert run.story() == [("firing", "g k"), ("resolved", "g k")]
    assert not any(("e",) in other for alert in run.alerts for other in alert.related)


def test_new_options_keep_a_firing_alert_unless_they_ignore_it():
    run = Run().feed([row for row in INCIDENT if row[1] < 46 * HOUR], hours=8)
    for hour, options in (46, {"min_users": 12}), (47, {"ignored": ("e",)}):
        assert run.story() == ONE_ALERT[:1]
        run.alerting, run.stored = replace(ALERTING, **options), list(run.detector.held())
        run.restart(run.detector.snapshot())
        run.feed([row for row in INCIDENT if row[1] // HOUR == hour])
    run.feed(browsing(48, 50))
    assert run.story()[:2] == ONE_ALERT
    assert run.alerts[1].summary.startswith("Ignored")


def test_erased_users_are_not_counted_and_the_state_names_no_user():
    run = Run().feed(browsing(0, 44) + looping("g e k", 44, 45)[:-9], hours=8)
    run.detector.load(EpochInput(Events.of([]), run.watermark, removed=["u440", "u441"]))
    assert "u440" not in {user for events in run.detector.held() for user in events.users}
    run.feed(looping("g e k", 45, 46) + browsing(46, 47))
    assert run.alerts[0].repeat_users == 17
    assert not re.search(r"\bu\d+\b", str({**run.detector.snapshot(), "peaks": ""}))


def test_an_alert_from_before_kinds_goes_on_and_resolves():
    run = Run().feed([row for row in INCIDENT if row[1] < 48 * HOUR], hours=8)
    state, fields = (
        run.detector.snapshot(),
        "id status pattern related repeat_users expected summary",
    )
    [case] = state["cases"]["firing"]
    report = {name: case["report"][name] for name in [*fields.split(), "fired_at"]}
    cases = {"pending": [], "firing": [{"report": report, "peak": report, "began": 36 * HOUR}]}
    run.restart({"since": state["since"], "checked": state["checked"], "cases": cases})
    [alert] = run.detector.firing()
    assert (alert.kind, alert.limits, alert.horizon_seconds, alert.since) == (
        "loop",
        {},
        28800,
        None,
    )
    assert run.feed([row for row in INCIDENT if row[1] >= 48 * HOUR], hours=8).story() == ONE_ALERT


def test_an_alert_that_readers_never_got_fires_after_a_takeover():
    run = Run().feed([row for row in INCIDENT if row[1] < 48 * HOUR], hours=8)
    run.alerts = []
    run.detector.restore([])
    assert run.detector.firing() == []
    assert run.feed([row for row in INCIDENT if row[1] >= 48 * HOUR], hours=8).story() == ONE_ALERT


def test_warming_up_takes_the_path_of_a_real_alert(caplog):
    caplog.set_level(logging.INFO)
    assert warm_up_alerts() > 0
    assert caplog.messages == []


def test_two_loops_at_once_are_two_alerts():
    rows = browsing(0, 49) + looping("g e k", 44, 49) + looping("m h", 44, 49, first_user=300)
    assert sorted(Run().feed(rows, hours=8).story()) == [("firing", "g e k"), ("firing", "m h")]


def test_a_surge_a_lull_and_a_bot_raise_nothing():
    bot = [("bot", 42 * HOUR + at * 30 * SECOND, ["gek"[at % 3]]) for at in range(3000)]
    rows = browsing(0, 44) + browsing(44, 52, 240) + browsing(52, 60, 15) + browsing(60, 72) + bot
    run = Run().feed(rows, hours=4)
    assert run.detector.status().tested > 10
    assert run.story() == []


def test_a_loop_that_was_always_there_is_not_news():
    rows = browsing(0, 50) + looping("g e k", 0, 50)
    assert Run().feed(rows, hours=8).story() == []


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
    run.restart(run.detector.snapshot())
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


def firings(rows):
    return [alert for alert in Run().feed(rows).alerts if alert.status == "firing"]


@pytest.mark.parametrize(("users", "count"), [(20, 1), (300, 2)])
def test_a_return_at_the_same_hour_is_a_job_only_if_it_is_about_as_large(users, count):
    assert len(firings(browsing(0, 74) + burst("g e", 44, 15) + burst("g e", 68, users))) == count


def test_a_retry_of_one_item_fires_again():
    assert len(firings(browsing(0, 84) + burst("k", 44, 30) + burst("k", 78, 40))) == 2


def test_one_early_user_does_not_set_the_start():
    [fired] = firings(
        browsing(0, 50) + burst("n o p", 41, 1, 99) + looping("n o p", 46, 48, gap=90)
    )
    assert fired.since == "1970-01-02T22:00:00Z"


def test_the_command_of_an_alert_without_limits_overrides_those_of_the_state():
    assert explain_command((("a",),), NO_LIMITS).endswith("--state DIR --min-gap 0s")


@pytest.mark.parametrize(("hour", "is_reported"), [(44, True), (49, False)])
def test_what_came_and_went_with_an_alert_is_not_raised_later(hour, is_reported):
    rows = browsing(0, 51) + burst("n o", 44) + burst("x y", hour, 9, 100)
    detector = Run().feed(rows).detector
    check = detector._check(51 * HOUR)
    [finding] = check.test((("x",), ("y",)), [NO_LIMITS], 8 * HOUR)
    assert (finding.repeat_users, detector._lifecycle._is_reported(finding, check)) == (
        9,
        is_reported,
    )
