"""The routes that go beyond the published set: highlights, counts, statistics and the export."""

import csv
import io
import json
from threading import Event

import pytest

from rnpstream.alerts.status import Detection, Report
from rnpstream.model.events import Events
from rnpstream.model.pattern import Pattern, parse_pattern
from rnpstream.util.times import HOUR
from rnpstream.web.analysis import Analyst
from rnpstream.web.lookups import BURST_SECONDS, SHARE, Question, TimeShare
from tests.support.planted import USERS, planted_sequences
from tests.support.site import id_of

PLANT = "[kettle][filter][mug]"


@pytest.fixture
def shop(site):
    site.sequences = planted_sequences()
    site.publish({"[kettle][mug]": (60, 60, 0)})
    with site.turning(site.sequences):
        yield site


def count(site, pattern, **parameters):
    return site.await_all("/api/count", "timelines", "statistics", pattern=pattern, **parameters)


def test_highlights_come_from_all_users_and_name_none(shop):
    answer = shop.await_all("/api/highlights", "highlights")
    [found] = answer["highlights"]
    assert (found["id"], found["support"], found["kind"]) == (id_of(PLANT), 60, "sequence")
    assert answer["users_analysed"] == answer["all_users"] == USERS
    assert "customer" not in json.dumps(answer)


def test_a_large_window_is_analysed_in_part_but_counted_in_full(shop, monkeypatch):
    monkeypatch.setattr("rnpstream.web.analysis.COPIED_ITEMS", 200)
    answer = count(shop, PLANT)
    assert answer["support"] == 60
    assert 0 < answer["statistics"]["users_analysed"] < answer["statistics"]["all_users"] == USERS


@pytest.mark.parametrize(
    "typed",
    [
        PLANT,
        "kettle -> filter → mug",
        '[["kettle"],["filter"],["mug"]]',
        '{"pattern":[["kettle"],["filter"],["mug"]],"support":1}',
        "kettle -1 filter -1 mug -1 #SUP: 1",
    ],
)
def test_every_printed_form_is_counted(shop, typed):
    answer = count(shop, typed)
    assert (answer["id"], answer["support"], answer["users"]) == (id_of(PLANT), 60, 60)
    statistics = answer["statistics"]
    assert (statistics["confidence"], statistics["gaps"]) == (1, [[600] * 3, [7200] * 3])
    assert statistics["lift"] > 20


@pytest.mark.parametrize(
    ("parameters", "status", "why"),
    [
        ({}, 400, "give a pattern"),
        ({"pattern": "[a"}, 400, "can't read the pattern"),
        ({"pattern": '["\\ud800"]'}, 400, ""),
        ({"pattern": "[a]" * 101}, 400, "at most 100 items"),
        ({"pattern": "a" * 10_001}, 400, "at most 10,000 characters"),
        ({"patern": "[a]"}, 400, "unknown parameter"),
        ({"pattern": "[a]", "alert": "gone"}, 404, "no alert"),
    ],
)
def test_a_bad_count_is_refused_with_its_cause(site, parameters, status, why):
    answer = site.client.get("/api/count", params=parameters)
    assert answer.status_code == status
    assert why in answer.json()["error"]


def test_a_reload_keeps_the_history_and_changes_the_limits(shop):
    shop.publish({"[kettle][mug]": (60, 60, 0)})
    assert count(shop, PLANT)["support"] == 60
    shop.configure(max_gap=HOUR)
    assert shop.get("/api/status")["limits"] == {"max_gap": "1h"}
    answer = count(shop, PLANT)
    assert (answer["support"], answer["statistics"]["support"]) == (0, 0)
    assert len(shop.get(f"/api/patterns/{id_of('[kettle][mug]')}")["history"]) == 2


def test_an_alerts_pattern_is_counted_under_the_alerts_limits(shop):
    pattern = parse_pattern("[kettle][mug]")
    alert = Report("x", "firing", pattern, (), 9, 1, "", "", limits={"max_skip": 0})
    shop.snapshot.alerting(Detection(firing=(alert,)), dict)
    answer = count(shop, "[kettle][mug]", alert="x")
    assert (answer["limits"], answer["support"], answer["history"]) == ({"max_skip": 0}, 0, [])


def test_an_erased_user_is_gone_from_the_very_next_answer(site):
    sequences = planted_sequences()
    with site.turning(sequences):
        assert '"customer-0"' in json.dumps(count(site, PLANT))
    sequences.apply(Events.of([]), None, removed=["customer-0"])
    site.publish({}, erased=["customer-0"])
    with site.turning(sequences):
        answer = count(site, PLANT)
    assert answer["support"] == 59
    assert '"customer-0"' not in json.dumps(answer)


def test_tracked_patterns_have_counts_and_a_history_whatever_the_threshold(site):
    for support in 0, 1:
        site.publish({}, tracked=[Pattern(parse_pattern(PLANT), support, support, 0)])
    [tracked] = site.get("/api/tracked")["patterns"]
    assert (tracked["id"], tracked["support"], tracked["trend"]) == (id_of(PLANT), 1, [0, 1])


def test_a_standby_is_healthy_and_ready_once_it_has_caught_up(site):
    site.turn(standby=True, waiting_for="the input to be read")
    assert site.client.get("/healthz").status_code == 200
    assert site.client.get("/readyz").status_code == 503
    site.turn(standby=True)
    assert site.client.get("/readyz").text == "standing by\n"
    assert site.get("/api/status")["standby"] is True


def test_the_export_has_every_row_and_no_formula(site):
    hostile = "[\"x;=cmd|'/c calc'!A0\" é]"
    site.publish({hostile: (9999, 2, 1)} | {f"[{n}]": (n + 1, 1, 0) for n in range(4500)})
    answer = site.client.get("/api/patterns.csv")
    assert answer.headers["content-type"].startswith("text/csv")
    header, first, *rest = csv.reader(io.StringIO(answer.content.decode("utf-8-sig")))
    assert header == ["pattern", "support", "users", "repeat_users"]
    assert first == [hostile.replace(";=", ";'="), "9999", "2", "1"]
    assert [row[0] for row in rest] == [f"[{n}]" for n in reversed(range(4500))]
    assert site.client.get("/api/patterns.csv?limit=5").status_code == 400


def test_endless_requests_for_highlights_take_only_their_share_of_the_time(monkeypatch):
    now, runs, cost = 0, [], 3
    monkeypatch.setattr("rnpstream.web.analysis.time.thread_time", lambda: cost)
    monkeypatch.setattr("rnpstream.web.analysis._STOP_SECONDS", None)
    monkeypatch.setattr(Analyst, "_analyse", lambda *_: runs.append(now) or "found")
    analyst, sequences = Analyst(TimeShare(lambda: now)), planted_sequences()
    for now in range(3000):
        analyst.highlights.ask(Question(), epoch=now)
        analyst.answer(sequences, epoch=now)
        analyst.close()  # which waits for its thread
    assert 0.9 * SHARE < len(runs) * cost / (now + BURST_SECONDS) < 1.05 * SHARE


def test_the_daemons_thread_does_not_wait_for_highlights(monkeypatch):
    done = Event()
    monkeypatch.setattr(Analyst, "_analyse", lambda *_: done.wait(60))
    analyst = Analyst(TimeShare())
    asked = analyst.highlights.ask(Question(), epoch=1)
    analyst.answer(planted_sequences(), epoch=1)
    assert not asked.done()
    done.set()
    assert asked.result(60).value is True
