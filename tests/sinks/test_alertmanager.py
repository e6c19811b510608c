from contextlib import closing

import pytest

from rnpstream.alerts.options import Alerting
from rnpstream.sinks.http import RetryPolicy
from rnpstream.sinks.receivers import Receivers
from tests.support.receivers import active, alert, alertmanager, held_port, web_server
from tests.support.waiting import wait_for

BRISK = RetryPolicy(attempts=2, first_pause=0.001, resend=0.05, closing=60)


@pytest.fixture
def port():
    with held_port() as port:
        yield port


def sending(port, path="", labels=(("team", "é"),), **restart):
    alerting = Alerting(alertmanagers=(f"http://127.0.0.1:{port}{path}",), labels=labels)
    return closing(Receivers(alerting, policy=BRISK, **restart))


def notified(server):
    return [body["status"] for body in server.bodies]


def test_an_alert_pages_once_through_a_new_name_and_a_restart_and_then_resolves(tmp_path, port):
    renamed = alert(epoch=2, itemsets=(("pay",), ('"{{ x }}\n',)))
    with web_server() as pager, alertmanager(tmp_path, port, pager.url):
        with sending(port) as receivers:
            receivers.send([alert()])
            wait_for(lambda: notified(pager))
            [first] = active(port)
            wait_for(lambda: active(port)[0]["endsAt"] > first["endsAt"])
            receivers.send([renamed])
        [stopped] = active(port)

        with sending(port, "/api/v2/alerts", firing=[renamed]) as receivers:
            wait_for(lambda: active(port)[0]["endsAt"] > stopped["endsAt"])
            assert active(port)[0]["startsAt"] == first["startsAt"]
            receivers.send([alert(status="resolved", epoch=3)])
            wait_for(lambda: "resolved" in notified(pager))
            assert active(port) == []

    [ended] = pager.bodies[-1]["alerts"]
    assert ended["startsAt"][:19] == first["startsAt"][:19]
    assert ended["startsAt"] < ended["endsAt"]
    assert notified(pager) == ["firing", "resolved"]
    assert first["labels"] == {"alertname": "EmergingRepeatBehaviour", "id": "a1", "team": "é"}
    assert first["annotations"] == {
        "summary": "a1 is firing",
        "pattern": "[pay][error]",
        "related": "[error]",
        "repeat_users": "61",
        "expected": "3.2",
    }
    assert stopped["annotations"]["pattern"] == r'[pay]["\"{{ x }}\n"]'
    assert receivers.undelivered() == []


def test_an_alertmanager_that_starts_late_or_again_learns_what_fires(tmp_path, port):
    with web_server() as pager, sending(port) as receivers:
        receivers.send([alert(), alert("a2"), alert("a2", "resolved")])
        wait_for(lambda: receivers.deliveries()["alertmanager"].failed > 2)
        assert receivers.undelivered() == [alert("a2", "resolved")]
        with alertmanager(tmp_path, port, pager.url):
            wait_for(lambda: active(port) and not receivers.undelivered())
        with alertmanager(tmp_path, port, pager.url):
            assert [found["labels"]["id"] for found in wait_for(lambda: active(port))] == ["a1"]


def test_kind_is_a_label_unless_the_user_has_one_or_the_alert_fired_without():
    new = alert("new", kind="new-item", since="2025-03-01T00:00:00Z")

    def labels(**options):
        with web_server() as server, sending(server.server_port, **options) as receivers:
            receivers.send([new, alert("old")])
        return [posted["labels"].get("kind") for posted in server.bodies[-1]]

    assert labels() == ["new-item", None]
    assert labels(labels=(("kind", "mine"),)) == ["mine", "mine"]


def test_a_resolved_alert_keeps_its_start_however_often_it_is_sent():
    with web_server() as server, sending(server.server_port) as receivers:
        receivers.send([alert()])
        wait_for(lambda: server.bodies)
        receivers.send([alert(status="resolved")])
        sent = len(server.bodies)
        wait_for(lambda: len(server.bodies) > sent + 2)
    assert len({posted["startsAt"] for [posted] in server.bodies}) == 1


def test_an_alert_whose_kind_changes_ends_under_its_old_labels():
    since = "2025-03-01T00:00:00Z"
    with web_server() as server, sending(server.server_port) as receivers:
        receivers.send([alert(kind="new-item", since=since), alert(kind="loop", since=since)])
    old, new = server.bodies[-1]
    assert (old["labels"]["kind"], new["labels"]["kind"]) == ("new-item", "loop")
    assert old["endsAt"] <= new["startsAt"] < new["endsAt"]
    assert receivers.undelivered() == []
