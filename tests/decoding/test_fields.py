import pytest

from rnpstream.errors import UsageError
from rnpstream.util.times import SECOND
from tests.support.reading import decode

SESSION = {
    "user": "u",
    "time": 9,
    "events": [
        {"ts": 1, "type": "view", "sku": "a"},
        {"ts": 2, "type": "cart", "sku": "b"},
        {"ts": 3, "type": "cart"},
    ],
}


def test_users_and_items_are_trimmed_text_with_their_case():
    outcome = decode(
        {"user": 7, "item": " Tea "},
        {"user": " 7", "item": 7},
        b'{"user": 17850.0, "item": 1.10}',
    )
    assert outcome.events == [("7", None, ["Tea"]), ("7", None, ["7"]), ("17850.0", None, ["1.10"])]


def test_a_record_uses_items_else_item():
    outcome = decode(
        {"user": "u", "item": "a"},
        {"user": "u", "items": ["b", None, "", 3], "item": "unused"},
        {"user": "u", "items": [], "item": ["c"]},
        {"user": "u", "items": "d"},
    )
    assert [items for _, _, items in outcome.events] == [["a"], ["b", "3"], ["c"], ["d"]]


@pytest.mark.parametrize("nobody", [None, "", "  ", "NA", "NULL", "\\N"])
def test_a_record_with_no_user_is_skipped(nobody):
    outcome = decode({"user": "u", "item": "NA"}, {"user": nobody, "item": "b"}, {"item": "c"})
    assert (outcome.items, outcome.skipped) == (["NA"], {"no user": 2})


def test_several_item_fields_make_one_itemset():
    records = [{"user": "u", "a": "x", "b": ["y", "z"]}, {"user": "v", "b": "w"}, {"user": "w"}]
    outcome = decode(*records, items=("a", "b"))
    assert outcome.events == [("u", None, ["x", "y", "z"]), ("v", None, ["w"])]
    assert outcome.skipped == {"no item": 1}


def test_a_template_yields_nothing_where_a_field_is_empty():
    records = [{"user": "u", "t": "view", "p": {"sku": sku}} for sku in (1, "", None, True)]
    outcome = decode(*records, items=("100% {t}:{p.sku}",))
    assert outcome.items == ["100% view:1", "100% view:true"]
    assert outcome.skipped == {"no item": 2}


def test_templates_serve_for_users_and_times_too():
    record = {"host": "h", "pid": 4, "day": "1970-01-02", "hour": "00:01", "item": "a"}
    outcome = decode(record, user="{host}/{pid}", time="{day} {hour}")
    assert outcome.events == [("h/4", 86_460 * SECOND, ["a"])]


@pytest.mark.parametrize("name", ["a.b", "{a}", "a[]", 'say "a"'])
def test_a_column_with_exactly_the_name_wins(name):
    assert decode({"user": "u", name: "flat", "a": {"b": "deep"}}, items=(name,)).items == ["flat"]


def test_keys_match_despite_case_and_padding():
    assert decode({"User ": "u", "TIME": 1, "Item": "a"}).events == [("u", SECOND, ["a"])]


def test_a_list_that_time_walks_gives_an_event_an_element():
    outcome = decode(SESSION, time="events[].ts", items=("{events[].type}:{events[].sku}",))
    assert outcome.events == [("u", SECOND, ["view:a"]), ("u", 2 * SECOND, ["cart:b"])]
    assert outcome.origins == [0, 0]


def test_a_list_that_time_does_not_walk_gives_one_itemset():
    assert decode(SESSION, items=("events[].sku",)).events == [("u", 9 * SECOND, ["a", "b"])]


def test_lists_within_lists():
    orders = [{"t": 1, "who": "x", "lines": [{"sku": "a"}, {"sku": "b"}]}, {"t": 2, "who": "y"}]
    fields = {"user": "orders[].who", "time": "orders[].t"}
    outcome = decode(
        {"shop": "s", "orders": orders}, items=("orders[].lines[].sku", "shop"), **fields
    )
    assert outcome.events == [("x", SECOND, ["a", "b", "s"]), ("y", 2 * SECOND, ["s"])]


def test_one_bad_element_rejects_its_whole_record():
    record = {"user": "u", "events": [{"ts": 1, "sku": "a"}, {"ts": "soon", "sku": "b"}]}
    outcome = decode(record, SESSION, time="events[].ts", items=("events[].sku",))
    assert (outcome.kinds, outcome.origins) == (["unreadable time"], [1, 1])


def test_an_event_has_one_user():
    lines = [[{"user": who, "sku": "a"} for who in whos] for whos in ("uu", "uv")]
    outcome = decode(*({"l": each} for each in lines), user="l[].user", items=("l[].sku",))
    assert (outcome.events, outcome.kinds) == ([("u", None, ["a", "a"])], ["several users"])


@pytest.mark.parametrize(
    ("where", "items"),
    [
        (["type=view"], "a"),
        (["type = view, cart"], "ab"),
        (["type!=view"], "bcd"),
        (["type!=view,cart"], "cd"),
        (["type="], "d"),
        (["type=x,y"], "c"),
        (["type!=view", "paid=true"], "b"),
        (["n=7"], "ab"),
        (["tags=new"], "a"),
    ],
)
def test_where(where, items):
    outcome = decode(
        {"user": "u", "item": "a", "type": "view", "paid": True, "n": 7, "tags": ["old", "new"]},
        {"user": "u", "item": "b", "type": "cart", "paid": True, "n": "7", "tags": []},
        {"user": "u", "item": "c", "type": "x,y", "paid": False},
        {"user": "u", "item": "d"},
        where=tuple(where),
    )
    assert (outcome.items, outcome.skipped) == (list(items), {"filtered out": 4 - len(items)})


@pytest.mark.parametrize("time", ["time", "events[].ts"])
def test_where_picks_among_the_elements_that_give_items(time):
    outcome = decode(SESSION, time=time, items=("events[].sku",), where=("events[].type=cart",))
    assert outcome.items == ["b"]


def test_where_on_another_list_asks_for_any_element():
    records = [SESSION, {**SESSION, "events": []}]
    assert decode(*records, items=("user",), where=("events[].sku=b",)).origins == [0]
    assert decode(*records, items=("user",), where=("events[].sku!=b",)).origins == [1]


def test_a_record_that_is_filtered_out_is_not_at_fault():
    records = [{"user": "u", "time": 1, "p": {"sku": "a"}, "k": 1}, {"user": {}, "p": 3, "k": 2}]
    outcome = decode(*records, items=("p.sku",), where=("k=1",))
    assert (outcome.skipped, outcome.rejected) == ({"filtered out": 1}, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": ("type",)}, "FIELD=VALUE"),
        ({"where": ("=a",)}, "FIELD=VALUE"),
        ({"items": ("{a[].x}{b[].y}",)}, "two different lists"),
        ({"time_format": "%Q"}, "--time-format"),
        ({"time_format": "dd/mm/yyyy"}, "%d/%m/%Y"),
    ],
)
def test_wrong_options_are_refused_before_any_record(options, message):
    with pytest.raises(UsageError, match=message):
        decode(**options)
