"""CSV and JSON that depart from the usual layouts, and a sequence a line."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.decoding.result import MAX_RECORD_BYTES
from rnpstream.errors import UsageError
from rnpstream.sources.files import bytestream
from rnpstream.sources.formats.json import _has_large_object
from tests.support.reading import read, read_restarting, written

NUMBERED = {"no_header": True, "user": "1", "items": ("2",)}
TABLES = {
    "no header": ("1,2\nv,b\n", NUMBERED, ["2", "b"]),
    "notes and no header": ("# user item\n\nu a\nv b\n", NUMBERED, ["a", "b"]),
    "tabs beat commas": ("u\ta,b,c\nv\td,e,f\n", NUMBERED, ["a,b,c", "d,e,f"]),
    "commas beat spaces": ("u,a b c\nv,d e f\n", NUMBERED, ["a b c", "d e f"]),
    "ragged": ("u,a\nv\nu,b,c,d\n", NUMBERED | {"items": ("2", "4")}, ["a", "b", "d"]),
    "double colons": ('u::a: b, c::1\nv::"d" e::2\n', NUMBERED, ["a: b, c", '"d" e']),
    "hive": ("u\x01a,b\nv\x01c\n", NUMBERED, ["a,b", "c"]),
    "aligned": ('  user   item\n     u  "a  b"\n    vv\tc \n', {}, ["a  b", "c"]),
    "spaces and an empty cell": ("user note item\nu x a\nv  b\n", {}, ["a", "b"]),
    "a title with the names": ("each user item\nuser,item\nu,a b\n", {}, ["a b"]),
    "given": ('user~|~item\nu~|~"a~|~b"\nv~|~c,d\n', {"delimiter": "~|~"}, ["a~|~b", "c,d"]),
    "given by name": ("user\titem\nu\ta\n", {"delimiter": "tab"}, ["a"]),
    "given by code": ("user\x1fitem\nu\x1fa\n", {"delimiter": "\\x1f"}, ["a"]),
    "row names": ('"user" "item"\n"7" "u" "a"\n"3" "v" "b"\n', {}, ["a", "b"]),
    "bare row names": ("user,item\n1,u,a\n2,u,b\n3,v,c\n", {}, ["a", "b", "c"]),
    "stray quotes": ('user\titem\nu\t"a\nu\tb\nu\t7"\nu\t"c" d\n', {}, ['"a', "b", '7"', '"c" d']),
    "a cell of two lines": ('user\titem\nu\t"a\nb"\n', {}, ["a\nb"]),
    "backslashes": (
        'user,item\nu,"7\\""\nu,"a\\", b"\nu,"c:\\"\nu,"\\"d\\" \\\\"\n',
        {},
        ['7"', 'a", b', "c:\\", '"d" \\'],
    ),
}


@pytest.mark.parametrize("how", TABLES)
def test_tables_as_programs_write_them(tmp_path, caplog, how):
    content, options, items = TABLES[how]
    outcome = read(path := written(tmp_path / "a", content), **options)
    assert (outcome.items, outcome.rejected, caplog.text) == (items, [], "")
    assert read_restarting(path, limit=1, **options) == outcome


@pytest.mark.parametrize(
    "content", ["user,item\nu,a,b\nv,c,d\nw,e,f\n", "user item n\nu a 1\nv 2\n"]
)
def test_rows_that_would_shift_the_columns_are_rejected(tmp_path, content):
    assert set(read(written(tmp_path / "a", content)).kinds) == {"wrong number of fields"}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("7,tea,2024-01-05\n8,mug,2024-01-06\n", {}, "give --no-header"),
        ("who^what\nu^a\n", {}, "give --delimiter"),
        ("INFO up\nWARN disk is full\nINFO going down\n", {}, "--format text"),
        ("who what\nu a\n", {}, r"The fields are 'who', 'what'\.$"),
        ("user,item\n", {"delimiter": '"'}, "--delimiter can't"),
    ],
)
def test_an_error_says_what_to_try(tmp_path, content, options, message):
    with pytest.raises(UsageError, match=message):
        read(written(tmp_path / "a", content), **options)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("1,2,70\n1,3,80\n", {"user": "1", "items": ("2",)}, "--no-header"),
        ('user,item\nu,"a\nu,b\nu,7"\n', {}, "look like rows of their own"),
        ("1 2 3\n4 5\n", {"format": "spmf"}, "--format lines"),
        ('{"user":{"4":"u"},"item":{"4":"a"}}\n', {}, "orient='records'"),
        ('{"columns":["user","item"],"data":[["u","a"]]}', {}, "orient='records'"),
        ('{"user":1,"item":1}\n{"user":1,"item":2}{"user":1,"item":3}\n', {}, "--format json"),
    ],
)
def test_an_uncertain_layout_is_pointed_out(tmp_path, caplog, content, options, warning):
    read(written(tmp_path / "a", content), **options)
    assert caplog.text.count(warning) == 1


def test_utilities_are_not_part_of_an_spmf_item(tmp_path, caplog):
    assert read(written(tmp_path / "a", "1[5] 2[1] -1 1[3] -1 -2 SUtility:9\n")).items == [*"121"]
    assert "utilities" in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "steps"),
    [
        ("% note\na  #b -1 \n\nc\n", {}, ["1a", "1#b", "1-1", "2c"]),
        ("a b > c+d >\n", {"delimiter": ">", "item_separator": "+"}, ["1a b", "1cd"]),
        ("a 12 NA\n", {"mask": True, "missing": ("NA",)}, ["1a", "1*"]),
    ],
)
def test_a_sequence_a_line(tmp_path, content, options, steps):
    outcome = read(written(tmp_path / "a", content), format="lines", **options)
    assert [user + "".join(items) for user, _, items in outcome.events] == steps


@pytest.mark.parametrize("between", ["", " ", ",", ",\n"])
def test_objects_end_to_end(tmp_path, between):
    content = between.join(json.dumps({"user": "u", "item": item}) for item in ["}{", "b", "c"])
    outcome = read(path := written(tmp_path / "a", content))
    assert (outcome.items, read_restarting(path, limit=1)) == (["}{", "b", "c"], outcome)


WRAPPED = {"user": "hits.hits[].u", "items": ("hits.hits[].i",)}


@pytest.mark.parametrize("indent", [None, 1])
def test_a_wrapper_may_be_of_any_size_but_its_elements_may_not(tmp_path, indent):
    sizes = [MAX_RECORD_BYTES // 2] * 3 + [MAX_RECORD_BYTES, 0]
    hits = [{"u": "u", "i": n, "pad": "x" * size} for n, size in enumerate(sizes)]
    path = written(tmp_path / "a", json.dumps({"n": 5, "hits": {"hits": hits}}, indent=indent))
    outcome = read(path, **WRAPPED)
    assert (outcome.items, outcome.kinds) == (list("0124"), ["record too large"])
    assert outcome.rejected[0].place == f"{path}, record 4"
    assert read_restarting(path, limit=2, **WRAPPED) == outcome
    assert read(path).skipped == {"no user": 4}  # so that the error can list the fields


def test_a_large_first_line_of_json_lines_is_no_wrapper(tmp_path):
    events = [{"i": "x" * 1000}] * 1100
    lines = [json.dumps({"e": each, "user": "u"}) for each in (events, [{"i": "a"}])]
    outcome = read(written(tmp_path / "a", "\n".join(lines)), items=("e[].i",))
    assert (outcome.items, outcome.kinds) == (["a"], ["record too large"])


texts = st.text('a"\\[]{},:', min_size=1, max_size=4)
elements = st.lists(st.fixed_dictionaries({"u": st.just("u"), "i": texts}), max_size=3)


def has_object_over_10_bytes(blocks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rnpstream.sources.formats.json.MAX_RECORD_BYTES", 10)
        return _has_large_object(blocks)


@settings(max_examples=40)
@given(st.lists(st.tuples(elements, elements), min_size=1, max_size=3), st.integers(3, 40))
def test_wrappers_are_cut_at_their_list_alone_wherever_blocks_end(scratch, lists, block):
    wrappers = [
        {
            "a": [{"hits": other}],
            "hits": {"b": other, "hits": own, "c": [other]},
            "d": {"hits": other},
        }
        for own, other in lists
    ]
    path = written(scratch / "a", "\n".join(json.dumps(each, indent=0) for each in wrappers))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bytestream, "BLOCK_BYTES", block)
        patch.setattr("rnpstream.sources.formats.json._has_large_object", has_object_over_10_bytes)
        outcome = read_restarting(path, limit=2, **WRAPPED)
    assert outcome.items == [each["i"] for own, _ in lists for each in own]
    assert outcome.records == len(outcome.items)
