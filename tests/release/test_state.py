"""What a release stored, on disk and in Kafka, is carried on by today's code."""

import json
import shutil

import pytest

from tests.support.broker import unique
from tests.support.releases import ALERTING, TODAY, events_with_loops


def parted(lines):
    """The alerts, and the other records."""
    records = [json.loads(line) for line in lines]
    return [r for r in records if r["type"] == "alert"], [
        r for r in records if r["type"] != "alert"
    ]


def test_a_state_with_a_firing_alert_opens_and_goes_on(release, tmp_path):
    def add(start, end):
        with open(tmp_path / "in.jsonl", "a") as file:
            print(*events_with_loops(start, end), sep="\n", file=file)

    def run(version, state):
        output = version.rnpstream("run", "in.jsonl", *ALERTING, "--state", state, cwd=tmp_path)
        return parted(output.splitlines())

    add(0, 49)
    [fired], _ = run(release, "state")
    assert fired["status"] == "firing"
    for line in ["patterns"], ["explain", "[g][e][k]"]:
        released = release.rnpstream(*line, "--state", "state", cwd=tmp_path)
        assert released
        assert TODAY.rnpstream(*line, "--state", "state", cwd=tmp_path) == released

    add(49, 62)
    shutil.copytree(tmp_path / "state", tmp_path / "copy")
    _, expected = run(release, "copy")
    alerts, others = run(TODAY, "state")
    assert expected
    assert others == expected
    assert [alert["status"] for alert in alerts if alert["id"] == fired["id"]][-1:] == ["resolved"]


@pytest.mark.parametrize("keeping_state", [True, False], ids=["with state", "from offsets alone"])
def test_a_consumer_group_goes_on(release, broker, tmp_path, keeping_state):
    def published(successor):
        topic, output, group = broker.topic(), unique("out"), unique("group")
        line = ["run", broker.url(topic), "--output", broker.url(output), "--group-id", group]
        line += ["--top", 20, "--window", "8h", "--batch", 500, "--interval", "1h", "--until-end"]
        line += ["--state", group] if keeping_state else []
        for version, hours in (release, (0, 12)), (successor, (12, 18)):
            broker.produce(topic, events_with_loops(*hours))
            version.rnpstream(*line, cwd=tmp_path)
        return [(record.key, record.value) for record in broker.read(output)]

    released = published(release)
    assert json.loads(released[-1][1])["records"] == len(events_with_loops(0, 18))
    assert published(TODAY) == released
