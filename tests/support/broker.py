"""A real Kafka broker for the tests, run by tools/kafka, and ways to write to it and read it."""

import json
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from tests.support.parts import missing
from tests.support.ports import free_port
from tests.support.waiting import PATIENCE

TOOL = Path(__file__).parents[2] / "tools" / "kafka"


def unique(prefix):
    """A name for a topic or a group that no other test has."""
    return f"{prefix}-{uuid.uuid4().hex[:12]}"


def encode(value):
    """Bytes and None as they are, text as UTF-8, anything else as JSON."""
    if value is None or isinstance(value, bytes):
        return value
    return (value if isinstance(value, str) else json.dumps(value)).encode()


class Broker:
    """As a context manager, it starts with no topics and leaves nothing behind."""

    def __init__(self, *properties):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._properties = [f"--set={pair}" for pair in properties]
        self._stopped = False

    def __enter__(self):
        self._tool("start", "--fresh", *self._properties)
        return self

    def __exit__(self, *_):
        self._tool("stop", "--kill", "--delete")

    def _tool(self, command, *options):
        line = [sys.executable, TOOL, command, str(self.port), *options]
        done = subprocess.run(line, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def start(self):
        """Start it again, unless it is running."""
        if self._stopped:
            self._tool("start", *self._properties)
            self._stopped = False

    def stop(self, kill=False):
        self._stopped = True
        self._tool("stop", *(["--kill"] if kill else []))

    @contextmanager
    def down(self, kill=False):
        """The broker is stopped inside the block, and has its topics again after it."""
        self.stop(kill)
        try:
            yield
        finally:
            self.start()

    def url(self, topic):
        return f"kafka://{self.address}/{topic}"

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def producer(self, **settings):
        settings = {"linger_ms": 20, "batch_size": 2**18, **settings}
        return closing(KafkaProducer(bootstrap_servers=self.address, **settings))

    def topic(self, partitions=1, configs=None, name=None):
        """Create a topic, and give its name."""
        name = name or unique("topic")
        layout = {"num_partitions": partitions, "replication_factor": 1, "configs": configs or {}}
        with self.admin() as admin:
            admin.create_topics({name: layout})
            admin.wait_for_topics([name], timeout_ms=PATIENCE * 1000)
        return name

    def produce(self, topic, values, partition=0, key=None, **settings):
        """Write the values. `partition` and `key` may be functions of a value."""
        with self.producer(**settings) as producer:
            values = iter(values)
            while chunk := list(islice(values, 20_000)):  # the producer's buffer has no limit
                sent = [
                    producer.send(
                        topic,
                        encode(value),
                        key=encode(key(value) if callable(key) else key),
                        partition=partition(value) if callable(partition) else partition,
                    )
                    for value in chunk
                ]
                producer.flush(PATIENCE)
                for future in sent:
                    future.get(PATIENCE)

    def read(self, topic):
        """The committed records that the topic holds now, read by none of the project's code."""
        consumer = KafkaConsumer(
            bootstrap_servers=self.address,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            fetch_max_wait_ms=50,
        )
        with closing(consumer):
            partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
            if not partitions:
                return []
            consumer.assign(partitions)
            ends = consumer.end_offsets(partitions)
            records, deadline = [], time.monotonic() + PATIENCE
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                assert time.monotonic() < deadline, f"could not read {topic} to its end"
                for partition, polled in consumer.poll(100, max_records=10_000).items():
                    records += [record for record in polled if record.offset < ends[partition]]
        return sorted(records, key=lambda record: (record.partition, record.offset))


def require_java():
    if not (shutil.which("java") and shutil.which("mvn")):
        missing("the Kafka broker needs Java 17 and Maven")


@pytest.fixture(scope="session")
def broker():
    """One broker for all tests. A test that stops it must start it again: use `down()`."""
    require_java()
    with Broker("log.cleaner.backoff.ms=200") as shared:
        yield shared
