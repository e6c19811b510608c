"""What the commands print. Tables are for people, and may change."""

import json
import shlex

import msgspec
import pytest
from confluent_kafka import Producer

from tests.support.broker import unique
from tests.support.command import ROOT
from tests.support.daemon import RETAIL
from tests.support.releases import ALERTING, TODAY, assert_kept, events_with_loops, shape_of
from tools.benchmarks.kafka import retail_rows

PURCHASES = "purchases.csv --user customer --time date --item product"
LINES = [
    "mine paper.txt --minsup 3",
    "mine paper.txt --top 20 --only closed --min-length 2 --output-format csv",
    "mine paper.txt --minsup 4 --only maximal --contains a --output-format spmf",
    f"mine {PURCHASES} --minsup 40% --group 7d --timezone Asia/Tokyo",
    "mine sessions.jsonl --user session --time events[].ts --item {events[].type}:{events[].sku}",
    "explain '[a c][c]' paper.txt",
    f"explain [coffee][coffee] {PURCHASES}",
    "features paper.txt --minsup 6",
    f"run {PURCHASES} --minsup 2 --window 14d --batch 2",
    "run paper.txt --minsup 1 --max-patterns 20 --batch 1 --min-change 30%",
]


def assert_same(release, *arguments, cwd):
    released = release.rnpstream(*arguments, cwd=cwd)
    assert released
    assert TODAY.rnpstream(*arguments, cwd=cwd).split(b"\n") == released.split(b"\n")
    return released


@pytest.mark.parametrize("line", LINES)
def test_the_same_bytes(release, line):
    assert_same(release, *shlex.split(line), cwd=ROOT / "docs/examples")


def test_the_same_dead_letters(release, tmp_path):
    good = b'{"user":"ann","time":"2025-03-01","item":"tea"}\n'
    bad = b'{"user":\n', good.replace(b"2025-03-01", b"soon"), b"\xff\n", b"x" * 200_000 + b"\n"
    (tmp_path / "in.jsonl").write_bytes(good + b"".join(bad) + good)
    line = "run", "in.jsonl", "--encoding", "utf-8", "--minsup", 1, "--dead-letter", "-"
    assert assert_same(release, *line, cwd=tmp_path).count(b'"type":"rejected"') == len(bad)


def test_alerts_keep_their_fields(release, tmp_path):
    """Detection may improve, so which alerts fire is not compared. These loops are blatant."""
    (tmp_path / "in.jsonl").write_text("\n".join(events_with_loops(0, 66)))

    def fields(version):
        output = version.rnpstream("run", "in.jsonl", *ALERTING, cwd=tmp_path)
        alerts = [r for r in map(json.loads, output.splitlines()) if r["type"] == "alert"]
        assert {alert["status"] for alert in alerts} == {"firing", "resolved"}
        return [fact for alert in alerts for fact in shape_of(alert, alert["status"])]

    assert_kept(fields(release), fields(TODAY))


@pytest.mark.parametrize("changed", [{"a": [{}]}, {"a": [{"b": "1"}]}, {"a": {"b": 1}}, {}])
def test_a_lost_or_retyped_field_is_noticed(changed):
    released = list(shape_of({"a": [{"b": 1}]}, "record"))
    assert_kept(released, shape_of({"a": [{"b": 0.5, "new": 1}]}, "record"))
    with pytest.raises(AssertionError):
        assert_kept(released, shape_of(changed, "record"))


def test_online_retail_from_files(release, data, tmp_path):
    files = sorted(data.glob("online-retail/*.csv"))
    output = assert_same(release, "run", *files, *RETAIL.split(), cwd=tmp_path)
    assert json.loads(output.splitlines()[-1])["records"] == 541_909


@pytest.mark.long
def test_online_retail_from_kafka_to_kafka(release, data, broker, tmp_path):
    """With one partition and a long interval, the epochs don't depend on timing."""
    topic = broker.topic()
    producer = Producer(
        {
            "bootstrap.servers": broker.address,
            "queue.buffering.max.messages": 0,
            "enable.idempotence": True,
        }
    )
    for row in retail_rows(sorted(data.glob("online-retail/*.csv"))):
        producer.produce(topic, msgspec.json.encode(row))
    assert producer.flush(120) == 0

    def published(version):
        output = unique("out")
        line = "run", broker.url(topic), *RETAIL.split(), "--until-end", "--interval", "1h"
        ends = "--group-id", unique("group"), "--output", broker.url(output)
        version.rnpstream(*line, *ends, cwd=tmp_path)
        return [(record.key, record.value) for record in broker.read(output)]

    released = published(release)
    assert json.loads(released[-1][1])["records"] == 541_909
    assert published(TODAY) == released
