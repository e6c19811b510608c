import socket

import pytest

from rnpstream.alerts.status import Detection, Report
from rnpstream.model.pattern import Pattern, parse_pattern, pattern_text
from rnpstream.model.records import Epoch
from tests.support.site import id_of, open_site

SHOP = {
    "[view]": (90, 30, 20),
    "[view][cart]": (40, 35, 4),
    "[Tea milk][Tea]": (20, 8, 7),
    '["whole milk"]': (20, 19, 1),
}


@pytest.fixture(scope="module")
def shop():
    with open_site() as site:
        site.publish(SHOP)
        yield site


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("rnpstream.web.api.WAIT_SECONDS", 0.01)


def listed(site, **parameters):
    answer = site.get("/api/patterns", **parameters)
    return answer["total"], [pattern_text(one["pattern"]) for one in answer["patterns"]]


def test_patterns_come_highest_support_first(shop):
    assert shop.get("/api/patterns", limit=1, offset=1) == {
        "epoch": 1,
        "total": 4,
        "patterns": [
            {
                "id": id_of("[view][cart]"),
                "pattern": [["view"], ["cart"]],
                "support": 40,
                "users": 35,
                "repeat_users": 4,
            }
        ],
    }


@pytest.mark.parametrize(
    ("parameters", "total", "patterns"),
    [
        ({"item": "milk"}, 1, ["[Tea milk][Tea]"]),
        ({"item": ["view", "cart"]}, 1, ["[view][cart]"]),
        ({"q": "MILK"}, 2, ['["whole milk"]', "[Tea milk][Tea]"]),
        ({"q": "mil tea"}, 1, ["[Tea milk][Tea]"]),
        ({"min_length": 3}, 1, ["[Tea milk][Tea]"]),
        ({"sort": "repeat_users", "limit": 2}, 4, ["[view]", "[Tea milk][Tea]"]),
        ({"sort": "users", "order": "asc", "limit": 1}, 4, ["[Tea milk][Tea]"]),
        ({"offset": 2**61}, 4, []),
        ({"item": "", "min_length": "", "limit": "1", "offset": ""}, 4, ["[view]"]),
    ],
)
def test_filters_and_orders(shop, parameters, total, patterns):
    assert listed(shop, **parameters) == (total, patterns)


@pytest.mark.parametrize(
    ("query", "error"),
    [
        ("limit=1001", "limit must be a whole number from 0 to 1000, not '1001'"),
        ("limit=1.5", "limit must be"),
        ("offset=-1", "offset must be a whole number, not '-1'"),
        ("offset=" + "9" * 5000, "offset must be"),
        ("min_length=two", "min_length must be"),
        ("sort=id", "sort must be support, users, repeat_users or length"),
        ("q=" + "x" * 201, "q must be at most 200 characters"),
        ("items=a", "unknown parameter 'items'"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_query_names_its_fault(shop, query, error):
    answer = shop.client.get(f"/api/patterns?{query}")
    assert answer.status_code == 400
    assert error in answer.json()["error"]


def test_status_is_the_last_epoch_record_with_the_lag(site):
    assert site.get("/api/status").items() >= {"epoch": 0, "minsup": None, "lag": None}.items()
    site.publish(SHOP, guarded=True)
    site.turn(lag={"orders[0]": 5, "orders[1]": 7})
    expected = {"type": "epoch", "epoch": 1, "records": 100, "skipped": 10, "rejected": 1}
    expected |= {"minsup": 2, "patterns": 4, "guarded": True, "lag": 12, "users": 50}
    expected |= {"time": "2024-03-18T01:00:00Z", "window_start": "2024-03-16T01:00:00Z"}
    assert site.get("/api/status").items() >= expected.items()


def test_readiness_follows_the_daemon_and_health_does_not(site):
    assert site.client.get("/readyz").status_code == 503
    site.turn()
    assert site.client.get("/readyz").status_code == 200
    site.turn(waiting_for="Kafka")
    answer = site.client.get("/readyz")
    assert (answer.status_code, answer.text) == (503, "waiting for Kafka\n")
    assert site.client.get("/healthz").status_code == 200


def test_a_restart_serves_what_was_published_before_it(site):
    site.publish(SHOP)
    assert listed(site, min_length=2)[0] == 2
    record = Epoch(1, 500, 0, 0, 2, 1, None, None)
    site.snapshot.restored([Pattern((("a",), ("b",)), 3, 2, 1)], record, [])
    assert listed(site) == listed(site, min_length=2) == (1, ["[a][b]"])
    assert site.get("/api/status")["records"] == 500


def test_history_has_a_hole_where_the_pattern_was_not_reported(site):
    for patterns in [{"[a]": (5, 4, 1)}, {}, {"[a]": (7, 5, 2)}]:
        site.publish(patterns)
    assert site.get("/api/patterns", trend="true")["patterns"][0]["trend"] == [5, None, 7]
    detail = site.get(f"/api/patterns/{id_of('[a]')}")
    assert [list(point.values()) for point in detail["history"]] == [
        [1, "2024-03-18T01:00:00Z", 5, 4, 1],
        [2, "2024-03-18T02:00:00Z", None, None, None],
        [3, "2024-03-18T03:00:00Z", 7, 5, 2],
    ]
    assert detail["timelines"] is None  # no daemon took the request
    site.publish({})
    assert site.client.get(f"/api/patterns/{id_of('[a]')}").status_code == 404


def test_alerts_say_why_they_are_quiet_and_link_to_their_pattern(site):
    assert site.get("/api/alerts")["enabled"] is False
    site.snapshot.alerting(Detection(quiet="Not enough baseline."), dict)
    assert site.get("/api/alerts")["quiet"] == "Not enough baseline."
    loop = parse_pattern("[pay][fail]")
    report = Report("first", "firing", loop, (), 61, 3.2, "A loop.", "2024-03-18T01:00:00Z")
    site.snapshot.alerting(Detection(firing=(report,)), dict)
    [alert] = site.get("/api/alerts")["firing"]
    assert (alert["repeat_users"], alert["expected"]) == (61, 3.2)
    detail = site.get(f"/api/patterns/{alert['pattern_id']}")
    assert (detail["pattern"], detail["support"]) == ([["pay"], ["fail"]], None)


def test_a_client_that_reads_nothing_holds_up_neither_epochs_nor_other_clients(site):
    large = {f"[{'x' * 10_000}{number}]": (9, 1, 1) for number in range(1000)}
    site.publish(large)
    with socket.create_connection(("127.0.0.1", site.client.base_url.port)) as slow:
        slow.sendall(b"GET /api/patterns?limit=1000 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert slow.recv(12) == b"HTTP/1.1 200"  # the other 10 MB fit in no socket buffer
        site.publish(SHOP)
        assert listed(site)[0] == 4
