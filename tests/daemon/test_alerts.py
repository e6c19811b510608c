"""Alerts are part of the epoch: a crash neither loses one nor fires it again."""

import json
import shutil
from dataclasses import replace
from unittest.mock import ANY

import pytest

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.parts import Step
from tests.support.alert_streams import ALERTING, MINING, RETENTION, browsing, looping
from tests.support.daemon import START, CrashError, crash_at, read, run, running, write
from tests.support.kafka_pipeline import Pipeline
from tests.support.receivers import web_server

CONFIG = DaemonConfig(mining=MINING, retention=RETENTION, batch=1500, alerting=ALERTING)
ROWS = sorted(browsing(0, 64) + looping("g e k", 44, 48), key=lambda row: row[1])
EVENTS = [{"user": u, "time": START * 10**9 + t, "items": items} for u, t, items in ROWS]


def alerts(records):
    return [record for record in records if record["type"] == "alert"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run(write(folder / "in", EVENTS), CONFIG, folder / "out")
    assert [alert["status"] for alert in alerts(read(folder / "out"))] == ["firing", "resolved"]
    return folder


@pytest.mark.parametrize("step", [Step.ENCODE, Step.SAVE])
def test_crashes_as_an_alert_fires_and_resolves_change_nothing(unbroken, tmp_path, step):
    expected, out, state = alerts(read(unbroken / "out")), tmp_path / "out", tmp_path / "state"
    with web_server() as webhook:
        config = replace(CONFIG, alerting=replace(ALERTING, webhooks=(webhook.url,)))
        for alert in expected:
            with pytest.raises(CrashError):
                run(
                    unbroken / "in", config, out, state=state, passed=crash_at(step, alert["epoch"])
                )
        run(unbroken / "in", config, out, state=state)
        posted = list(webhook.bodies)
        run(unbroken / "in", config, out, state=state)
        assert webhook.bodies == posted
    assert out.read_bytes() == (unbroken / "out").read_bytes()
    assert all({**alert, "text": ANY} in posted for alert in expected)


def test_a_reload_that_turns_alerts_off_resolves_those_that_fire(unbroken, tmp_path):
    count, reloads = alerts(read(unbroken / "out"))[0]["epoch"] * CONFIG.batch, []
    source, out = write(tmp_path / "in", EVENTS[:count]), tmp_path / "out"
    with web_server() as webhook:
        config = replace(CONFIG, alerting=replace(ALERTING, webhooks=(webhook.url,)))
        options = {"follow": True, "new_config": lambda: reloads.pop() if reloads else None}
        with running(source, config, out, **options) as daemon:
            daemon.until(lambda: webhook.bodies)
            reloads.append(replace(config, alerting=None))
            daemon.until(lambda: len(alerts(read(out))) == 2)
    assert [alert["status"] for alert in alerts(read(out))] == ["firing", "resolved"]
    assert webhook.bodies == [{**alert, "text": ANY} for alert in alerts(read(out))]


def test_an_alert_does_not_fire_again_after_the_state_is_lost(unbroken, broker, tmp_path):
    pipe, fired = Pipeline(broker, tmp_path, partitions=1), alerts(read(unbroken / "out"))[0]
    pipe.produce(EVENTS[: fired["epoch"] * CONFIG.batch]).run(CONFIG)
    shutil.rmtree(pipe.state)
    pipe.produce(EVENTS[fired["epoch"] * CONFIG.batch :]).run(CONFIG)
    keyed = [r for r in broker.read(pipe.output) if r.key == f"alert:{fired['id']}".encode()]
    assert [json.loads(record.value)["status"] for record in keyed] == ["firing", "resolved"]
    assert len(alerts(pipe.published())) == 2
