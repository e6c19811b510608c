"""`rnpstream run` on a topic, in the situations that trouble stream processors."""

import json
import signal
import time
from contextlib import contextmanager
from types import SimpleNamespace

import httpx
import pytest
from kafka import TopicPartition

from rnpstream.util.times import SECOND, instant_text
from tests.support.broker import unique
from tests.support.command import records, rnpstream, started
from tests.support.waiting import PATIENCE, wait_for
from tools.servers.keeper import spare_ports

START = 1_700_000_000
OPTIONS = ["--minsup", 1, "--max-length", 1, "--window", "100s", "--slide", "1s"]


def events(item, seconds):
    return [{"user": "ann", "time": START + second, "item": item} for second in seconds]


def at(second):
    return instant_text((START + second) * SECOND)


def supports(output):
    current = {}
    for record in output:
        if record["type"] in ("added", "updated", "removed"):
            current[record["pattern"][0][0]] = record.get("support")
    return {item: support for item, support in current.items() if support}


def run(broker, topic, *options):
    return ["run", broker.url(topic), *OPTIONS, "--group-id", topic, *options]


@contextmanager
def live(broker, topic, *options):
    address = f"127.0.0.1:{spare_ports(1)[0]}"
    arguments = run(broker, topic, "--listen", address, "--interval", "100ms", *options)
    with started(*arguments) as process, httpx.Client(base_url=f"http://{address}") as client:
        output = []

        def read_until(**wanted):
            for line in process.stdout:
                output.append(json.loads(line))
                if wanted.items() <= output[-1].items():
                    return output
            raise AssertionError(process.stderr.read())

        def readiness():
            try:
                return client.get("/readyz", timeout=PATIENCE)
            except httpx.ConnectError:
                assert process.poll() is None, process.stderr.read()
                return httpx.Response(502)

        yield SimpleNamespace(process=process, read_until=read_until, readiness=readiness)


def test_the_window_follows_the_slowest_partition_in_a_replay(broker):
    topic = broker.topic(3)
    broker.produce(topic, events("early", range(300)), partition=0)
    broker.produce(topic, events("late", range(250, 400)), partition=1)
    output = records(*run(broker, topic, "--until-end", "--batch", 50))
    watermarks = [record["time"] for record in output if record["type"] == "epoch"]
    assert at(199) in watermarks
    assert (output[-1]["time"], output[-1]["skipped"]) == (at(399), 0)
    assert supports(output) == {"early": 1, "late": 101}


def test_a_record_years_ahead_a_tombstone_and_rubbish_change_nothing(broker):
    topic = broker.topic()
    odd = [*events("wild", [10**8]), None, b"{"]
    broker.produce(topic, [*events("a", range(20)), *odd, *events("a", range(20, 40))], key="k")
    output = records(*run(broker, topic, "--until-end"))
    assert supports(output) == {"a": 40}
    assert [output[-1][key] for key in ("time", "skipped", "rejected")] == [at(39), 1, 2]


def test_a_topic_of_avro_is_refused_by_name(broker):
    topic = broker.topic()
    broker.produce(topic, [b"\x00\x00\x00\x00\x07\x06ann\x08cart"] * 3)
    assert "Avro" in rnpstream(*run(broker, topic, "--until-end"), status=2).stderr.splitlines()[-1]


def test_lost_offsets_stop_a_restart_until_the_loss_is_accepted(broker, tmp_path):
    topic = broker.topic()
    command = run(broker, topic, "--until-end", "--state", tmp_path)
    broker.produce(topic, events("a", range(5)))
    first = records(*command)
    broker.produce(topic, events("a", range(5, 10)))
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 8})
    assert "--accept-data-loss" in rnpstream(*command, status=1).stderr
    assert supports(first + records(*command, "--accept-data-loss")) == {"a": 7}


def test_the_watermark_moves_past_an_empty_partition_and_a_long_stall_is_harmless(broker):
    topic = broker.topic(2)
    broker.produce(topic, events("a", range(150)))
    with live(broker, topic, "--idle", "500ms", "--kafka", "max.poll.interval.ms=200") as daemon:
        assert supports(daemon.read_until(time=at(149))) == {"a": 101}
        daemon.process.send_signal(signal.SIGSTOP)
        broker.produce(topic, events("b", [150]))
        time.sleep(0.5)
        daemon.process.send_signal(signal.SIGCONT)
        assert supports(daemon.read_until(time=at(150))) == {"a": 100, "b": 1}


@pytest.mark.long
def test_daemons_outlast_an_outage_or_stop_during_it(broker):
    """One restart of the broker serves all five daemons, since it is slow."""
    topics = [broker.topic() for _ in range(5)]
    for topic in topics:
        broker.produce(topic, events("a", range(5)))

    def is_waiting(daemon):
        answer = daemon.readiness()
        return answer.status_code == 503 and "Kafka" in answer.text

    with (
        live(broker, topics[0]) as running,
        live(broker, topics[4], "--kafka-reader", "confluent") as other_running,
        live(broker, topics[1], "--output", broker.url(unique("out")), "--output=-") as stopped,
    ):
        for daemon in (running, other_running, stopped):
            daemon.read_until(records=5)
        broker.stop()
        try:
            with live(broker, topics[2]) as starting, live(broker, topics[3]) as stopped_starting:
                for daemon in (running, stopped, starting, stopped_starting):
                    wait_for(lambda daemon=daemon: is_waiting(daemon))
                stopped.process.send_signal(signal.SIGTERM)
                stopped_starting.process.send_signal(signal.SIGINT)
                assert (
                    stopped.process.wait(PATIENCE) == stopped_starting.process.wait(PATIENCE) == 0
                )
                broker.start()
                for daemon, topic in zip(
                    (running, starting, other_running), topics[::2], strict=True
                ):
                    broker.produce(topic, events("a", range(5, 8)))
                    assert supports(daemon.read_until(records=8)) == {"a": 8}
                    wait_for(lambda daemon=daemon: daemon.readiness().status_code == 200)
        finally:
            broker.start()
