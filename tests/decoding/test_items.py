"""Lists in cells, sequences in records, and the cleaning of names."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.decoding.cells import list_in, object_in
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.values import masked
from rnpstream.model.events import TIE_BREAK
from tests.support.reading import decode


def itemsets(*records, **options):
    outcome = decode(*({"user": "u", **record} for record in records), **options)
    assert outcome.kinds == []
    return [items for _, _, items in outcome.events]


@pytest.mark.parametrize(
    "cell",
    [
        '["green tea", "7"]',
        "['green tea', 7]",
        "['green tea' '7']",
        "[green tea, 7]",
        '{"green tea",7}',
        "{green tea,7,NULL}",
        "('green tea', '7',)",
        'c("green tea", "7")',
        " ['green tea', None, nan, '7'] ",
    ],
)
def test_a_list_in_a_cell_is_read_in_each_tools_spelling(cell):
    assert itemsets({"f": cell}, items=("f[]",)) == [["green tea", "7"]]
    assert itemsets({"f": cell}, items=("f",)) == [[cell.strip()]]


@given(st.recursive(st.text(), st.lists, max_leaves=6).map(lambda value: [value]))
def test_lists_of_any_text_survive_python_and_json(value):
    assert list_in(json.dumps(value)) == value
    assert list_in(repr(value)) == value
    assert object_in(repr({"k": value})) == {"k": value}


@pytest.mark.parametrize("cell", ["tea", "['tea", '{"a": 1}', "[" * 50_000, "['a', 'b]"])
def test_a_cell_that_is_no_list_rejects_its_record(cell):
    assert decode({"user": "u", "f": cell}, items=("f[]",)).kinds == ["wrong type"]


@pytest.mark.parametrize(
    "value",
    [
        {"a": {"b": {"c": "x"}}},
        {"a.b": {"c": "x"}},
        {"a": {"b.c": "x"}},
        {"a": "hidden", "a.b.c": "x"},
        '{"a": {"b.c": "x"}}',
        {"a": "{'b': {'c': 'x'}}"},
    ],
)
def test_a_path_reaches_dotted_keys_and_objects_in_text(value):
    assert itemsets({"f": value}, {"f": "NULL"}, items=("f.a.b.c",)) == [["x"]]


def test_a_choice_takes_the_first_field_that_has_a_value():
    records = [{"b": "x"}, {"a": "y", "b": "x"}, {"a": " ", "b": ["p", "q"]}, {"a": "NULL"}]
    assert itemsets(*records, items=("{a|b}",)) == [["x"], ["y"], ["p", "q"]]
    assert itemsets(*records[:2], items=("is {a|b}",)) == [["is x"], ["is y"]]
    assert itemsets({"a|b": "own", "a": "x"}, items=("{a|b}",)) == [["own"]]


def test_a_faulty_part_of_a_template_rejects_its_record_in_any_company():
    faulty = {"user": "u", "item": "a", "f": {}}
    for others in [], [{"g": 1}]:
        assert decode(faulty, *others, items=("item", "{f}:{g}")).kinds == ["wrong type"]


def test_a_separator_splits_cells_and_the_fields_of_a_template():
    assert itemsets({"item": "a; b;;c"}, item_separator=";") == [["a", "b", "c"]]
    record = {"user": "u", "type": "buy", "skus": "a;b", "sizes": "S;M", "odd": "1;2;3"}
    split = itemsets(record, item_separator=";", items=("{type}:{skus}/{sizes}",))
    assert split == [["buy:a/S", "buy:b/M"]]
    uneven = decode(record, item_separator=";", items=("{skus}{odd}",))
    assert uneven.kinds == ["lists of different lengths"]


@pytest.mark.parametrize(
    ("record", "options", "steps"),
    [
        ({"items": ["a", "a", None, "b"]}, {}, "a a b"),
        ({"items": [["a", "b"], [], "c"]}, {}, "ab c"),
        ({"item": "a > a > b"}, {"item_separator": ">"}, "a a b"),
        ({"items": ["a,b", "c"]}, {"item_separator": ","}, "ab c"),
        ({"s": "[['a', 'b'], ['c']]"}, {"items": ("s[]",)}, "ab c"),
        ({"s": [["a", "b"], ["c"]]}, {"items": ("s[][]",)}, "ab c"),
        ({"e": [{"p": "a"}, {}, {"p": "b"}]}, {"items": ("e[].p",)}, "a b"),
        ({"e": [{"p": "a"}, {"p": "b"}]}, {"items": ("e[].p",), "where": ("e[].p=b",)}, "b"),
        ({"x": "b", "y": "", "z": "a"}, {"items": ("x", "y", "z")}, "b a"),
        ({"e": [{"t": 1, "p": ["a", "b"]}]}, {"items": ("e[].p",), "time": "e[].t"}, "a b"),
    ],
)
def test_group_item_makes_a_step_of_each_item(record, options, steps):
    found = itemsets(record, record, group="item", **options)
    assert " ".join(map("".join, found)) == f"{steps} {steps}"


def test_a_sequence_may_be_longer_than_an_itemset():
    record = {"user": "u", "items": ["a"] * 10_001}
    assert len(decode(record, group="item").events) == 10_001
    assert decode(record).kinds == ["too many items"]


@pytest.mark.parametrize(
    ("line", "template"),
    [
        ("from 192.0.2.1:22 port 4 ssh2", "from *:* port * ssh2"),
        ("blk_-42 took 7.5ms on dn-3", "blk_* took *ms on dn-*"),
        ("id=123e4567-e89b-12d3-a456-426614174000.", "id=*."),
        ("at 0xFF in 9f86d081, a decade", "at * in *, a decade"),
        ("2001:db8::1 ::1 ::ffff:192.0.2.1 2001:db8:0:0:0:0:2:1", "* * * *"),
        ("00:1b:44:11:3a:b7 at 10:30:59", "* at *:*:*"),
        ("std::bad_alloc a::b", "std::bad_alloc a::b"),
        ("/orders/17/lines/2", "/orders/*/lines/*"),
    ],
)
def test_mask(line, template):
    assert masked(line) == template


def test_names_are_cleaned_only_on_request():
    record = {"user": "17.0", "items": ["Cafe\u0301 7", "?", "CAFÉ 7"]}
    assert decode(record).events == [("17.0", None, record["items"])]
    outcome = decode(record, {**record, "user": "?"}, normalize=True, missing=("?",), mask=True)
    assert outcome.events == [("17", None, ["café *", "café *"])]
    assert outcome.skipped == {"no user": 1}


@pytest.mark.parametrize("group", ["time", "item"])
def test_a_choice_goes_on_past_a_list_that_is_empty_or_absent(group):
    records = {"event": "a", "items": []}, {"event": "b"}, {"event": "c", "items": [{"id": "d"}]}
    assert itemsets(*records, items=("{items[].id|event}",), group=group) == [["a"], ["b"], ["d"]]


def test_a_choice_goes_on_past_what_is_said_to_be_missing():
    record = {"id": "undefined", "device": "x", "event": 0, "name": "a"}
    options = {"user": "{id|device}", "items": ("{event|name}",), "missing": ("undefined", "0")}
    assert decode(record, **options).events == [("x", None, ["a"])]


@pytest.mark.parametrize("value", ["2024-01-05T14:30:00.5+01:00", "1,024", "-12,345,678.9"])
def test_a_time_or_a_grouped_number_is_masked_whole(value):
    assert masked(f"at {value}, ok") == "at *, ok"


@pytest.mark.parametrize("values", [("25/01/2024 10:05", "25/01/2024 09:01"), ("10:05", "9:01")])
def test_a_tie_break_reads_dates_as_the_times_are_read_and_times_of_day(values):
    lines = [b'{"user":1,"time":"25/01/2024","item":1,"n":"%s"}' % v.encode() for v in values]
    later, earlier = (
        Decoder(Reading(tie_break="n", group="record"))
        .json_records(lines, str)
        .events.extras[TIE_BREAK]
    )
    assert later > earlier
