"""Daemons that are killed or paused, a broker that is down, and the main job through Kafka."""

import signal
import subprocess
import sys

import msgspec
import pytest
from confluent_kafka import Producer

from tests.support import oracle
from tests.support.broker import require_java, unique
from tests.support.command import ROOT, environment, rnpstream, started
from tests.support.daemon import RETAIL, assert_whole, config, epochs, running, shop, write
from tests.support.kafka_pipeline import Pipeline, published
from tests.support.waiting import PATIENCE, wait_for
from tools.benchmarks.kafka import retail_rows

OPTIONS = ["--minsup", 4, "--max-length", 3, "--listen", "off", "--interval", "50ms"]


@pytest.mark.long
def test_online_retail_goes_from_three_partitions_into_a_topic(broker, data):
    topic, output = broker.topic(3), unique("out")
    # librdkafka fills the topic several times as fast as kafka-python.
    producer = Producer(
        {
            "bootstrap.servers": broker.address,
            "queue.buffering.max.messages": 0,
            "enable.idempotence": True,
        }
    )
    for row in retail_rows(sorted((data / "online-retail").glob("*.csv"))):
        producer.produce(topic, msgspec.json.encode(row), key=row["InvoiceNo"])
    assert producer.flush(120) == 0
    rnpstream(
        "run", broker.url(topic), *RETAIL.split(), "--until-end", "--output", broker.url(output)
    )
    records = published(broker, output)
    found = oracle.fold(records)
    assert (len(found), found[("23084",), ("23084",)]) == (328, (132, 85, 29))
    assert [records[-1][key] for key in ("records", "skipped", "rejected")] == [541_909, 135_080, 0]


@pytest.mark.long
def test_a_short_soak_on_three_brokers(data):
    require_java()
    options = ["--faults=8", "--seed=1"]  # one of each kind
    done = subprocess.run(
        [sys.executable, ROOT / "tools" / "soak", *options],
        capture_output=True,
        text=True,
        env=environment(RNPSTREAM_DATA=str(data)),
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Exact after 8 faults" in done.stdout


def test_a_paused_daemon_is_replaced_and_publishes_nothing_when_it_wakes(broker, tmp_path):
    pipe, events, file = Pipeline(broker, tmp_path), shop(100), tmp_path / "stale"
    pipe.produce(events[:50])
    # Only a file, since no transaction fences that.
    given = broker.url(pipe.input), "--output", file, "--group-id", pipe.group
    with started("run", *given, *OPTIONS) as stale:
        wait_for(lambda: sum(pipe.committed().values()) == 50)
        stale.send_signal(signal.SIGSTOP)
        before = file.read_bytes()
        pipe.produce(events[50:]).run(config(), state=False)
        stale.send_signal(signal.SIGCONT)
        assert stale.wait(PATIENCE) == 1
        assert "another daemon has taken over" in stale.stderr.read()
    assert file.read_bytes() == before
    assert_whole(pipe.published(), events, config())


def test_an_absent_output_holds_back_the_input_but_not_a_stop(broker, tmp_path):
    source, events = write(tmp_path / "in", shop(20)), shop(20) + shop(200, 1, first=20)
    topics, state = [unique("out"), unique("out")], tmp_path / "state"
    stopped = ["run", source, *OPTIONS, "--output", broker.url(topics[1]), "--state", state]
    with (
        running(source, config(), broker.url(topics[0]), follow=True) as patient,
        started(*stopped, "--follow") as hurried,
    ):
        patient.until_read(20)
        wait_for(lambda: epochs(published(broker, topics[1])))
        with broker.down():
            write(source, events[20:])
            patient.until(lambda: patient.status.waiting_for == broker.url(topics[0]))
            hurried.send_signal(signal.SIGTERM)
            assert hurried.wait(PATIENCE) == 0
            assert patient.status.counts.records <= 60  # one epoch, and one micro-batch read ahead
        patient.until_read(220)
    rnpstream(*stopped)
    for topic in topics:
        assert_whole(published(broker, topic), events, config())
