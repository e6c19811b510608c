"""`@file` and `@topic`, and the warning about one input among several that gives nothing."""

import gzip
import zipfile

import pyarrow as pa
import pytest

from rnpstream.api.frames import read_frame
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Tally
from rnpstream.errors import UsageError
from tests.sources.formats.test_blocks import in_blocks
from tests.support.kafka_reading import opened, read_all, read_records
from tests.support.reading import read, read_restarting, written

CLICK, ORDER = {"user": "u", "item": "x"}, {"user": "u", "status": "paid"}
CLICKS = '{"user":"u","item":"x"}\n'


def unusable(caplog):
    return [each for each in caplog.messages if "is usable" in each]


def test_a_file_is_named_without_its_folder_or_archive(tmp_path):
    written(tmp_path / "a.csv", "user,item\n" + "u,x\n" * 3)
    written(tmp_path / "b.jsonl.gz", gzip.compress(CLICKS.encode() * 3))
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("inner/d.jsonl", CLICKS * 3)
        archive.writestr("e.csv", "user,item\nu,x\n")
    options = {"items": ("{@file}:{item}",), "where": ("@file!=e.csv",), "limit": 2}
    expected = [f"{name}:x" for name in ("a.csv", "b.jsonl.gz", "d.jsonl") for _ in range(3)]
    assert read(tmp_path, **options).items == expected
    assert read_restarting(tmp_path, **options).items == expected
    with in_blocks():
        assert read(tmp_path, **options).items == expected


def test_a_record_keeps_its_own_field_of_that_name(tmp_path):
    path = written(tmp_path / "a.jsonl", '{"user":"u","@file":"own"}\n{"user":"u"}\n')
    assert read(path, items=("@file",)).items == ["own", "a.jsonl"]


def test_files_of_one_name_get_a_warning(tmp_path, caplog):
    for folder in ("ann", "bob"):
        (tmp_path / folder).mkdir()
        written(tmp_path / folder / "log.csv", "item\nx\n")
    read(tmp_path, user="@file")
    assert "have the same @file, 'log.csv'" in caplog.text


def test_a_field_that_has_no_meaning_there_is_explained(tmp_path, caplog):
    with pytest.raises(UsageError, match="@topic is a Kafka record's topic"):
        read(written(tmp_path / "a.csv", "user,item\nu,x\n"), items=("@topic",))
    with pytest.raises(UsageError, match="@file is the name of a record's file"):
        list(read_frame(pa.Table.from_pylist([CLICK]), Reading(user="@file"), Tally(), None))
    with pytest.raises(UsageError, match="@file needs fields"):
        read(written(tmp_path / "a.spmf", "1 -1 -2\n"), user="@file")
    decoder = Decoder(Reading(where=("@file!=a",)))
    decoder.enter_topic("clicks")
    decoder.json_records([CLICKS.encode()], str)
    assert "@file is the name of a record's file" in caplog.text


def test_topics_are_told_apart(broker):
    clicks, orders, noise = (broker.topic() for _ in range(3))
    for topic, record in ((clicks, CLICK), (orders, ORDER), (noise, CLICK)):
        broker.produce(topic, [record])
    reading = Reading(items=("{@topic}:{item|status}",), where=(f"@topic!={noise}",))
    with opened(*map(broker.url, (clicks, orders, noise)), reading=reading, until_end=True) as s:
        items = {item for batch in read_all(s) for item in batch.events.items}
        s.decoders[0].log_warnings(ended=True)
    assert items == {f"{clicks}:x", f"{orders}:paid"}
    assert not any("is usable" in each for each in s.decoders[0].warnings.given)


def test_a_live_topic_that_lacks_the_item_gets_an_early_warning(broker, caplog):
    clicks, orders = broker.topic(), broker.topic()
    broker.produce(clicks, [CLICK] * 3)
    broker.produce(orders, [ORDER] * 20)
    with opened(broker.url(clicks), broker.url(orders)) as source:
        read_records(source, 23)
        source.decoders[0].log_warnings()
        source.decoders[0].log_warnings()
    [warning] = (each for each in unusable(caplog) if orders in each)
    for part in ("20 (no item)", "no field 'item' for --item", "'status'", "--item '{item|FIELD}'"):
        assert part in warning


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ('{"uid":"u","item":"x"}', "--user '{user|FIELD}'"),
        ('{"user":"u","item":{}}', "b.jsonl, line 1: wrong type"),
        ('{"user":"u","item":"y"}', "Check that --where"),
    ],
)
def test_a_file_that_gives_nothing_is_named(tmp_path, caplog, line, says):
    written(tmp_path / "a.jsonl", CLICKS)
    written(tmp_path / "b.jsonl", line + "\n")
    written(tmp_path / "c.jsonl", line + "\n" + CLICKS)
    read(tmp_path, limit=1, where=("item!=y",) if '"y"' in line else ())
    [warning] = unusable(caplog)
    assert "b.jsonl is usable" in warning
    assert says in warning


def test_many_such_files_get_a_few_warnings(tmp_path, caplog):
    written(tmp_path / "a.jsonl", CLICKS)
    for number in range(9):
        written(tmp_path / f"b{number}.jsonl", '{"user":"u"}\n')
    read(tmp_path)
    assert len(warnings := unusable(caplog)) == 6
    assert "4 more inputs" in warnings[-1]


def test_a_field_that_all_files_lack_is_not_blamed_on_each(tmp_path, caplog):
    for name in "ab":
        written(tmp_path / f"{name}.jsonl", CLICKS * 20)
    read(tmp_path, items=("@content",))
    [warning] = unusable(caplog)
    assert "@content has a meaning only as the whole of --event-id" in warning
