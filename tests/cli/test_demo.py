"""`rnpstream demo`, and through it the live view."""

import json
import re
import signal
from datetime import datetime, timedelta
from urllib.request import ProxyHandler, build_opener

import pytest

from rnpstream.demo import DAYS, INCIDENT_DAY, OFFER, OPENING, ShopSource, shop_events
from tests.support import oracle
from tests.support.command import records, rnpstream
from tests.support.terminal import terminal

AT_ONCE = ["--speed", 10**6]
LOOP = [["checkout"], ["payment-error"]]


@pytest.fixture(scope="module")
def demo():
    done = rnpstream("demo", *AT_ONCE)
    assert "simulated" in done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_one_alert_names_the_planted_loop_within_minutes_and_resolves(demo):
    alerts = [record for record in demo if record["type"] == "alert"]
    assert [(a["status"], a["pattern"]) for a in alerts] == [("firing", LOOP), ("resolved", LOOP)]
    fired = datetime.fromisoformat(re.search(r"up to (\S+),", alerts[0]["summary"])[1])
    delay = fired - (OPENING + timedelta(INCIDENT_DAY) + OFFER)
    assert timedelta(0) < delay <= timedelta(minutes=20)


def test_its_patterns_are_those_of_its_printed_events(demo):
    events = rnpstream("demo", "--events", *AT_ONCE).stdout
    options = "--window 2d --top 100 --max-length 3 --only closed --min-length 2"
    mined = records("mine", "-", *options.split(), stdin=events)
    assert demo[-1]["records"] == events.count("\n")
    assert oracle.fold(demo) == oracle.fold(record | {"type": "added"} for record in mined) != {}


def test_the_seed_decides_the_shop():
    events = list(shop_events(5, days=2))
    assert events == list(shop_events(5, days=2)) != list(shop_events(6, days=2))
    assert events == sorted(events)


def test_live_shows_the_alert_serves_the_dashboard_and_stops_on_ctrl_c():
    arguments = "demo", "--live", "--listen", "127.0.0.1:0", "--speed", 10
    with terminal(*arguments, rows=24, columns=80) as shown:
        url = shown.wait_for(r"http://127\.0\.0\.1:\d+(?=\D)")[0]  # a read may end within the port
        shown.wait_for(re.escape("[checkout][payment-error]\n"))
        shown.wait_for("ALERT")
        with build_opener(ProxyHandler({})).open(f"{url}/api/patterns") as answer:
            assert json.load(answer)["total"] > 0
        shown.process.send_signal(signal.SIGINT)
        shown.finish()
    assert shown.text.count("repeat users") == 1
    assert "skipped 0, rejected 0." in shown.text
    assert not shown.screen.cursor.hidden


class Stopwatch:
    """Stands in for the `time` module, so that pacing is tested without waiting."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def stopwatch(monkeypatch):
    watch = Stopwatch()
    monkeypatch.setattr("rnpstream.demo.monotonic", watch.monotonic)
    monkeypatch.setattr("rnpstream.demo.sleep", watch.sleep)
    return watch


def test_it_ends_in_under_twenty_seconds(stopwatch):
    feed = ShopSource(1)
    events = [event for taken in iter(lambda: feed.take(400, 0.25), None) for event in taken]
    assert events == list(shop_events(1, DAYS))
    assert 15 < stopwatch.now < 20


def test_a_stall_does_not_make_it_skip_ahead(stopwatch):
    feed = ShopSource(1)
    stopwatch.now += 60
    assert feed.take(10**6, 0.25)[-1].time < OPENING + timedelta(days=3)


def test_live_slows_to_an_hour_a_second(stopwatch):
    feed = ShopSource(1, live=True)
    start = feed.take(10**6, 30)[-1].time
    hours = (feed.take(10**6, 240)[-1].time - start) / timedelta(hours=1)
    assert hours == pytest.approx(240, abs=1)


def test_it_resumes_from_a_position(stopwatch):
    first, second = ShopSource(1), ShopSource(1)
    first.take(5000, 10)
    second.seek(first.position())
    assert second.take(5, 0.25) == first.take(5, 0.25) != []
