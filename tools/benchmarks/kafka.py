"""Kafka ingest beside each library's bare loop, and Online Retail from a topic into a topic."""

import csv
import json
import shutil
import sys
import tempfile
import zlib
from itertools import chain
from pathlib import Path

from tests.support.broker import Broker, unique
from tools.benchmarks.measuring import QUICK, RETAIL, RNPSTREAM, header, ran, retail_files, row
from tools.benchmarks.streams import zipf_lines

PARTITIONS = 3
RETAIL_RNPS = 328

BARE_LOOPS = {}
BARE_LOOPS["kafka-python"] = """
import json, sys
from kafka import KafkaConsumer, TopicPartition

address, topic, left = sys.argv[1], sys.argv[2], int(sys.argv[3])
consumer = KafkaConsumer(
    bootstrap_servers=address, auto_offset_reset="earliest", isolation_level="read_committed",
    metrics_enabled=False, fetch_max_wait_ms=50,
)
consumer.assign([TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)])
while left:
    for records in consumer.poll(100, max_records=10_000).values():
        left -= len(records)
        for record in records:
            json.loads(record.value)
consumer.close()
"""
BARE_LOOPS["confluent-kafka"] = """
import json, sys
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

address, topic, left = sys.argv[1], sys.argv[2], int(sys.argv[3])
consumer = Consumer({
    "bootstrap.servers": address, "group.id": "bare", "enable.auto.commit": False,
    "isolation.level": "read_committed", "fetch.wait.max.ms": 50, "fetch.queue.backoff.ms": 10,
})
partitions = consumer.list_topics(topic).topics[topic].partitions
consumer.assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in partitions])
while left:
    messages = consumer.consume(10_000, 0.1)
    left -= len(messages)
    for message in messages:
        json.loads(message.value())
consumer.close()
"""


def filled(broker, records, key):
    topic = broker.topic(PARTITIONS)
    broker.produce(topic, records, lambda record: zlib.crc32(key(record).encode()) % PARTITIONS)
    return topic


def run(broker, topic, *options):
    group = "--group-id", unique("bench")
    return *RNPSTREAM, "run", broker.url(topic), "--until-end", *group, *options


def measure_ingest(broker, count):
    lines = chain.from_iterable(zipf_lines(count, count // 10))
    topic = filled(broker, lines, lambda line: line.partition(",")[0])
    header(f"{count:,} records in {PARTITIONS} partitions", "Time", "A record", "Memory")
    results = {
        f"Bare loop, {library}": ran(sys.executable, "-c", loop, broker.address, topic, count)
        for library, loop in BARE_LOOPS.items()
    }
    with tempfile.NamedTemporaryFile() as output:
        command = run(broker, topic, "--minsup", count // 2000, "--max-length", 4)
        results["`run --until-end`"] = ran(*command, stdout=output.name)
        assert json.loads(Path(output.name).read_bytes().splitlines()[-1])["records"] == count
    for name, each in results.items():
        times = f"{each.seconds:.1f} s", f"{each.seconds / count * 1e6:.1f} µs"
        row(name, *times, f"{each.megabytes:.0f} MB")


def retail_rows(paths):
    for path in paths:
        with open(path, newline="", encoding="utf-8") as file:
            yield from csv.DictReader(file)


def measure_retail(broker):
    topic = filled(broker, retail_rows(retail_files()), lambda record: record["InvoiceNo"])
    header(f"Online Retail, from {PARTITIONS} partitions into a topic", "Time", "Records", "RNPs")
    output = unique("patterns")
    options = (*RETAIL, "--minsup", 60, "--window", "30d", "--output", broker.url(output))
    took = ran(*run(broker, topic, *options))
    latest = {record.key: record.value for record in broker.read(output)}
    records = json.loads(latest.pop(b"epoch"))["records"]
    rnps = sum(value is not None for value in latest.values())
    row("`run --until-end`", f"{took.seconds:.1f} s", f"{records:,}", rnps)
    assert rnps == RETAIL_RNPS


def main():
    if not (shutil.which("java") and shutil.which("mvn")):
        print("Kafka is skipped: its broker needs Java 17 and Maven.")
        return
    with Broker() as broker:
        measure_ingest(broker, 100_000 if QUICK else 2_000_000)
        if not QUICK:
            measure_retail(broker)


if __name__ == "__main__":
    main()
