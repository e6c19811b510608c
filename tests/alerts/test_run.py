"""Alerts through the command, to real receivers."""

import json
from unittest.mock import ANY

from rnpstream.util.times import HOUR, instant_text
from tests.support.alert_streams import browsing, looping
from tests.support.command import rnpstream
from tests.support.ports import free_port, reserved_port
from tests.support.receivers import active, alertmanager, web_server
from tests.support.waiting import wait_for

ROWS = sorted(browsing(0, 64) + looping("g e k", 44, 48), key=lambda row: row[1])


def alerts_of(folder, start, end, *options):
    """Add these hours to the input, and run on from the state."""
    with open(folder / "events.jsonl", "a") as events:
        for user, time, items in ROWS:
            if start * HOUR <= time < end * HOUR:
                print(
                    json.dumps({"user": user, "time": instant_text(time), "items": items}),
                    file=events,
                )
    detection = ["--top", 50, "--window", "8h", "--alerts", "--baseline", "32h"]
    done = rnpstream("run", "events.jsonl", "--state", "state", *detection, *options, cwd=folder)
    records = map(json.loads, done.stdout.splitlines())
    return [record for record in records if record["type"] == "alert"], done.stderr


def test_an_alert_from_1970_reaches_every_receiver_and_resolves_after_a_restart(tmp_path):
    port = free_port()
    with (
        web_server() as pager,
        alertmanager(tmp_path, port, pager.url),
        web_server() as webhook,
        reserved_port() as dead,
    ):
        receivers = ["--alertmanager", f"http://127.0.0.1:{port}", "--webhook", webhook.url]
        receivers += ["--alertmanager", f"http://ann:secret@127.0.0.1:{dead}"]
        [fired], log = alerts_of(tmp_path, 0, 49, *receivers)
        [shown] = active(port)
        wait_for(lambda: pager.bodies)
        [resolved], _ = alerts_of(tmp_path, 49, 64, *receivers)
        wait_for(lambda: pager.bodies[-1]["status"] == "resolved")

    assert (fired["status"], fired["pattern"]) == ("firing", [["g"], ["e"], ["k"]])
    assert (resolved["status"], resolved["id"]) == ("resolved", fired["id"])
    assert (shown["labels"]["id"], shown["annotations"]["summary"]) == (
        fired["id"],
        fired["summary"],
    )
    assert webhook.bodies == [{**record, "text": ANY} for record in (fired, resolved)]
    assert [body["status"] for body in pager.bodies] == ["firing", "resolved"]
    assert f"127.0.0.1:{dead}" in log
    assert "secret" not in log
