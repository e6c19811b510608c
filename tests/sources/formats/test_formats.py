"""JSON, SPMF and Parquet files, and what every format must withstand."""

import gzip
import json
import tracemalloc
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.decoding.result import MAX_RECORD_BYTES
from rnpstream.errors import UsageError
from rnpstream.sources.files import bytestream
from rnpstream.util.times import SECOND
from tests.support.reading import at, decode, read, read_restarting, written

RECORDS = [{"user": "zoë", "time": n, "items": ['a"],{', "\\", str(n)]} for n in range(3)]
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in RECORDS)

SAVED = {
    "lines": LINES,
    "lines with a bom and blanks": "\ufeff\n" + LINES.replace("\n", "\r\n \r\n"),
    "lines in utf-16": LINES.encode("utf-16"),
    "lines in gzip": gzip.compress(LINES.encode()),
    "array": json.dumps(RECORDS),
    "array with a bom": "\ufeff" + json.dumps(RECORDS),
    "array with a last comma": json.dumps(RECORDS)[:-1] + ",]",
    "indented array in gzip": gzip.compress(json.dumps(RECORDS, indent=2).encode()),
    "joined arrays": json.dumps(RECORDS[:1]) + "\n[]\n" + json.dumps(RECORDS[1:]),
    "indented objects": "\n".join(json.dumps(each, indent=2) for each in RECORDS),
}


@pytest.mark.parametrize("how", SAVED)
def test_json_as_people_save_it(tmp_path, how):
    path = written(tmp_path / "export", SAVED[how])
    assert read(path) == read_restarting(path, limit=1) == decode(*RECORDS)


def test_json_is_taken_for_windows_1252_only_on_more_than_a_stray_byte(tmp_path):
    def saved(*items):
        text = "".join(f'{{"user":"u","item":"{item}"}}\n' for item in items)
        return read(written(tmp_path / "a", text.encode("cp1252")))

    assert saved("tea", "café", "crème").items == ["tea", "café", "crème"]
    assert saved("tea", "café", "café").kinds == ["invalid UTF-8"] * 2


def test_a_rejection_names_the_line_or_the_record(tmp_path):
    lines = written(tmp_path / "a", "garbage\n\n" + LINES + '{"user":')
    array = written(tmp_path / "b", json.dumps([RECORDS[0], [7], RECORDS[1]])[:-9])
    outcome = read(lines, array)
    places = [f"{lines}, line 1", f"{lines}, line 6", f"{array}, record 2", f"{array}, record 3"]
    assert ([each.place for each in outcome.rejected], len(outcome.events)) == (places, 4)
    assert read_restarting(lines, array, limit=1) == outcome


def test_an_array_without_its_end_is_reported(tmp_path, caplog):
    assert read(written(tmp_path / "a.json", json.dumps(RECORDS)[:-1])).records == 3
    assert "may be cut off" in caplog.text


def test_a_file_is_timed_though_its_first_record_has_no_time(tmp_path):
    outcome = read(written(tmp_path / "a", '{"user":"u","item":"a"}\n' + LINES), limit=1)
    assert (outcome.kinds, outcome.events[1][1]) == (["no time"], SECOND)


@pytest.mark.parametrize(("start", "between", "end"), [("", "\n", "\n"), ("[", ",", "]")])
def test_a_huge_record_is_rejected_without_being_held(tmp_path, start, between, end):
    good, huge = json.dumps(RECORDS[0]), '{"user":"' + "x" * 12 * MAX_RECORD_BYTES + '"}'
    path = written(tmp_path / "a", start + between.join([huge, good, huge, good]) + end)
    tracemalloc.start()
    outcome = read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (outcome.origins, outcome.kinds) == ([1, 3], ["record too large"] * 2)
    assert peak < 8 * MAX_RECORD_BYTES
    assert read_restarting(path, limit=1) == outcome


texts = st.text('a"\\[]{},é\n', max_size=5)
records = st.fixed_dictionaries({"user": texts, "items": st.lists(texts, max_size=2)})


@given(st.lists(records, min_size=1, max_size=5), st.integers(1, 9), st.sampled_from([None, 1]))
def test_an_array_is_cut_into_its_records_wherever_blocks_end(scratch, values, block, indent):
    path = written(scratch / "a.json", json.dumps(values, indent=indent))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bytestream, "BLOCK_BYTES", block)
        assert read(path, limit=2) == decode(*values)


starts = [
    b"",
    b"[{",
    b"user,item\r",
    b"a -1 ",
    b'{"user":1,"item":2}\n',
    b"\xff\xfe",
    b"\x1f\x8b",
    b"PAR1",
]
junk = st.sampled_from([*(bytes([b]) for b in b'[]{},"\\\r\n '), b'{"user":1,"item":2}', b"u,a"])


@settings(max_examples=300)
@given(
    st.sampled_from(starts), st.lists(junk | st.binary(max_size=3), max_size=15), st.integers(1, 5)
)
def test_any_bytes_give_one_result_however_they_are_read_or_a_clear_error(
    scratch, start, rest, block
):
    def attempt(reader, **options):
        try:
            return reader(path, **options)
        except UsageError as error:
            return str(error).partition(" (")[0]

    path = written(scratch / "any", start + b"".join(rest))
    whole = attempt(read)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bytestream, "BLOCK_BYTES", block)
        assert attempt(read_restarting, limit=1) == whole


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04\x14\0\0\0", "zip file that is damaged"),
        (b"\xd0\xcf\x11\xe0\0", "Save it as xlsx"),
        (b"a.log".ljust(257, b"\0") + b"ustar\0", "tar archive"),
        (b"<?xml version='1.0'?><html>", "XML but not XES"),
        (b"PAR1 and no more", "can't be read as Parquet"),
        (gzip.compress(LINES.encode(), mtime=0)[:-12], "gzip file that is cut off"),
        (b"\x1f\x8b" + b"x" * 20, "damaged gzip"),
        (b"\x7fELF\x02\x01\0\0\0", "is binary"),
        ("клиент,товар\n1,2\n".encode("cp1251"), "header at .* line 1: .*--encoding"),
        ("who\tn\nu\t-1\n", "The fields are 'who', 'n'"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_files_that_cannot_be_read(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        read(written(tmp_path / "a", content))


def test_paths_that_cannot_be_read(tmp_path):
    with pytest.raises(UsageError, match="has no files to read"):
        read(tmp_path)
    with pytest.raises(UsageError, match="missing: No such file"):
        read(written(tmp_path / "a", LINES), tmp_path / "missing")


def test_spmf_sequences_are_numbered_from_one_across_files(tmp_path):
    named = "@CONVERTED_FROM_TEXT\n@ITEM=1=green tea\n@ITEM=-1=|\n1 2 -1 1 -1 -2\n\n# note\n-2\n1\n"
    paths = written(tmp_path / "a.txt", named), written(tmp_path / "b", "x\n<0> 1 -1 <1> 2 -1")
    outcome = read(*paths)
    assert [(user, items) for user, _, items in outcome.events] == [
        *[("1", ["green tea", "2"]), ("1", ["green tea"]), ("3", ["green tea"])],
        *[("4", ["x"]), ("5", ["1"]), ("5", ["2"])],
    ]
    assert (outcome.records, outcome.skipped) == (5, {"no item": 1})
    assert read_restarting(*paths, limit=1) == outcome


def test_a_rejected_sequence_keeps_its_number(tmp_path):
    outcome = read(written(tmp_path / "a", "a -1\n" + "x" * 5000 + " -1 b -1\nc -1\n"))
    assert ([user for user, _, _ in outcome.events], outcome.kinds) == (
        ["1", "3"],
        ["item too long"],
    )


def test_spmf_has_no_times(tmp_path):
    spmf = written(tmp_path / "a", "a -1 b -1\n")
    with pytest.raises(UsageError, match=r"--window needs times.*SPMF"):
        read(spmf, needs_time="--window")
    with pytest.raises(UsageError, match="no times, unlike the input before it"):
        read(written(tmp_path / "b", LINES), spmf)


def parquet(path, **columns):
    pq.write_table(pa.table(columns), path, row_group_size=2)
    return path


@pytest.mark.parametrize(
    "time",
    [
        pa.array([datetime(2024, 1, 5)], pa.timestamp("ms")),
        pa.array([datetime(2024, 1, 4, 23, tzinfo=UTC)], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([date(2024, 1, 5)]),
        pa.array([1704409200]),
        pa.array([1704409200.0]),
        pa.array(["2024-01-05"]).dictionary_encode(),
    ],
    ids=lambda array: str(array.type),
)
def test_parquet_times(tmp_path, time):
    times = pa.concat_arrays([time, pa.nulls(1, time.type), time])
    path = parquet(tmp_path / "a", user=[1, 2, 3], time=times, item=["a", "b", "c"])
    outcome = read(path, timezone=ZoneInfo("Europe/Berlin"))
    assert outcome.events == [(u, at("2024-01-04T23:00"), [i]) for u, i in ("1a", "3c")]
    assert [(r.place, r.cause) for r in outcome.rejected] == [(f"{path}, row 2", "no time")]
    assert json.loads(outcome.rejected[0].raw)["item"] == "b"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_with_nested_columns_resumes_at_any_row(tmp_path, pack):
    events = [[{"ts": datetime(1970, 1, 1, 0, 0, n), "skus": [n, None]}] for n in range(5)]
    path = parquet(tmp_path / "a", user=[1, None, 3, 4, 5], events=events)
    path.write_bytes(pack(path.read_bytes()))
    options = {"time": "events[].ts", "items": ("events[].skus",)}
    outcome = read(path, **options)
    assert outcome.events == [(str(n + 1), n * SECOND, [str(n)]) for n in (0, 2, 3, 4)]
    assert read_restarting(path, limit=1, **options) == outcome


def test_parquet_values_are_text_as_they_were_written(tmp_path):
    users = pa.array([b"u", b"\xff"]).view(pa.string())
    tags = pa.array([[("k", "v")]] * 2, pa.map_(pa.string(), pa.string()))
    path = parquet(tmp_path / "a", user=users, size=pa.array([0.1, None], pa.float32()), tags=tags)
    outcome = read(path, items=("size", "tags.k"))
    assert (outcome.events, outcome.kinds) == ([("u", None, ["0.1", "v"])], ["invalid UTF-8"])


@pytest.mark.parametrize("stray", ["user=b item=y", "Jan  5 10:00:00 web app: up"])
def test_json_lines_that_have_the_fields_outweigh_any_log_lines_above_them(tmp_path, stray):
    path = written(tmp_path / "a.log", f"{stray}\n" * 12 + '{"user": "a", "item": "x"}\n')
    assert read(path).items == ["x"]


@pytest.mark.parametrize(
    ("content", "items"),
    [
        ("a=1 b=2 -1 c=3 -1 -2\n", ["a=1", "b=2", "c=3"]),
        ("FEA1,user,item\n1,u,a\n", ["a"]),
        ("<log of sales>\nuser,item\nu,a\n", ["a"]),
    ],
)
def test_a_likeness_to_another_format_does_not_decide(tmp_path, content, items):
    assert read(written(tmp_path / "a", content)).items == items


def test_a_small_wrapper_is_one_record_however_it_is_indented(tmp_path):
    path = written(tmp_path / "a", '{\n"e": [{"u": "a", "i": "x"}, {"u": "a", "i": "y"}]}\n')
    assert read(path, user="e[].u", items=("e[].i",)).events == [("a", None, ["x", "y"])]
