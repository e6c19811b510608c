"""Reading through pyarrow gives exactly what the line_by_line readers do, record for record."""

import gzip
import json
import sys
from contextlib import ExitStack, closing, contextmanager
from unittest.mock import patch

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.api.frames import read_frame
from rnpstream.decoding.codecs.json_blocks import JsonBlockParser
from rnpstream.decoding.columns import ArrowColumn
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Tally
from rnpstream.decoding.times.reader import TimeReader
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.model.texts import Texts, trimmed
from rnpstream.sources.files.source import FileSource
from rnpstream.util.arrow import string_array
from rnpstream.util.times import parse_zone
from tests.support.reading import Outcome, read, read_restarting, written
from tests.support.waiting import PATIENCE


@contextmanager
def in_blocks(size=200):
    """Have even a few lines go through pyarrow, and go back to it at once after a failure."""
    values = {
        "decoding.decoder.LARGE_RECORDS": 1,
        "decoding.decoder.TABLE_ROWS": 3,
        "decoding.codecs.json_blocks.LEAST_FITTING": 0.1,
        "decoding.columns.LEAST_ROWS": 1,
        "api.frames.LEAST_ROWS": 1,
        "decoding.blocks.MOST_IRREGULAR": 1,
        "sources.formats.splitter.BLOCK_BYTES": size,
        "sources.formats.splitter.LEAST_BYTES": 1,
        "sources.formats.splitter.FIRST_PAUSE": 1,
    }
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch(f"rnpstream.{name}", value))
        yield


def outcome_of(call, *arguments, **options):
    try:
        return call(*arguments, **options)
    except UsageError as error:
        return str(error)


def assert_agreement(path, limit, size, options):
    line_by_line = outcome_of(read, path, limit=limit, **options)
    with in_blocks(size):
        assert outcome_of(read, path, limit=limit, **options) == line_by_line


def mostly(usual, *unusual):
    return st.sampled_from([*usual * (3 * len(unusual) // len(usual) + 1), *unusual])


names = mostly(["a", "b", "7"], "", " a ", "NA", "é", "\u3000a\x1f", "user", "x" * 4097, "\ufeff")
times = mostly(
    ["2024-01-05T10:00:00Z", "2024-01-06T11:00:01Z"],
    *("", "2024-02-30T10:00:00Z", "2024-01-05 10:00", " 1700000000.5", "soon", "time", "9" * 120),
)
limits, sizes = st.sampled_from([1, 3, 100]), st.sampled_from([1, 200, 10_000])
options = st.sampled_from(
    [
        {},
        {"items": ("{item}:{more}",)},
        {"items": ("item", "more"), "where": ("more!=b",)},
        {"user": "{user|more}", "where": ("item~a|7",), "group": "item"},
        {"mask": True, "missing": ("b",), "fill_down": "user"},
        {"erase_when": ("more=7",), "time_format": "%Y-%m-%dT%H:%M:%SZ"},
        {"extract": ("more=(?P<x>[ab])",), "items": ("x",), "item_separator": " "},
    ]
)
cells = mostly(
    ["{}"], '"{}"', '"{},""x"""', '"{}\n"', '{}"', '"{}', ' "{}"', '"{}" ', "{}\0", "{},"
)
rows = st.tuples(*(st.builds(str.format, cells, each) for each in (names, times, names, names)))
odd_rows = [
    "",
    ",,,",
    " , ",
    "user,time,item,more",
    "more,item,time,user",
    "a,1",
    "a\rb",
    "a,1700000000,\udce9,b",
]
csv_lines = st.one_of(*[rows.map(",".join)] * 4, st.sampled_from(odd_rows))
endings = st.sampled_from(["\n", "\r\n"])


@given(st.lists(csv_lines, min_size=4, max_size=14), endings, limits, sizes, options)
def test_csv(scratch, lines, ending, limit, size, options):
    text = ending.join(["user,time,item,more", *lines])
    path = written(scratch / "a.csv", text.encode(errors="surrogateescape"))
    assert_agreement(path, limit, size, options)


odd_values = (
    *("null", "7", "-0", "1.10", "1e3", "true", '["a", null]', "[]", '{"x": "a"}', "NaN", "Inf"),
    *(
        "9" * 19,
        '"\\ud800"',
        '"\\udc00"',
        '"\\ud83d\\ude00"',
        '"\\u0061"',
        '"\t"',
        '"\udcff"',
        "01",
    ),
    *("[" * 101 + "]" * 101, '"a", "user": "b"', "-NaN", "1e999", '"\\x"'),
)


def objects(user, item, more):
    values = (user, times.map(json.dumps), item, more, st.just("1"))
    template = '{{"user": {}, "time": {}, "item": {}, "more": {}, "spare": {}}}'
    unusual = (st.one_of(*[each] * 7, st.sampled_from(odd_values)) for each in values)
    whole = st.builds(template.format, *unusual)
    odd = [
        "",
        " ",
        "{}",
        "[]",
        "{",
        '{"a": {}',
        "{}{}",
        "{}\0}",
        "\ufeff{}",
        ' {"user": "a"} ',
        "7",
    ]
    return st.lists(st.one_of(*[whole] * 5, st.sampled_from(odd)), min_size=4, max_size=14)


texts, numbers = names.map(json.dumps), st.sampled_from(["7", "8", "-1"])
lists = st.lists(names, max_size=3).map(json.dumps)


@settings(max_examples=120)
@given(
    objects(texts, texts, texts) | objects(numbers, lists, numbers), endings, limits, sizes, options
)
def test_json_lines(scratch, lines, ending, limit, size, options):
    first = '{"user": "a", "time": 1700000000, "item": "a", "more": "a"}'
    path = written(
        scratch / "a.jsonl", ending.join([first, *lines]).encode(errors="surrogateescape")
    )
    assert_agreement(path, limit, size, options)


nested = st.sampled_from(
    [
        '{"x": {"y": "a"}}',
        '{"x.y": "b"}',
        '{"x": {"y": 7}}',
        '{"x": null}',
        "{}",
        '"{\\"x.y\\": 1}"',
    ]
)


@given(objects(texts, nested, texts), limits, sizes, st.sampled_from(["item.x.y", "item.x"]))
def test_nested_json(scratch, lines, limit, size, item):
    path = written(scratch / "a.jsonl", "\n".join(lines).encode(errors="surrogateescape"))
    assert_agreement(path, limit, size, {"format": "jsonl", "items": (item,)})


@st.composite
def layouts(draw):
    """Lines that mostly share a layout, which has its keys in any order and any spaces."""
    whole = mostly(["7", "-12", "0"], "-0", "9" * 18, "9" * 19, "1.0", "null", "07", '"7"')
    plain = mostly(
        ['"a"', '"é"', '"b:"', '"{"'], '""', '"\\n"', '"\\""', '"\\\\"', "null", "7", '"\t"'
    )
    values = {
        "user": draw(st.sampled_from([whole, plain])),
        "time": st.just("1700000000") | whole if draw(st.booleans()) else times.map(json.dumps),
        "item": plain.map('{{"x": {{"z": [1, "s"], "y": {}}}}}'.format),
        "möre": plain,
        "spare": st.sampled_from(["1.5", "true", "-1e5", "null", "1.", "1e999"]),
    }
    keys = draw(st.permutations([*values, *draw(st.lists(st.sampled_from([*values]), max_size=1))]))
    comma, colon = draw(st.sampled_from([(",", ":"), (", ", ": "), (" ,\t", " : ")]))
    members = st.tuples(*(values[key].map(f'"{key}"{colon}'.__add__) for key in keys))
    line = members.map(lambda each: f"{{{comma.join(each)}}}")
    return draw(st.lists(line, min_size=4, max_size=10))


@given(
    layouts(), endings, sizes, st.sampled_from(["item.x.y", "möre", "item.x.w", "{item.x.y}{möre}"])
)
def test_json_lines_of_one_layout(scratch, lines, ending, size, item):
    path = written(scratch / "a.jsonl", ending.join([*lines, ""]))
    assert_agreement(path, 3, size, {"format": "jsonl", "items": (item,)})


def test_only_the_lines_of_another_layout_are_parsed():
    lines = [b'{"n": %d, "a": {"b": "x%d"}, "c": 1.5}' % (n, n) for n in range(8)]
    lines[2], lines[5] = b'{"a": {"b": "\\u00e9"}}', b'{"n": 5, "a": {"b'
    parser = JsonBlockParser.of([("n",), ("a", "b")], lines)
    with patch.object(parser, "read", wraps=parser.read) as parsed:
        block = parser.parse(b"\n".join([*lines, b""]))
    assert [bytes(call.args[0]) for call in parsed.mock_calls] == [lines[2] + b"\n"]
    assert block.irregular.nonzero()[0].tolist() == [5]
    assert block.columns["n"].to_pylist() == [0, 1, None, 3, 4, None, 6, 7]
    assert block.columns["a"].field("b").to_pylist()[:4] == ["x0", "x1", "é", "x3"]


def two_digits(most):
    return st.integers(0, most).map("{:02}".format)


@settings(max_examples=400)
@given(
    st.builds(
        "{}-{}-{}{}{}:{}:{}{}{}".format,
        st.sampled_from(["2024", "2023", "1900", "1899", "2199", "2200", "1600", "9999"]),
        *(two_digits(13), two_digits(32), st.sampled_from("T t")),
        *(two_digits(24), two_digits(60), two_digits(61)),
        st.sampled_from(["", ".5", ".123456", ".123456789", ".1234567891"]),
        st.sampled_from(["", "Z", "+01:00", "-05:30", "+18:00", "+19:00", "-00:60", "+0100"]),
    ),
    st.sampled_from(["UTC", "Europe/Berlin"]),
)
def test_iso_times(text, zone):
    reader = TimeReader(parse_zone(zone), None, lambda: None)
    times, faults = reader.read([text])
    in_arrow, arrow_faults = reader.read(ArrowColumn(string_array([text])))
    assert arrow_faults == faults
    assert faults or in_arrow.tolist() == times.tolist()


def columns(count):
    def column(values):
        return st.lists(values | st.none(), min_size=count, max_size=count)

    kinds = (
        column(names),
        column(st.integers(-2, 2)),
        column(st.sampled_from([7.0, 0.1, float("nan")])),
    )
    return st.fixed_dictionaries(
        {
            "user": st.one_of(kinds),
            "time": column(times) | column(st.integers(0, 2**40)) | st.just([1.7e9] * count),
            "item": st.one_of(*kinds, column(st.lists(names | st.none(), max_size=2))),
            "more": st.one_of(kinds),
        }
    )


@given(st.integers(1, 8).flatmap(columns), options)
def test_parquet_and_frames(scratch, columns, options):
    def of_frame(frame):
        events = Events.concat(read_frame(frame, Reading(**options), tally := Tally(), None))
        times = events.times.tolist() if len(events) else []
        return list(events.users), times, list(events.items), tally.skips, tally.rejections

    table = pa.table(columns)
    pq.write_table(table, scratch / "a.parquet")
    assert_agreement(scratch / "a.parquet", 3, 1, options)
    for frame in table, pd.DataFrame(columns), pl.from_arrow(table):
        line_by_line = outcome_of(of_frame, frame)
        with in_blocks():
            assert outcome_of(of_frame, frame) == line_by_line


def usual(suffix, count):
    rows = [
        {"user": f"u{n % 7}", "time": 1_700_000_000 + n, "item": "ab"[n % 2]} for n in range(count)
    ]
    if suffix == "jsonl":
        return [json.dumps(row) for row in rows]
    return ["user,time,item", *(",".join(map(str, row.values())) for row in rows)]


each_format = pytest.mark.parametrize("suffix", ["csv", "jsonl"])


@each_format
def test_bad_lines_leave_the_others_without_python_objects(tmp_path, suffix):
    lines = usual(suffix, 300)
    lines[50::50] = [line[:5] for line in lines[50::50]]
    path = written(tmp_path / f"a.{suffix}", "\n".join([*lines, ""]))
    with in_blocks(), closing(FileSource([path], Reading())) as source:
        _, *batches = (batches[0] for batches in iter(lambda: source.read(40, PATIENCE), None))
    assert all(isinstance(batch.events.users, Texts) for batch in batches)
    places = [each.place for batch in batches for each in batch.rejected]
    assert places == [f"{path}, line {number + 1}" for number in range(50, len(lines), 50)]


@each_format
@pytest.mark.parametrize("packed", [False, True])
def test_positions_are_those_of_reading_line_by_line(tmp_path, suffix, packed):
    def positions():
        with closing(FileSource([path], Reading())) as source:
            return [source.position()["files"][0] for _ in range(9) if source.read(30, PATIENCE)]

    content = "\r\n".join([*usual(suffix, 300), ""]).encode()
    path = written(tmp_path / f"a.{suffix}", gzip.compress(content) if packed else content)
    line_by_line, whole = positions(), read(path)
    with in_blocks(10**6), patch("rnpstream.decoding.decoder.LARGE_RECORDS", 0):
        assert positions() == line_by_line
        assert read_restarting(path, limit=70) == whole


@each_format
def test_a_followed_file_is_read_as_it_grows(tmp_path, suffix):
    content = "\n".join([*usual(suffix, 200), ""]).encode()
    path, outcome = written(tmp_path / f"a.{suffix}", b""), Outcome()
    with in_blocks(), closing(FileSource([path], Reading(), follow=True)) as source:
        for start in range(0, len(content), 333):
            with path.open("ab") as file:
                file.write(content[start : start + 333])
            outcome.drain(source, 7)
    assert outcome == read(path)


def test_damage_further_on_does_not_hold_back_the_lines_before_it(tmp_path):
    packed = gzip.compress("\n".join(usual("csv", 50_000)).encode())
    path, outcome = written(tmp_path / "a.csv.gz", packed[:-20]), Outcome()
    with in_blocks(10**7), closing(FileSource([path], Reading())) as source:
        with pytest.raises(UsageError, match="cut off"):
            outcome.drain(source)
        assert outcome.records > 49_000


def test_trimming_is_pythons():
    padded = [
        f"{c}x{c}" for c in map(chr, range(sys.maxunicode + 1)) if c < "\u4000" or c.isspace()
    ]
    assert list(trimmed(Texts(string_array(padded)))) == list(map(str.strip, padded))
