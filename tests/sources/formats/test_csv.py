import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.decoding.result import MAX_RECORD_BYTES
from rnpstream.errors import UsageError
from rnpstream.sources.formats.csv import CsvReader
from rnpstream.util.times import DAY, SECOND
from tests.support.reading import read, read_restarting, written

HEADER = "user,time,item\n"
CLEAN = HEADER + 'zoë,1,café\nbob,2,"tea, ""green"""\nzoë,3,5 €\n'
EVENTS = [
    ("zoë", SECOND, ["café"]),
    ("bob", 2 * SECOND, ['tea, "green"']),
    ("zoë", 3 * SECOND, ["5 €"]),
]


def rewritten(**dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(csv.reader(CLEAN.splitlines()))
    return out.getvalue()


SAVED = {
    "clean": CLEAN,
    "bom": "\ufeff" + CLEAN,
    "bom and quotes": "\ufeff" + rewritten(quoting=csv.QUOTE_ALL),
    "utf-16": rewritten(delimiter="\t").encode("utf-16"),
    "utf-16 without a BOM": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "semicolons": rewritten(delimiter=";"),
    "bars": rewritten(delimiter="|"),
    "declared separator": "sep=^\r\n" + rewritten(delimiter="^"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "title": "Orders by user, item\n\nExported,2024-01-05,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "header case and padding": CLEAN.replace(HEADER, " USER , Time,Item \n"),
    "spaces after commas": CLEAN.replace(",1,", ", 1, ").replace(",2,", ", 2, "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows only": HEADER + CLEAN[len(HEADER) :].replace("\n", ",,\n"),
    "joined files": CLEAN.replace("bob", "\ufeff" + HEADER + "bob"),
}


@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(tmp_path, how):
    path = written(tmp_path / "export", SAVED[how])
    outcome = read(path)
    assert (outcome.events, outcome.records) == (EVENTS, 3)
    assert read_restarting(path, limit=1) == outcome


def test_another_code_page_is_rejected_until_it_is_named(tmp_path):
    path = written(tmp_path / "a.csv", (HEADER + "u,1,молоко\nu,2,чай\n").encode("cp1251"))
    assert ["--encoding" in each.cause for each in read(path).rejected] == [True, True]
    assert read(path, encoding="Windows-1251").items == ["молоко", "чай"]


def test_a_stray_byte_in_utf8_costs_its_row(tmp_path):
    outcome = read(written(tmp_path / "a.csv", CLEAN.encode() + b"u,4,caf\xe9\n"))
    assert (outcome.events, outcome.kinds) == (EVENTS, ["invalid UTF-8"])


def test_a_line_that_is_partly_utf8_is_not_taken_for_windows_1252(tmp_path):
    outcome = read(written(tmp_path / "a.csv", b"user,item\nu,tea\nzo\xc3\xab,caf\xe9\n"))
    assert (outcome.items, outcome.kinds) == (["tea"], ["invalid UTF-8"])


def test_a_lone_surrogate_in_utf16_costs_its_row(tmp_path):
    content = (CLEAN + "u,4,\ud800x\n").encode("utf-16", "surrogatepass")
    outcome = read(written(tmp_path / "a.csv", content))
    assert (outcome.events, len(outcome.rejected)) == (EVENTS, 1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("u,2", "wrong number of fields: 2, and the header has 3"),
        ("u,2,tea, green", "wrong number of fields: 4, and the header has 3"),
        ('u,2,"tea', "invalid CSV: a quote is never closed"),
        ('"u,2,tea', "invalid CSV: a quote is never closed"),
        ("u,,tea", "no time"),
        ("u,2," + "x" * 200_000, "item too long: over 4,096 characters"),
        ("u,2," + "x" * 3 * MAX_RECORD_BYTES, "record too large: over 1,048,576 bytes"),
    ],
    ids=lambda value: value[:20],
)
@pytest.mark.parametrize("after", [["u,3,b"], ["u,3,b"] * 1500, ["u,3,b", 'u,3,"b"']], ids=len)
def test_a_bad_row_costs_that_row_alone(tmp_path, row, cause, after):
    path = written(tmp_path / "a.csv", "\n".join([HEADER + 'u,1,"two\nlines"', row, *after, ""]))
    outcome = read(path)
    assert outcome.items == ["two\nlines", *"b" * len(after)]
    assert [(each.place, each.cause) for each in outcome.rejected] == [(f"{path}, line 4", cause)]
    assert row.encode().startswith(outcome.rejected[0].raw)


def test_quotes_out_of_place_are_text(tmp_path):
    path = written(tmp_path / "a.csv", HEADER + 'u,1,12" ruler\n"u" ,2,"big" box\n')
    assert read(path).events == [("u", SECOND, ['12" ruler']), ("u", 2 * SECOND, ["big box"])]


def test_a_wrong_field_name_lists_the_fields_and_the_nearest(tmp_path):
    path = written(tmp_path / "a.csv", "Orders, January\nCustomerID;Date;Code\n1;2;3\n4;5;6\n")
    with pytest.raises(UsageError) as error:
        read(path, user="CustomerNo", items=("Code",))
    assert str(error.value) == (
        f"{path} can't be used. There is no field 'CustomerNo' for --user "
        "(did you mean 'CustomerID'?). The fields are 'CustomerID', 'Date', 'Code'."
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "when"}, "no field 'when' for --time"),
        ({"where": ("kind!=a",)}, "no field 'kind' for --where"),
        ({"items": ("item", "{item}:{sku}")}, "no field 'sku' for --item"),
        ({"needs_time": "--window"}, "--window needs times.*did you mean 'timestamp'"),
        ({"group": DAY}, "--group needs times"),
        ({"encoding": "rot13"}, "--encoding"),
        ({"format": "xml"}, "--format"),
    ],
)
def test_options_that_the_file_cannot_serve(tmp_path, options, message):
    with pytest.raises(UsageError, match=message):
        read(written(tmp_path / "a.csv", "user,timestamp,item\nu,1,a\n"), **options)


@pytest.mark.parametrize("name", ["InvoiceDate", "event_time", "created_at", "TS", "update"])
def test_a_field_that_looks_like_a_time_is_pointed_out(tmp_path, caplog, name):
    caplog.set_level("INFO", "rnpstream")
    assert read(written(tmp_path / "a", f"user,{name},item\nu,1,a\n")).events == [
        ("u", None, ["a"])
    ]
    assert (f"--time {name!r}" in caplog.text) == (name != "update")


def test_each_file_has_its_own_header(tmp_path, caplog):
    contents = [HEADER + "u,1,a\n", "", "item;user;time\nb;u;2\n", "c;u;3\n", "user,item\nu,d\n"]
    outcome = read(*(written(tmp_path / f"{n}.csv", text) for n, text in enumerate(contents)))
    assert (outcome.items, outcome.kinds) == (["a", "b"], ["no time"])
    assert "3.csv lacks a field" in caplog.text
    assert "4.csv lacks a field" in caplog.text


cells = st.text('ab é,;"\n\r\t', max_size=4)


@given(st.lists(st.tuples(cells, cells, cells), max_size=8), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_is_read_back(scratch, rows, separator):
    out = io.StringIO()
    csv.writer(out, delimiter=separator).writerows([("user", "note", "item"), *rows])
    expected = [(u.strip(), None, [i.strip()]) for u, _, i in rows if u.strip() and i.strip()]
    assert read(written(scratch / "a.csv", out.getvalue())).events == expected


fragments = st.sampled_from([*'a,,"\n\r\0 ', "u,1,a\n", "u,1,a\r\n", '"a"', "\xe9", HEADER, ",,\n"])


@settings(max_examples=200)
@given(st.lists(fragments, max_size=20), st.integers(1, 4), st.sampled_from(["utf-8", "cp1252"]))
def test_any_text_reads_the_same_by_the_fast_path_and_in_any_cuts(scratch, parts, limit, encoding):
    path = written(scratch / "a.csv", (HEADER + "".join(parts)).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CsvReader, "_all_at_once", lambda self, lines: None)
        one_by_one = read(path)
    assert read(path) == read_restarting(path, limit=limit) == one_by_one
