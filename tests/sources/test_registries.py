"""A new file format or codec needs one class and one line in its registry."""

import json
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest

from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.codecs.registry import CODECS, codec_for
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Rejection
from rnpstream.decoding.table import Table
from rnpstream.errors import UsageError
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.partitions import Partition
from rnpstream.kafka.positions import TopicMetadata
from rnpstream.kafka.source import KafkaSource
from rnpstream.kafka.wire.batches import Fetched
from rnpstream.sources.files.source import FileSource
from rnpstream.sources.formats.base import FormatReader
from rnpstream.sources.formats.registry import FORMATS, format_names


class ArrowCodec(Codec):
    """Records such as `ann -> tea`."""

    title = "arrows"
    is_line_format = True
    suffixes = ("arrows",)

    @classmethod
    def recognizes(cls, record, reading):
        return b" -> " in record

    def parse(self, record):
        user, arrow, item = record.decode().partition("->")
        if not arrow:
            raise ValueError("no arrow: in the record")
        return {"user": user, "item": item}


class ToyReader(FormatReader):
    """A line of magic bytes, and then a user's letter and an item's letter on each line."""

    magic = (b"SQLite f",)  # which is refused while no format reads it

    def prepare(self):
        self.splitter.take(len(self.splitter.peek(1)))
        self.selection = self.decoder.header(["user", "item"], self.name)
        return True

    def read(self, limit):
        lines = self.splitter.peek(limit)
        self.splitter.take(len(lines))
        columns = {"user": [line[:1] for line in lines], "item": [line[1:] for line in lines]}
        table = Table(len(lines), columns, lambda _, cause: Rejection(self.name, cause, b""))
        return self.decoder.decode(table, self.selection) if lines else None


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(FORMATS, "toy", f"{__name__}:ToyReader")
    monkeypatch.setitem(CODECS, "arrows", f"{__name__}:ArrowCodec")


def pairs(batches):
    return [pair for b in batches for pair in zip(b.events.users, b.events.items, strict=True)]


def read(path, position=None, **options):
    with closing(FileSource([str(path)], Reading(**options))) as source:
        if position:
            source.seek(position)
        batches = [batch for some in iter(lambda: source.read(100, 1), None) for batch in some]
        return pairs(batches), json.loads(json.dumps(source.position()))


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("by-magic", b"SQLite f\nua\nvb\n", {}),
        ("not-transcoded", b"SQLite f\nua\nvb\n", {"encoding": "utf-16"}),
        ("by-sniffing", b"u -> a\nv -> b\n", {}),
        ("by-suffix.arrows", b"u->a\nv->b\n", {}),
        ("by-option.csv", b"u->a\nv->b\n", {"format": "arrows"}),
    ],
)
def test_a_registered_format_is_detected_and_read(tmp_path, name, content, options):
    (tmp_path / name).write_bytes(content)
    assert read(tmp_path / name, **options)[0] == [("u", "a"), ("v", "b")]


def test_a_line_format_resumes(tmp_path):
    path = tmp_path / "log"
    path.write_bytes(b"u -> a\n")
    _, position = read(path)
    path.write_bytes(b"u -> a\nv -> b\n")
    assert read(path, position)[0] == [("v", "b")]


def test_listing_the_formats_loads_no_reader():
    script = """if True:
        import sys
        from rnpstream.sources.formats.registry import format_names
        assert "xlsx" in format_names() and "numpy" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_choices_and_messages_follow_from_the_registries():
    assert {"toy", "arrows"} < set(format_names())
    with pytest.raises(UsageError, match=r"one of csv, .*toy, .*arrows, not 'other'"):
        FileSource([], Reading(format="other"))
    with pytest.raises(UsageError, match=r"must be JSON or .*arrows, so --format can't be toy"):
        codec_for(Reading(format="toy"))


@pytest.mark.parametrize(
    ("name", "expected", "rejected"),
    [(None, [("u", "a"), ("v", "b")], ["3"]), ("arrows", [("u", "a")], ["2", "3"])],
)
def test_a_registered_codec_decodes_kafka_values(name, expected, rejected):
    reading = Reading(format=name)
    values = [b"u -> a", None, b'{"user":"v","item":"b"}', b"?"]
    batch = Decoder(reading).records(codec_for(reading), values, str)
    assert pairs([batch]) == expected
    assert batch.skipped == {"tombstone": 1}
    assert [each.place for each in batch.rejected] == rejected


def test_records_are_kept_while_their_codec_waits(monkeypatch):
    source = KafkaSource(["kafka://127.0.0.1/in"], Reading(), KafkaOptions(), threading.Event())
    source._poller._awaited = None  # as if the brokers had answered; nothing here connects
    partition = source._partitions["in[0]"] = Partition("in[0]", 0)
    values, keys = (pa.array([one], pa.large_binary()) for one in (b"u -> a", None))
    partition.add(Fetched(1, np.array([0]), values, keys, np.array([-1])))
    metadata = TopicMetadata(0, {"in": None}, {"in[0]": 0}, {"in[0]": 1}, {"in[0]": 1}, {})
    with monkeypatch.context() as outage:
        outage.setattr(ArrowCodec, "prepare", lambda *_: "the schema registry")
        assert source._hand_out(10, metadata) == []
        assert (source.waiting_for, partition.offset) == ("the schema registry", 0)
    assert pairs(source._hand_out(10, metadata)) == [("u", "a")]
    assert (source.waiting_for, partition.offset) == (None, 1)
