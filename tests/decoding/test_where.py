"""Conditions and `--extract`, and the fuzzing of all that users type to name a field."""

from contextlib import suppress
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rnpstream
from rnpstream.decoding.cells import list_in, object_in
from rnpstream.errors import UsageError
from tests.support.reading import decode


def kept(condition, *values, **options):
    records = ({"user": "u", "item": str(n), "f": value} for n, value in enumerate(values))
    return [values[int(n)] for n in decode(*records, where=(condition,), **options).items]


@pytest.mark.parametrize(
    ("condition", "wanted"),
    [("f>2", ["10", "1e3"]), ("f >= 2", [2, "10", "1e3"]), ("f<2", [-1.5]), ("f<=-2", [])],
)
def test_numbers_are_compared_as_numbers(condition, wanted):
    assert kept(condition, -1.5, 2, "10", "1e3", None, "", "many", "nan") == wanted


def test_numbers_may_be_written_as_spreadsheets_show_them():
    large = ["1,234.50", "1.234,5", "1\xa0234", "$1,234,567", "1234,567", "1'234 €"]
    small = ["12,50", "0,500", "1.234", "−2000", "$1.234"]
    assert kept("f>1000", *large, *small, "1,500") == large
    assert kept("f<1000", *large, *small, "1,500") == small


def test_large_numbers_are_compared_exactly():
    assert kept(f"f>{2**63}", 2**63, 2**63 + 1) == [2**63 + 1]


def test_times_are_compared_in_any_spelling_and_in_the_zone():
    values = "2024-01-04T23:30:00Z", "5 Jan 2024", 1704499200, 20240104, "soon"
    assert kept("f>=2024-01-05", *values) == list(values[1:3])
    assert kept("f>=2024-01-05", *values, timezone=ZoneInfo("Europe/Paris")) == list(values[:3])
    assert kept("f<2024-02-01", "02/01/24", "01/02/24", time_format="%d/%m/%y") == ["02/01/24"]


def test_an_expression_may_match_anywhere_and_in_any_element():
    values = "/a.css", "/b", ["/c", "/d.css"], None
    assert kept(r"f~\.css$", *values) == ["/a.css", ["/c", "/d.css"]]
    assert kept("f!~css|x=1", *values) == ["/b", None]


@pytest.mark.parametrize("name", ["size>10", "a~b", "<x>", "a=b"])
def test_a_column_may_have_an_operator_in_its_name(name):
    records = [{"user": "u", "item": value, name: value} for value in "yn"]
    assert decode(*records, where=(f"{name}=y",)).items == ["y"]


def test_a_dotted_key_is_found_though_the_first_record_lacks_it():
    later = [{"log.level": "x", "item": "b"}, {"log": {"level": "x"}, "item": "c"}]
    records = ({"user": "u", **each} for each in [{"item": "a"}, *later])
    assert decode(*records, where=("log.level=x",)).items == ["b", "c"]


def test_a_value_may_start_with_an_operator():
    assert kept("f=>5", ">5", "6") == [">5"]
    assert kept("f!=~", "~", "a") == ["a"]


@pytest.mark.parametrize(
    ("condition", "said"),
    [
        ("f", "takes FIELD=VALUE"),
        ("f>tea", "a number or a time"),
        ("f>=1 pm", "as a time"),
        ("f~(", "missing"),
        (r"f~(a)\1", "backreferences"),
        ("f~(?<=a)b", "Lookaround"),
        ("f~(a{999}){999}", "can't use the expression"),
    ],
)
def test_a_wrong_condition_is_refused_before_any_record(condition, said):
    with pytest.raises(UsageError, match=said):
        decode(where=(condition,))


@pytest.mark.timeout(30)
def test_an_expression_that_would_backtrack_for_ever_does_not():
    text = "a" * 100_000 + "!"
    assert kept("f~^(a+)+$", text, "aa") == ["aa"]
    record = {"user": "u", "f": text}
    assert decode(record, extract=("f=^(?P<item>(a|aa)*)$",)).skipped == {"no item": 1}


def test_groups_become_fields_for_every_option():
    extract = (
        r"line=^(\d+ )?(?P<time>\S+) [(](?P<user>\w+)\) (?P<rest>.*)",
        r"rest=(?P<item>/\w+)",
    )
    lines = "7 5 (ann) GET /é/a?x", "6 (bob) POST /b", "nothing"
    outcome = decode(*({"line": each} for each in lines), extract=extract, where=("rest~^GET",))
    assert outcome.events == [("ann", 5 * 10**9, ["/a"])]


def test_the_first_expression_that_captures_gives_the_value_and_hides_the_column():
    extract = ("m=^in (?P<item>.)|^out (?P<item>.)", "m=(?P<item>.)$")
    records = [{"user": "u", "item": "own", "m": m} for m in ("in a.", "out b.", "c", "")]
    assert decode(*records, extract=extract).items == ["a", "b", "c"]


def test_a_group_is_found_in_each_element_of_a_list():
    record = {"user": "u", "e": [{"url": "/a?1"}, {"url": "/b?2"}]}
    assert decode(record, extract=("e[].url=^(?P<item>[^?]+)",)).items == ["/a", "/b"]


@pytest.mark.parametrize("extract", ["f", "f=(a)", "{f}:{g}=(?P<a>.)", "f=(?P<a>"])
def test_a_wrong_extract_is_refused(extract):
    with pytest.raises(UsageError, match="--extract"):
        decode(extract=(extract,))


PIECES = [
    *"{}|.[]=!~<>,()\\'\" :/-T1eZ@?*\n",
    "[]",
    "user",
    "f",
    "(?P<f>",
    "2024-01-05",
    "\\Q",
    "c(",
]
typed = st.lists(st.sampled_from(PIECES) | st.text(max_size=1), max_size=8).map("".join)
cells = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | typed,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.just("f") | typed, inner, max_size=2)
    ),
    max_leaves=5,
)
names = st.sampled_from(["f", "f[]", "f.f", "f[].f", "{f|user}", "{f[]}:{user}", "@record"]) | typed
conditions = st.builds(
    "{}{}{}".format, names, st.sampled_from(["=", "!=", ">", "<=", "~", "!~"]), st.just("1") | typed
).map(lambda text: (text,))
options = st.fixed_dictionaries(
    {"items": st.lists(names, min_size=1, max_size=2).map(tuple)},
    optional={
        "user": names,
        "time": names,
        "where": conditions,
        "erase_when": conditions,
        "by": conditions,
        "extract": st.builds("{}=(?P<f>.+){}".format, names, st.just("") | typed).map(
            lambda t: (t,)
        ),
        "item_separator": st.sampled_from(", "),
        "fill_down": names,
        "tie_break": names,
        "mask": st.just(True),
        "time_format": st.sampled_from(["days", "excel", "%d/%m/%y"]),
    },
)


@given(options, st.sampled_from(["record", "item"]), st.lists(cells, min_size=1, max_size=4))
def test_any_options_on_any_records_give_events_or_a_usage_error(options, group, values):
    with suppress(UsageError):
        outcome = decode(*({"user": "u", "f": value} for value in values), group=group, **options)
        assert outcome.records == len(values)
        assert all(user and items and all(items) for user, _, items in outcome.events)


@given(typed, typed)
def test_any_cell_is_a_list_an_object_or_neither(start, end):
    for cell in (start, f"[{start}]", f"{{{start}:{end}}}"):
        assert isinstance(list_in(cell), list | None)
        assert isinstance(object_in(cell), dict | None)


def test_a_typed_time_is_compared_in_its_own_zone():
    seen = pd.to_datetime(["2024-01-05 23:00+09:00", "2024-01-06 01:00+09:00"])
    frame = pd.DataFrame({"user": "u", "item": ["a", "b"], "seen": seen})
    [found] = rnpstream.mine(frame, 1, where="seen>=2024-01-06", timezone="Asia/Tokyo")
    assert found.itemsets == (("b",),)
