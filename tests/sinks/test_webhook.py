import logging
import time
from base64 import b64decode
from contextlib import closing
from dataclasses import replace
from email.utils import formatdate

import pytest

from rnpstream.alerts.options import Alerting
from rnpstream.sinks.http import Deliveries, RetryPolicy
from rnpstream.sinks.receivers import Receivers
from tests.support.ports import reserved_port
from tests.support.receivers import alert, web_server
from tests.support.waiting import wait_for

BRISK = RetryPolicy(attempts=3, first_pause=0.001, closing=60)


def posting(*urls, policy=BRISK, **restart):
    return closing(Receivers(Alerting(webhooks=urls), policy=policy, **restart))


def test_records_arrive_in_order_as_the_output_has_them():
    with web_server() as server, posting(server.url) as receivers:
        receivers.send([alert(), alert("a2")])
        receivers.send([alert(status="resolved", epoch=2)])
    assert server.bodies[0] == {
        "type": "alert",
        "epoch": 1,
        "id": "a1",
        "status": "firing",
        "pattern": [["pay"], ["error"]],
        "related": [[["error"]]],
        "repeat_users": 61,
        "expected": 3.2,
        "summary": "a1 is firing",
        "kind": "loop",
        "limits": {},
        "horizon_seconds": 0,
        "since": None,
        "gap_seconds": None,
        "command": "",
        "text": "[FIRING] a1 is firing",
    }
    assert [body["summary"] for body in server.bodies[1:]] == ["a2 is firing", "a1 is resolved"]
    assert server.requests[0].headers["Content-Type"] == "application/json"
    assert receivers.undelivered() == []


@pytest.mark.parametrize(
    ("statuses", "deliveries"),
    [
        ((503, 429), Deliveries(sent=2, failed=2)),
        ((500,) * 5, Deliveries(sent=2, failed=5)),
        ((404,), Deliveries(sent=1, failed=1, dropped=1)),
        ((302,), Deliveries(sent=1, failed=1, dropped=1)),
    ],
)
def test_only_passing_faults_are_retried_and_until_they_pass(statuses, deliveries):
    with web_server(*statuses) as server, posting(server.url) as receivers:
        receivers.send([alert(), alert("a2")])
        wait_for(lambda: not receivers.undelivered())
    assert receivers.deliveries() == {"webhook": deliveries}
    assert server.bodies[-1]["id"] == "a2"


def test_a_receiver_that_never_answers_times_out():
    policy = RetryPolicy(timeout=0.05, attempts=2, first_pause=0.001)
    with (
        reserved_port(listening=True) as port,
        posting(f"http://127.0.0.1:{port}", policy=policy) as receivers,
    ):
        receivers.send([alert()])
        wait_for(lambda: receivers.deliveries()["webhook"].failed > 2)
    assert receivers.undelivered() == [alert()]


@pytest.mark.parametrize("form", ["seconds", "date"])
def test_it_waits_as_long_as_retry_after_asks_up_to_a_bound(form):
    header = "7200" if form == "seconds" else formatdate(time.time() + 7200, usegmt=True)
    policy = replace(BRISK, longest_retry_after=0.2)
    with web_server(429, retry_after=header) as server, posting(server.url, policy=policy) as to:
        began = time.monotonic()
        to.send([alert()])
        wait_for(lambda: not to.undelivered())
        assert time.monotonic() - began >= 0.2
    assert len(server.bodies) == 2


def test_an_item_is_only_text_to_slack():
    with web_server(503, retry_after="soon") as server, posting(server.url) as receivers:
        receivers.send([alert(summary="<!channel> & co")])
        wait_for(lambda: not receivers.undelivered())
    assert server.bodies[1]["text"] == "[FIRING] &lt;!channel&gt; &amp; co"


def test_a_hung_receiver_holds_up_no_sender_no_other_receiver_and_no_shutdown():
    policy = RetryPolicy(timeout=3600, queue=3, closing=0.05)
    alerts = [alert(f"a{epoch}", epoch=epoch) for epoch in range(5)]
    with (
        reserved_port(listening=True) as port,
        web_server() as server,
        posting(f"http://127.0.0.1:{port}", server.url, policy=policy) as receivers,
    ):
        for sent, one in enumerate(alerts, 1):
            receivers.send([one])
            wait_for(lambda sent=sent: receivers.deliveries()["webhook"].sent == sent)
    assert receivers.undelivered() == alerts[2:]
    assert receivers.deliveries()["webhook"].dropped == 2


def test_what_is_owed_at_a_stop_is_posted_after_the_restart_and_nothing_else_is():
    with (
        reserved_port() as port,
        posting(f"http://127.0.0.1:{port}", policy=RetryPolicy(first_pause=3600)) as receivers,
    ):
        receivers.send([alert()])
        wait_for(lambda: receivers.deliveries()["webhook"].failed)
    with (
        web_server() as server,
        posting(server.url, firing=[alert("old")], undelivered=receivers.undelivered()),
    ):
        pass
    assert [body["id"] for body in server.bodies] == ["a1"]


def test_credentials_are_sent_but_never_logged(caplog):
    caplog.set_level(logging.DEBUG)
    with web_server(401) as server:
        url = server.url.replace("//", "//ann:secret%40one@") + "/secret two/é?key=secret3"
        with posting(url) as receivers:
            receivers.send([alert(), alert("a2")])
            wait_for(lambda: not receivers.undelivered())
    request = server.requests[0]
    assert b64decode(request.headers["Authorization"].removeprefix("Basic ")) == b"ann:secret@one"
    assert request.path == "/secret%20two/%C3%A9?key=secret3"
    assert f"Can't deliver alerts to {server.url}: status 401" in caplog.text
    assert "secret" not in caplog.text
