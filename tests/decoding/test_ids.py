"""Event ids, anonymous ids and links, against a plain reading of each record."""

import csv
import io
import json
from contextlib import closing
from hashlib import blake2b

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import feather

import rnpstream
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import MAX_TEXT_LENGTH, Erasure
from rnpstream.errors import UsageError
from rnpstream.model.events import ANONYMOUS_ID, EVENT_ID, EXACT_TIME
from rnpstream.model.texts import Texts
from rnpstream.sources.files.source import FileSource
from rnpstream.util.times import DAY, SECOND
from tests.sources.formats.test_blocks import in_blocks, mostly
from tests.support.kafka_reading import opened, read_all
from tests.support.reading import written
from tests.support.waiting import PATIENCE

BOTH = {"event_id": "id", "anonymous_id": "anon"}
CONTENT = {"event_id": "@content"}
LONG = "x" * (MAX_TEXT_LENGTH + 1)


def json_lines(records):
    return "".join(json.dumps(each) + "\n" for each in records)


def csv_text(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


def batches_of(*paths, limit=10_000, **options):
    with closing(FileSource(paths, Reading(**options))) as source:
        batches = [
            each for some in iter(lambda: source.read(limit, PATIENCE), None) for each in some
        ]
        source.decoder.log_warnings(ended=True)
    return batches


def decoded(*records, **options):
    return Decoder(Reading(**options)).json_records(json_lines(records).encode().splitlines(), str)


def column(batches, name=EVENT_ID):
    return [text for batch in batches for text in batch.events.extras.get(name, [])]


def links_of(batch):
    return list(zip(batch.links.records.tolist(), *batch.links[1:], strict=True))


def outcome_of(batches):
    """The events, links and erasures, each after the number of its record."""
    events, links, erasures, start = [], [], [], 0
    for batch in batches:
        ids = column([batch]), column([batch], ANONYMOUS_ID)
        events += zip((batch.origins + start).tolist(), batch.events.users, *ids, strict=True)
        links += [(start + record, *pair) for record, *pair in links_of(batch)]
        erasures += [(start + record, *who) for record, *who in batch.erasures]
        start += batch.records
    return events, links, erasures, sum(len(batch.rejected) for batch in batches)


def naively(records):
    def name(value):
        text = "" if value is None else str(value).strip()
        return "" if text in ("NA", "nobody") else text

    def is_nested(value):
        return isinstance(value, dict | list)

    events, links, erasures, rejected = [], [], [], 0
    for number, record in enumerate(records):
        user, anon, own_id, item, kind = map(record.get, ("user", "anon", "id", "item", "kind"))
        owner = user if is_nested(user) or name(user) else anon
        own_id = "" if is_nested(own_id) else name(own_id)
        is_event = kind not in ("drop", "erase") and name(owner) and item
        if (is_nested(owner) and kind != "drop") or (is_event and LONG in (owner, own_id)):
            rejected += 1
        elif kind == "erase":
            erasures += [(number, name(owner), not name(user))] if name(owner) else []
        else:
            if is_event:
                events.append((number, name(owner), own_id, "" if name(user) else name(anon)))
            if all(name(each) not in ("", LONG) and not is_nested(each) for each in (user, anon)):
                links.append((number, name(anon), name(user)))
    return events, links, erasures, rejected


RULES = {**BOTH, "where": ("kind!=drop",), "erase_when": ("kind=erase",), "missing": ("nobody",)}
TEXTS = ["a", "b", "7", "", " a ", "NA", "nobody", "é", None, None]
limits = st.sampled_from([1, 3, 100])


def records_of(names, required):
    fields = {"user": names, "anon": names, "id": names, "item": st.sampled_from(["x", "y", None])}
    fields["kind"] = mostly(["keep"], "drop", "erase")
    own = st.fixed_dictionaries(fields) if required else st.fixed_dictionaries({}, optional=fields)
    return st.lists(own, min_size=1, max_size=12)


@settings(max_examples=60)
@given(records_of(mostly(TEXTS, 7, {"k": 1}, ["a"], LONG), False), limits)
def test_json_agrees_with_a_plain_reading_on_every_path(scratch, records, limit):
    path, expected = written(scratch / "a.jsonl", json_lines(records)), naively(records)
    assert outcome_of([decoded(*records, **RULES)]) == expected
    assert outcome_of(batches_of(path, limit=limit, **RULES)) == expected
    with in_blocks():
        assert outcome_of(batches_of(path, limit=limit, **RULES)) == expected


@settings(max_examples=40)
@given(records_of(mostly(TEXTS, LONG), True), limits)
def test_tables_agree_with_a_plain_reading_on_every_path(scratch, records, limit):
    rows = [list(records[0]), *([each[name] for name in records[0]] for each in records)]
    text, parquet = written(scratch / "a.csv", csv_text(rows)), scratch / "a.parquet"
    schema = pa.schema(dict.fromkeys(records[0], pa.string()))
    pq.write_table(pa.Table.from_pylist(records, schema), parquet)
    for path in (text, parquet):
        assert outcome_of(batches_of(path, limit=limit, **RULES)) == naively(records)
        with in_blocks():
            assert outcome_of(batches_of(path, limit=limit, **RULES)) == naively(records)


@pytest.mark.parametrize("gap", [{}, {"user": None}])
def test_the_ids_of_a_large_input_stay_in_arrow(tmp_path, gap):
    records = [
        {**({"user": f"u{n}"} if n % 3 else gap), "anon": f"a{n}", "id": n, "item": "x"}
        for n in range(90)
    ]
    with in_blocks(10_000):
        *_, last = batches_of(written(tmp_path / "a.jsonl", json_lines(records)), limit=30, **BOTH)
    columns = [last.events.users, *last.events.extras.values(), *last.links[1:]]
    assert list(map(type, columns)) == [Texts] * 5


def test_an_unusable_id_gets_one_warning_with_its_place(tmp_path, caplog):
    good = {"user": "u", "anon": "a", "id": 1, "item": "x"}
    records = [good, *[{**good, "id": {"n": 1}}] * 2, *[{**good, "anon": ["a"]}] * 2]
    batches_of(written(tmp_path / "a.jsonl", json_lines(records)), limit=1, **BOTH)
    first, second = (each for each in caplog.messages if "can't use" in each)
    assert first.startswith("--event-id")
    assert "a.jsonl, line 2: wrong type: 'id' holds an object" in first
    assert second.startswith("--anonymous-id")
    assert "a.jsonl, line 4: wrong type: 'anon' holds a list" in second


def test_each_element_of_a_list_has_its_own_id_and_link():
    events = [
        {"t": 1, "item": "x", "id": "e1"},
        {"t": 2, "item": "x", "id": {}, "user": "u"},
        {"t": 3, "item": "x", "id": "e3", "user": "u"},
        {"t": 4, "user": "v"},
    ]
    fields = {"user": "e[].user", "time": "e[].t", "items": ("e[].item",), "event_id": "e[].id"}
    batch = decoded({"anon": "a", "e": events}, anonymous_id="anon", **fields)
    assert (batch.events.users, column([batch])) == (["a", "u", "u"], ["e1", "", "e3"])
    assert links_of(batch) == [(0, "a", "u"), (0, "a", "v")]


def test_a_link_needs_no_time_but_a_rejected_record_gives_none():
    pair = {"USER": "Ann", "Anon": "A1"}
    records = [pair, {**pair, "item": "x", "time": 1}, {**pair, "item": "x", "time": "soon"}, pair]
    batch = decoded(*records, anonymous_id="anon", normalize=True)
    assert links_of(batch) == [(n, "a1", "ann") for n in (0, 1, 3)]


def test_erasures_and_marks_name_an_anonymous_id_as_it_is_written():
    records = [{"anon": "a", "k": 1}, {"user": "u", "anon": "a", "k": 1}, {"anon": "b", "k": 2}]
    batch = decoded(*records, anonymous_id="anon", erase_when=("k=1",), by=("k=2",))
    assert batch.erasures == [Erasure(0, "a", True), Erasure(1, "u", False)]
    assert (batch.marked, batch.marked_ids, links_of(batch)) == ([], ["b"], [])


def test_a_period_keeps_the_exact_times_only_for_event_ids():
    record = {"user": "u", "item": "x", "time": 90_000, "id": 1}
    events = decoded(record, event_id="id", group=DAY).events
    assert (events.times[0], events.extras[EXACT_TIME][0]) == (DAY, 90_000 * SECOND)
    assert not decoded(record, group=DAY).events.extras


def test_a_table_of_identify_calls_in_a_folder_gives_its_links(tmp_path):
    written(tmp_path / "identifies.csv", "user,anon\nu,a\n")
    written(tmp_path / "tracks.csv", "user,anon,time,item\n,a,1,x\n")
    identifies, tracks = batches_of(tmp_path, anonymous_id="anon")
    assert links_of(identifies) == [(0, "a", "u")]
    assert (tracks.events.users, tracks.events.times.tolist()) == (["a"], [SECOND])


@pytest.mark.parametrize("option", BOTH)
def test_input_without_such_a_field_is_refused(tmp_path, option):
    flag = f"--{option.replace('_', '-')}"
    with pytest.raises(UsageError, match=f"no field 'id' for {flag}"):
        batches_of(written(tmp_path / "a.csv", "user,item\nu,x\n"), **{option: "id"})
    with pytest.raises(UsageError, match=f"{flag} needs fields"):
        batches_of(written(tmp_path / "a.spmf", "1 -1 -2\n"), **{option: "id"})


@pytest.mark.parametrize(
    ("option", "key"), [("--user", "user"), ("--anonymous-id", "anon"), ("--event-id", "id")]
)
def test_a_stream_warns_of_a_field_that_never_has_a_value(option, key):
    record = {"user": "u", "anon": "a", "id": 1, "item": "x", key: None}
    decoder = Decoder(Reading(**BOTH))
    decoder.json_records([json.dumps(record).encode()] * 1000, str)
    decoder.log_warnings()
    [warning] = (each for each in decoder.warnings.given if "no usable value" in each)
    assert warning.startswith(f"{option} {key!r}")


# The whole record as its id.


def test_the_digest_is_that_of_the_sorted_compact_json():
    expected = blake2b('{"item":"é","n":[1,"2.50",null],"user":"u"}'.encode(), digest_size=16)
    line = b'{"user": "u", "n": [1, 2.50, null], "item": "\\u00e9"}\r\n'
    batch = Decoder(Reading(**CONTENT)).json_records([line], str)
    assert column([batch]) == [expected.hexdigest()]


def classes(values):
    return [values.index(each) for each in values]


others = st.sampled_from([1, "1", None, [1, 2], [2, 1], {"a": 1, "b": 2}, {"b": 2, "a": 1}, "é"])


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from("ab"), others), min_size=3, max_size=8), limits)
def test_json_records_have_one_id_exactly_if_they_are_equal(scratch, pairs, limit):
    records = [{"user": user, "item": "x", "other": other} for user, other in pairs]
    respelled = "".join(
        json.dumps(each, sort_keys=True, ensure_ascii=False, separators=(" ,", " : ")) + "\r\n"
        for each in records
    )
    ids = column([decoded(*records, **CONTENT)])
    assert classes(ids) == classes(records)
    array = written(scratch / "c.json", json.dumps(records, indent=2))
    with in_blocks():
        assert (
            column(
                batches_of(written(scratch / "b.jsonl", respelled), array, limit=limit, **CONTENT)
            )
            == ids * 2
        )


cells = st.sampled_from(["", "a", "b", "a,b", 'a"', "a\nb"])


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.just("u"), cells, st.just("x"), cells), min_size=3, max_size=8), limits
)
def test_rows_have_one_id_exactly_if_they_are_equal(scratch, rows, limit):
    table = [("user", "one", "item", "two"), *rows]
    first = written(scratch / "a.csv", csv_text(table, lineterminator="\n"))
    turned = [[f" {cell}" for cell in row[::-1]] for row in table]
    text = csv_text(turned, quoting=csv.QUOTE_ALL, lineterminator="\n").replace("\n", "\r\n")
    ids = column(batches_of(first, **CONTENT))
    assert classes(ids) == classes(rows)
    with in_blocks():
        assert (
            column(batches_of(first, written(scratch / "b.csv", text), limit=limit, **CONTENT))
            == ids * 2
        )


def test_every_kind_of_table_digests_the_columns_that_no_option_selects(tmp_path):
    data = {"user": ["u"] * 4, "item": ["x"] * 4, "other": [1, 2, None, 1]}
    rows = [list(data), *zip(*data.values(), strict=True)]
    ids = column(batches_of(written(tmp_path / "a.csv", csv_text(rows)), **CONTENT))
    assert classes(ids) == [0, 1, 2, 0]
    pq.write_table(pa.table(data), tmp_path / "a.parquet")
    feather.write_feather(pa.table(data), tmp_path / "a.arrow")
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert column(batches_of(tmp_path, **CONTENT)) == ids * 4
    for frame in (pa.table(data), pd.DataFrame(data), pl.DataFrame(data)):
        assert rnpstream.mine(frame, event_id="@content", group="record", top=1)[0].support == 3


def test_columns_of_one_name_and_short_rows_are_digested(tmp_path):
    text = "user,item,n,n\nu,x,1,\nu,x,,1\nu,x,1\nu,x\n"
    assert classes(column(batches_of(written(tmp_path / "a.csv", text), **CONTENT))) == [0, 1, 0, 3]


def test_the_parts_of_a_log_line_that_are_no_field_count(tmp_path):
    start = '1.2.3.4 - u [05/Jan/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "curl"'
    log = written(tmp_path / "a.log", f"{start} 0.1\n{start} 0.2\n{start} 0.1\r\n")
    assert classes(column(batches_of(log, items=("path",), **CONTENT))) == [0, 1, 0]
    log = written(tmp_path / "a.logfmt", '1 user=u item=x\n2 user=u item=x\n1 item="x"  user=u\n')
    assert classes(column(batches_of(log, format="logfmt", **CONTENT))) == [0, 1, 0]


def test_a_topic_gives_the_ids_that_a_file_does(broker, tmp_path):
    records, topic = [{"user": "u", "item": "x", "other": n} for n in range(2)], broker.topic()
    broker.produce(topic, records, key="one")
    broker.produce(topic, [None, *records], key="two")
    with opened(broker.url(topic), reading=Reading(**CONTENT), until_end=True) as source:
        ids = column(read_all(source))
    assert (
        ids == column(batches_of(written(tmp_path / "a.jsonl", json_lines(records)), **CONTENT)) * 2
    )


def test_a_nested_id_that_is_often_absent_stays_in_arrow(tmp_path):
    records = [
        {"user": "u", "item": "x", "a": {"b": {"c": n} if n % 2 else None}} for n in range(9)
    ]
    with in_blocks(10_000):
        batches = batches_of(
            written(tmp_path / "a.jsonl", json_lines(records)), limit=3, event_id="a.b.c"
        )
    assert column(batches) == ["", "1", "", "3", "", "5", "", "7", ""]
    assert isinstance(batches[-1].events.extras[EVENT_ID], Texts)
