from rnpstream.alerts.findings import Finding
from rnpstream.alerts.incidents import Incident
from rnpstream.alerts.lifecycle import Cases, Lifecycle
from rnpstream.alerts.options import Alerting
from rnpstream.model.options import Retention
from rnpstream.model.pattern import pattern_id
from rnpstream.util.times import DAY, HOUR

LOOP = (("pay",), ("card error", "retry"))
SCHEDULE = Alerting().schedule(Retention(window=8 * HOUR))  # a check every hour


def incident(users, pattern=LOOP):
    """Three users are expected, 12 are significant, and 7 are enough to go on firing."""
    finding = Finding(pattern, users, 3.0, 10.0 ** (5 - users), 1e-7)
    return Incident(finding, [finding] if finding.significant else [])


def lived(counts, cases=None):
    cases = Cases() if cases is None else cases
    lifecycle, news = Lifecycle(Alerting(), SCHEDULE, cases), {}
    for hour, users in enumerate(counts):
        found = incident(users)
        for report in lifecycle.advance(
            [found] if cases.firing or found.members else [], hour * HOUR
        ):
            news[hour] = report
    return news


def statuses(counts):
    return {hour: report.status for hour, report in lived(counts).items()}


def test_it_fires_at_the_second_check_in_a_row_and_resolves_at_the_third_calm_one():
    assert statuses([3, 20, 30, 40, 3, 3, 3, 3]) == {2: "firing", 6: "resolved"}


def test_blips_do_not_fire():
    assert statuses([20, 3, 20, 3, 20]) == {}


def test_neither_hovering_at_the_threshold_nor_short_lulls_make_it_flap():
    assert statuses([13, 13, 9, 9, 9, 9, 13, 0, 0, 13, 13, 0, 0, 9]) == {1: "firing"}


def test_summaries_say_who_did_what_and_when():
    cases = Cases()
    fired, resolved = lived([20, 30, 1200, 3, 3, 1], cases).values()
    assert fired.summary == (
        '30 users repeated pay → "card error" + retry in the 8h up to 1970-01-01T01:00:00Z, '
        "where the 56h before would predict about 3: look for what changed there."
    )
    assert resolved.summary.startswith("No longer unusual: 1 user repeated pay")
    assert resolved.summary.endswith("after a peak of 1,200.")
    [past] = [case.report for case in cases.past]
    assert (past.status, past.repeat_users) == ("resolved", 1200)
    assert (past.fired_at, past.resolved_at) == ("1970-01-01T01:00:00Z", "1970-01-01T05:00:00Z")


def test_a_fuller_name_is_published_under_the_first_id_but_only_while_the_incident_grows():
    cases, longer = Cases(), (*LOOP, ("home",))
    lived([20, 20], cases)
    ebbing, growing = incident(15), incident(30)
    ebbing.fuller_name = growing.fuller_name = incident(28, longer).name
    lifecycle = Lifecycle(Alerting(), SCHEDULE, cases)
    assert lifecycle.advance([ebbing], 2 * HOUR) == []
    [report] = lifecycle.advance([growing], 3 * HOUR)
    assert (report.id, report.status, report.itemsets) == (pattern_id(LOOP), "firing", longer)


def test_one_past_outbreak_is_kept_out_of_the_baseline_but_a_habit_is_not():
    once, twice = Cases(), Cases()
    lived([20, 20, 0, 0, 0], once)
    lived([20, 20, 0, 0, 0] * 2, twice)
    assert once.outbreaks((("pay",),), since=-DAY) == [(-8 * HOUR, -6 * HOUR)]
    assert once.outbreaks((("home",),), since=-DAY) == []
    assert once.outbreaks(LOOP, since=0) == []
    assert twice.outbreaks(LOOP, since=-DAY) == []
