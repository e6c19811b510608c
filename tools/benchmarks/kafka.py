"""Kafka ingest beside a bare poll loop, and Online Retail from a topic into a topic."""

import csv
import importlib.util
import json
import os
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np

from tests.broker import Broker, unique
from tests.command import command_line, environment

PARTITIONS = 3
RETAIL = "--user CustomerID --time InvoiceDate --item StockCode --minsup 60 --window 30d"
RETAIL_RNPS = 328

BARE_LOOP = """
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


def synthetic(count):
    """Ten events a user, of 2,000 items whose popularity follows Zipf's law."""
    rng = np.random.default_rng(1)
    weights = 1 / np.arange(1, 2001)
    items = rng.choice(len(weights), count, p=weights / weights.sum()).tolist()
    users = rng.integers(count // 10, size=count).tolist()
    for n, (user, item) in enumerate(zip(users, items, strict=True)):
        yield {"user": f"u{user}", "time": 1_700_000_000 + n, "item": f"i{item}"}


def retail(folder):
    for path in sorted(folder.glob("*.csv")):
        with open(path, newline="", encoding="utf-8") as file:
            yield from csv.DictReader(file)


def filled(broker, records, spread_by):
    topic = broker.topic(PARTITIONS)
    broker.produce(topic, records, lambda r: zlib.crc32(r[spread_by].encode()) % PARTITIONS)
    return topic


def timed(line):
    """Seconds from start to exit, and what it printed."""
    began = time.perf_counter()
    done = subprocess.run(line, capture_output=True, env=environment())
    if done.returncode:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - began, done.stdout


def run(broker, topic, reader, *options):
    line = command_line("run", broker.url(topic), "--until-end", "--kafka-reader", reader)
    return timed([*line, "--group-id", unique("bench"), *map(str, options)])


def measure_ingest(broker, readers, count):
    topic = filled(broker, synthetic(count), "user")
    bare, _ = timed([sys.executable, "-c", BARE_LOOP, broker.address, topic, str(count)])
    print(f"| Bare kafka-python poll loop, {count:,} records | {bare:.1f} s | 1 |")
    for reader in readers:
        seconds, output = run(broker, topic, reader, "--minsup", count // 2000, "--max-length", 4)
        assert json.loads(output.splitlines()[-1])["records"] == count
        print(
            f"| `run --until-end`, {reader} | {seconds:.1f} s | {bare / seconds:.2f} of its pace |"
        )


def measure_retail(broker, readers, folder):
    topic = filled(broker, retail(folder), "InvoiceNo")
    for reader in readers:
        output = unique("patterns")
        seconds, _ = run(broker, topic, reader, *RETAIL.split(), "--output", broker.url(output))
        latest = {record.key: record.value for record in broker.read(output)}
        records = json.loads(latest.pop(b"epoch"))["records"]
        rnps = sum(value is not None for value in latest.values())
        assert rnps == RETAIL_RNPS, rnps
        print(
            f"| Online Retail, topic to topic, {reader} | {seconds:.1f} s "
            f"| {records:,} records, {rnps} RNPs |"
        )


def main():
    quick = "--quick" in sys.argv
    readers = ["kafka-python", *["confluent"] * bool(importlib.util.find_spec("confluent_kafka"))]
    timed([sys.executable, "-c", "from rnpstream.engine.warm_up import warm_up; warm_up()"])
    print(f"| From {PARTITIONS} partitions | Time | Result |\n| --- | --- | --- |")
    with Broker() as broker:
        measure_ingest(broker, readers, 100_000 if quick else 2_000_000)
        if not quick and (data := os.environ.get("RNPSTREAM_DATA")):
            measure_retail(broker, readers, Path(data) / "online-retail")
        elif not quick:
            print("RNPSTREAM_DATA is not set, so Online Retail is left out.", file=sys.stderr)


if __name__ == "__main__":
    main()
