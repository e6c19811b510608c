"""`rnpstream run --dry-run`, alone and beside a live daemon with the same config."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from rnpstream.util.times import SECOND
from tests.support.alert_streams import browsing, burst
from tests.support.command import rnpstream, started
from tests.support.kafka_pipeline import Pipeline, published
from tests.support.ports import free_port
from tests.support.receivers import web_server
from tests.support.waiting import PATIENCE, wait_for

ROWS = sorted(browsing(0, 46, visits=20) + burst("pay fail", 43), key=lambda row: row[1])
EVENTS = [
    json.dumps({"user": user, "time": 1_700_006_400 + at // SECOND, "item": item})
    for user, at, (item,) in ROWS
]
EVENTS.insert(3, "{broken")
EARLY = 1000  # records, which raise no alert
MINING = {"minsup": 20, "max-length": 2, "window": "8h", "alerts": True, "baseline": "32h"}
MINING |= {"track": "[pay][fail]", "batch": 500}


def write_config(path, options):
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items()))
    return path


def parsed(text):
    return [json.loads(line) for line in text.split("\n")[:-1]]


def of_type(records, *types):
    return [record for record in records if record["type"] in types]


def test_it_prints_just_what_a_real_run_sends_and_touches_nothing(tmp_path):
    events = tmp_path / "events.jsonl"
    events.write_text("\n".join(EVENTS))
    with web_server() as hook:
        places = {"state": "state", "output": "out", "dead-letter": "dead"}
        places |= {"matches": f"{hook.url}/secret", "webhook": f"{hook.url}/secret"}
        places |= {"alertmanager": f"http://me:secret@{hook.address}"}
        config = write_config(tmp_path / "config.toml", MINING | places)
        shards = "--shards", 2, "--ray", f"127.0.0.1:{free_port()}"
        line = "run", events, "--config", config
        dry = rnpstream(*line, *shards, "--listen", hook.address, "--dry-run", cwd=tmp_path)
        assert not hook.requests
        assert set(tmp_path.iterdir()) == {events, config}
        rnpstream(*line, cwd=tmp_path)

    printed = parsed(dry.stdout)
    posted = [body for body in hook.bodies if isinstance(body, dict)]
    assert {"added", "epoch", "alert", "match", "rejected"} <= {each["type"] for each in printed}
    assert of_type(printed, "match") == of_type(posted, "match")
    assert of_type(printed, "rejected") == parsed((tmp_path / "dead").read_text())
    others = [each for each in printed if each["type"] not in ("match", "rejected")]
    assert others == parsed((tmp_path / "out").read_text())
    for sentence in (
        "without the state in state: from the beginning of the input.",
        '"epoch" records would go to out.',
        f'"alert" records would go to out and the Alertmanager at {hook.url} and the webhook at',
        f'"match" records would go to the webhook at {hook.url}.',
        '("rejected") would go to dead.',
    ):
        assert sentence in dry.stderr
    assert "secret" not in dry.stderr
    assert "Old events" not in dry.stderr


def test_it_refuses_a_target_that_a_real_run_would():
    done = rnpstream("run", "-", "--dry-run", "--output", "ftp://127.0.0.1/a", status=2)
    assert "output goes to -, a file" in done.stderr


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs named pipes")
def test_it_takes_no_records_from_a_named_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "is a named pipe" in rnpstream("run", tmp_path / "pipe", "--dry-run", status=2).stderr


@contextmanager
def logged(folder, name, *arguments):
    """A process whose two streams go to files, and which must end well at SIGTERM."""
    out, err = folder / f"{name}.out", folder / f"{name}.err"
    with (
        out.open("w") as stdout,
        err.open("w") as stderr,
        started(*arguments, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr) as process,
    ):

        def wait_until(condition):
            wait_for(lambda: process.poll() is not None or condition())
            assert process.poll() is None, err.read_text()

        def reload(text):
            process.send_signal(signal.SIGHUP)
            wait_until(lambda: text in err.read_text())

        yield SimpleNamespace(
            printed=lambda: parsed(out.read_text()),
            log=err.read_text,
            wait_until=wait_until,
            reload=reload,
        )
        process.terminate()
        assert process.wait(PATIENCE) == 0, err.read_text()


def has_read(records, count):
    return any(epoch["records"] == count for epoch in of_type(records, "epoch"))


def test_a_live_daemon_with_the_same_config_does_not_notice_it(broker, tmp_path):
    pipeline = Pipeline(broker, tmp_path, partitions=1).produce(EVENTS[:EARLY])
    dead, path = f"{pipeline.output}-dead", tmp_path / "config.toml"

    def traces():
        with broker.admin() as admin:
            groups = sorted(filter(lambda g: pipeline.group in g, map(str, admin.list_groups())))
        topics = sorted(topic for topic in broker.topics() if pipeline.output in topic)
        state = {file.name: file.read_bytes() for file in pipeline.state.glob("*")}
        return groups, topics, state, pipeline.committed(), len(hook.requests)

    with web_server() as hook:
        options = MINING | {"group-id": pipeline.group, "state": str(pipeline.state)}
        options |= {"output": broker.url(pipeline.output), "dead-letter": broker.url(dead)}
        options |= {"matches": hook.url, "webhook": hook.url, "interval": "100ms"}
        options |= {"standby": True, "listen": f"127.0.0.1:{free_port()}"}
        line = "run", broker.url(pipeline.input), "--config", write_config(path, options)

        # Before the live daemon has made anything.
        before = traces()
        first = rnpstream(*line, "--dry-run", "--until-end")
        assert has_read(parsed(first.stdout), EARLY)
        assert f"the offsets of the group {pipeline.group}: from the oldest" in first.stderr
        assert traces() == before
        assert not pipeline.state.exists()

        with logged(tmp_path, "live", *line) as live:
            live.wait_until(lambda: has_read(pipeline.published(), EARLY))
            write_config(path, options | {"dry-run": True})
            with logged(tmp_path, "dry", *line) as dry:
                dry.wait_until(lambda: has_read(dry.printed(), EARLY))
                write_config(path, options)
                dry.reload("--dry-run can't change without a restart")
                write_config(
                    path, options | {"dry-run": True, "alertmanager": hook.url, "minsup": 5}
                )
                dry.reload("Reloaded the config.")
                pipeline.produce(EVENTS[EARLY:])
                dry.wait_until(lambda: has_read(dry.printed(), len(EVENTS)))
            live.wait_until(lambda: has_read(pipeline.published(), len(EVENTS)))
            posts = len(of_type(dry.printed(), "alert", "match"))
            live.wait_until(lambda: len(hook.bodies) >= posts)

        # And while the lease and the state are free to be taken.
        write_config(path, options)
        before = traces()
        alone = rnpstream(*line, "--dry-run", "--until-end")
        assert traces() == before

    def summaries(records):
        return [alert["summary"] for alert in of_type(records, "alert")]

    def users(records):
        return sorted(match["user"] for match in of_type(records, "match"))

    def supports(records):
        latest = {
            c["id"]: c.get("support") for c in of_type(records, "added", "updated", "removed")
        }
        return {id: support for id, support in latest.items() if support}

    output = pipeline.published()
    numbers = [epoch["epoch"] for epoch in of_type(output, "epoch")]
    assert numbers == list(range(1, len(numbers) + 1))
    assert supports(output) == supports(parsed(alone.stdout)) != supports(dry.printed())
    assert pipeline.committed() == {0: len(EVENTS)}
    assert len(published(broker, dead)) == 1
    assert summaries(hook.bodies) == summaries(output) == summaries(dry.printed()) != []
    assert users(hook.bodies) == users(dry.printed()) == sorted(f"u{n}" for n in range(30))
    assert len(hook.bodies) == posts
    assert live.log().count("Old events are about to be sent") == 1
