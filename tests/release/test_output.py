"""What the commands print. Tables are for people, and may change."""

import json
import re
import shlex
import shutil

import msgspec
import pytest
from confluent_kafka import Producer

from tests.support.broker import unique
from tests.support.command import ROOT
from tests.support.daemon import RETAIL
from tests.support.releases import (
    ALERTING,
    TODAY,
    append_records,
    assert_kept,
    events_with_loops,
    orders,
    shape_of,
    since_second_release,
)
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
ORDERED = "--group record --tie-break seq"
# Lines for the files of the fixture `shop`, with what the second release added.
LATER_LINES = [
    f"mine orders.jsonl --best 12 --min-steps 2 --no-runs --max-skip 0 {ORDERED}",
    "mine orders.jsonl --best 9 --min-steps 2 --within 3d --min-gap 1d --stats",
    "mine orders.jsonl --top 40 --session-gap 30m --sort lift --output-format csv",
    "mine orders.jsonl --minsup 9 --max-gap 1m --starts-with pay --ends-with error --group 5s",
    "mine orders.jsonl --best 5 --where seq>=1 --where user~^u[1-4] --min-repeat-users 2",
    "mine sheet.txt --no-header --delimiter | --user 1 --item 2 --fill-down 1 --item-separator ;"
    " --normalize --missing n/a --minsup 1",
    "mine auth.log --user pid --item message --mask --group record --best 9",
    "mine auth.log --extract 'message=from (?P<ip>[0-9.]+)' --user ip --item program --best 3",
    "mine access.log --user ip --item '{method} {path} {status}' --where path!~^/static/ --best 9",
    "highlights orders.jsonl --count 6 --session-gap 30m",
    f"highlights orders.jsonl --max-skip 0 {ORDERED} --output-format csv",
    "compare orders.jsonl --by plan=paid --top 40",
    "compare orders.jsonl --at 2025-03-03 --top 40 --limit 5 --output-format csv",
    "due 'error -> pay' orders.jsonl",
    "due [tea][tea] orders.jsonl --window 9d --limit 5 --output-format csv",
    f"explain [sku1][sku2] orders.jsonl --max-gap 2d {ORDERED}",
    "features orders.jsonl --best 5 --min-steps 2 --max-skip 1",
    f"run orders.jsonl --best 9 --min-steps 2 --within 1d --window 4d --batch 300 {ORDERED}",
    "run orders.jsonl --top 20 --batch 300 --erase-when plan=forgotten --dead-letter -",
    # With no window and an epoch for each record, a match can't depend on how records are batched.
    "run few.jsonl --minsup 99 --batch 1 --track [pay][error] --track [tea] --matches -",
    "run few.jsonl --top 1 --batch 1 --track [pay][error] --max-gap 9s --match-at 1 --matches -",
]


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    append_records(folder / "orders.jsonl", orders(1, 12))
    append_records(folder / "few.jsonl", [r for r in orders(1, 4) if r["user"].endswith("5")])
    (folder / "sheet.txt").write_text("Ann|Tea;cake\n|TEA\nann|n/a\nbob|tea\n|Cake\n")
    for name in "auth.log", "access.log":
        shutil.copy(ROOT / "docs/examples" / name, folder)
    return folder


def assert_same(release, *arguments, cwd):
    released = release.rnpstream(*arguments, cwd=cwd)
    assert released
    assert TODAY.rnpstream(*arguments, cwd=cwd).split(b"\n") == released.split(b"\n")
    return released


@pytest.mark.parametrize("line", LINES)
def test_the_same_bytes(release, line):
    assert_same(release, *shlex.split(line), cwd=ROOT / "docs/examples")


@since_second_release
@pytest.mark.parametrize("line", LATER_LINES)
def test_the_same_bytes_from_later_commands_and_flags(release, shop, line):
    output = assert_same(release, *shlex.split(line), cwd=shop)
    assert (b'"type":"match"' in output) == ("--matches" in line)


@since_second_release
@pytest.mark.parametrize("name", ["purchases.csv", "sessions.jsonl", "access.log"])
def test_inspect_proposes_the_same_command(release, name):
    def proposed(version):
        text = version.rnpstream("inspect", name, cwd=ROOT / "docs/examples").decode()
        return re.findall(r"^ +rnpstream mine .+", text, re.M)

    released = proposed(release)
    assert released
    assert proposed(TODAY) == released


def values_in(content):
    if isinstance(content, dict | list):
        for inner in content.values() if isinstance(content, dict) else content:
            yield from values_in(inner)
    else:
        yield content


@since_second_release
def test_the_report_keeps_its_title_figures_and_names(release, shop):
    """Its words and pictures are for people, and may change."""
    line = "report orders.jsonl --output - --title Orders --by plan=paid --name-users --within 2d"

    def facts(version):
        page = version.rnpstream(*line.split(), cwd=shop).decode()
        yield from re.findall("<title>.+?</title>", page)
        [content] = re.findall('<script type="application/json"[^>]*>(.+?)</script>', page)
        for value in values_in(json.loads(content)):
            if type(value) in (int, float) or re.fullmatch(r"(u|sku)\d+", str(value)):
                yield f"the report shows {value}"

    released = set(facts(release))
    assert {"<title>Orders</title>", "the report shows 90"} < released
    assert any(fact.startswith("the report shows u") for fact in released)
    assert_kept(released, facts(TODAY))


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
