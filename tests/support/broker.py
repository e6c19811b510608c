"""A real Kafka broker for the tests, run by tools/kafka, and ways to write to it and read it."""

import json
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, RetriableError, UnknownTopicOrPartitionError

from tests.support.parts import missing
from tests.support.waiting import PATIENCE, wait_for
from tools.servers.keeper import Server, spare_ports

TOOL = Path(__file__).parents[2] / "tools" / "kafka"
# The shared broker compacts, and aborts transactions that have timed out, without delay.
EAGER = (
    "log.cleaner.backoff.ms=200",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms=200",
)


def unique(prefix):
    """A name for a topic or a group that no other test has."""
    return f"{prefix}-{uuid.uuid4().hex[:12]}"


def encode(value):
    """Bytes and None as they are, text as UTF-8, anything else as JSON."""
    if value is None or isinstance(value, bytes):
        return value
    return (value if isinstance(value, str) else json.dumps(value)).encode()


def topic_id(admin, topic):
    """What tells a topic from an earlier one of its name, or None if there is no such topic."""
    (found,) = admin.describe_topics([topic])
    return None if found["error_code"] == UnknownTopicOrPartitionError.errno else found["topic_id"]


def await_markers(admin):
    """Wait until readers see what has been committed. A commit is answered before they do."""
    ending = ["PrepareCommit", "PrepareAbort"]
    wait_for(lambda: not any(admin.list_transactions(state_filters=ending).values()))


class Broker:
    """As a context manager, it starts with no topics and leaves nothing behind."""

    copies = 1  # of each partition

    def __init__(self, *properties, lifetime=7200):
        self.ports = spare_ports(self.copies)
        self.port = self.ports[0]
        self.address = ",".join(f"127.0.0.1:{port}" for port in self.ports)
        self._properties = [*(f"--set={pair}" for pair in properties), f"--lifetime={lifetime}"]
        self._stopped = False

    def __enter__(self):
        try:
            self.tool("start", *self.ports, "--fresh", *self._properties)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.tool("stop", *self.ports, "--kill", "--delete")

    def tool(self, *arguments):
        line = [sys.executable, TOOL, *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def start(self):
        """Start it again, unless it is running."""
        if self._stopped:
            self.tool("start", *self.ports, *self._properties)
            self._stopped = False

    def stop(self, kill=False):
        self._stopped = True
        self.tool("stop", *self.ports, *(["--kill"] if kill else []))

    @contextmanager
    def down(self, kill=False):
        """The broker is stopped inside the block, and has its topics again after it."""
        self.stop(kill)
        try:
            yield
        finally:
            self.start()

    def segment(self, topic):
        """The file in which the broker keeps the first records of a topic's first partition."""
        return Server(self.port).home / "data" / f"{topic}-0" / f"{0:020}.log"

    def url(self, topic):
        return f"kafka://{self.address}/{topic}"

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def producer(self, **settings):
        settings = {
            "transaction_timeout_ms": 600_000,
            "linger_ms": 20,
            "batch_size": 2**18,
            **settings,
        }
        return closing(KafkaProducer(bootstrap_servers=self.address, **settings))

    def topic(self, partitions=1, configs=None, name=None):
        """Create a topic, and give its name."""
        name = name or unique("topic")
        layout = {"num_partitions": partitions, "configs": configs or {}}
        with self.admin() as admin:
            admin.create_topics({name: layout})
            admin.wait_for_topics([name], timeout_ms=PATIENCE * 1000)
        return name

    def delete(self, topic):
        """Delete a topic. A daemon may have made another of that name by the time this returns."""
        with self.admin() as admin:
            deleted = topic_id(admin, topic)
            admin.delete_topics([topic])
            wait_for(lambda: topic_id(admin, topic) != deleted)

    def topics(self):
        with self.admin() as admin:
            return admin.list_topics()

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
        """The committed records that the topic holds now, read by none of the project's code.

        If the topic is replaced meanwhile, they are those of the new one.
        """

        def attempt():
            # A topic has no leader while it is made or deleted, nor has a broker that just started.
            with suppress(RetriableError), self.admin() as admin:
                await_markers(admin)
                if (first := topic_id(admin, topic)) is None:
                    return [[]]
                records = self._read(topic, lambda: topic_id(admin, topic) != first)
                return None if records is None else [records]

        return wait_for(attempt)[0]

    def _read(self, topic, is_replaced):
        """Read to the present end, or give None: the end of one topic says nothing of the next."""
        consumer = KafkaConsumer(
            bootstrap_servers=self.address,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            fetch_max_wait_ms=50,
        )
        # The library ignores this as an argument, and would make a topic again that was deleted.
        consumer._cluster.config["allow_auto_create_topics"] = False
        with closing(consumer):
            partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
            if not partitions:
                return None
            consumer.assign(partitions)
            ends = consumer.end_offsets(partitions)
            records, deadline = [], time.monotonic() + PATIENCE
            while not is_replaced():
                # A position is None until it is known, which for a deleted topic is never.
                places = {each: consumer.position(each, timeout_ms=100) or 0 for each in ends}
                if all(places[partition] >= end for partition, end in ends.items()):
                    return sorted(records, key=lambda record: (record.partition, record.offset))
                assert time.monotonic() < deadline, f"could not read {topic} to its end"
                for partition, polled in consumer.poll(100, max_records=10_000).items():
                    records += [record for record in polled if record.offset < ends[partition]]
        return None


class Cluster(Broker):
    """Three brokers, each with a copy of every partition. They may be stopped one at a time."""

    copies = 3

    def restart(self, port):
        """Start a broker that was stopped, and wait until it has caught up with the others."""
        self.tool("start", port, *self._properties)
        self.wait_until_in_sync()

    def wait_until_in_sync(self):
        wait_for(self._is_in_sync)

    def leader(self, topic):
        """The port of the broker that leads the topic's first partition."""
        with self.admin() as admin:
            (found,) = admin.describe_topics([topic])
        first = min(found["partitions"], key=lambda partition: partition["partition_index"])
        return self.ports[first["leader_id"] - 1]

    def _is_in_sync(self):
        with suppress(KafkaError), self.admin() as admin:
            partitions = [p for topic in admin.describe_topics() for p in topic["partitions"]]
            if all(len(partition["isr_nodes"]) == self.copies for partition in partitions):
                return True
        time.sleep(0.5)
        return False


def require_java():
    if not (shutil.which("java") and shutil.which("mvn")):
        missing("the Kafka broker needs Java 17 and Maven")


@pytest.fixture(scope="session")
def broker():
    """One broker for all tests. A test that stops it must start it again: use `down()`."""
    require_java()
    with Broker(*EAGER) as shared:
        yield shared
