import json
import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.decoding import selection
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import MAX_EVENT_ITEMS, MAX_RECORD_BYTES, MAX_TEXT_LENGTH
from rnpstream.decoding.values import one_text_each
from rnpstream.errors import UsageError
from rnpstream.util.times import DAY, SECOND
from tests.support.reading import Outcome, at, decode

GOOD = {"user": "u", "time": 1, "item": "a"}
START = b'{"user":"u","time":1,"item":"a"'

BAD = [
    (START, "invalid JSON: it is cut off"),
    (START + b"}" + START + b"}", "invalid JSON"),
    (b"", "invalid JSON"),
    (b'{"user":"u","time":NaN,"item":"a"}', "no time"),
    (b"[1, 2]", "not a JSON object"),
    (b"null", "not a JSON object"),
    (START + b',"unused":"\xff"}', "invalid UTF-8"),
    (b'{"user":"u","time":1,"item":"\xed\xa0\x80"}', "invalid UTF-8"),
    (b'{"user":"\\ud800 and more","time":1,"item":"a"}', "lone surrogate"),
    (b'{"user":"\\ud800","time":1,"item":"a"}', "lone surrogate"),
    (b'{"user":"u","time":1,"item":"\\ud800"}', "lone surrogate"),
    (b'{"user":"u","time":1,"item":"\\udc00"}', "lone surrogate"),
    (START + b',"unused":' + b"[" * 100_000 + b"]" * 100_000 + b"}", "nested too deeply"),
    (START + b',"unused":"' + b"x" * MAX_RECORD_BYTES + b'"}', "record too large"),
    (b"\0\0\0\0\x07\x02u\x02\x02a", "not JSON: this is Avro or Protobuf"),
    (b"Obj\x01\x04\x14avro.codec", "not JSON: this is Avro"),
    (b"\n\x01u\x10\x01\x1a\x01a", "not JSON: this is binary, perhaps Avro or Protobuf"),
    ({**GOOD, "user": ["u"]}, "wrong type: 'user' holds a list"),
    ({**GOOD, "user": True}, "wrong type"),
    ({**GOOD, "item": {"sku": 1}}, "wrong type: 'item' holds an object"),
    ({**GOOD, "item": ["a", ["b"]]}, "wrong type"),
    ({**GOOD, "time": True}, "wrong type"),
    ({**GOOD, "time": 1e300}, "time out of range"),
    ({"user": "u", "item": "a"}, "no time"),
    ({**GOOD, "user": "u" * (MAX_TEXT_LENGTH + 1)}, "user too long"),
    ({**GOOD, "item": ["a", "a" * (MAX_TEXT_LENGTH + 1)]}, "item too long"),
    ({**GOOD, "item": list(range(MAX_EVENT_ITEMS + 1))}, "too many items"),
]


@pytest.mark.parametrize(("record", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_a_bad_record_is_rejected_alone(record, cause):
    outcome = decode(GOOD, record, GOOD)
    (rejection,) = outcome.rejected
    assert (outcome.origins, rejection.place) == ([0, 2], "1")
    assert rejection.cause.startswith(cause)
    whole = record if isinstance(record, bytes) else json.dumps(record).encode()
    assert rejection.raw == (whole[:1024] if len(whole) > MAX_RECORD_BYTES else whole)


def test_a_record_at_the_limits_is_accepted():
    items = ["a" * MAX_TEXT_LENGTH, *map(str, range(MAX_EVENT_ITEMS - 1))]
    assert decode({**GOOD, "item": items, "wide": [[]] * 500, "text": "[" * 500}).items == items


def test_nan_is_null_as_python_writes_it():
    nan = float("nan")
    outcome = decode({**GOOD, "item": ["NaN", nan], "price": -float("inf")}, {**GOOD, "user": nan})
    assert (outcome.items, outcome.skipped) == (["NaN"], {"no user": 1})


def test_a_stream_that_lacks_a_field_says_so_once_while_it_runs(caplog):
    decoder = Decoder(Reading(user="who.name"))
    for _ in range(50):
        decoder.json_records([b'{"who":{"names":"u"},"item":"a"}'], str)
    (message,) = caplog.messages
    assert "no field 'who.name' for --user (did you mean 'who.names'?)" in message


def test_kafka_keys_timestamps_tombstones_and_the_confluent_prefix():
    values = [None, b'\0\0\0\0\xff{"item":"a"}', *[b'{"item":"b"}'] * 3, None]
    batch = Decoder(Reading(user="@key", time="@timestamp")).json_records(
        values,
        "offset {}".format,
        [b"k", b"k", None, b"\xff", b"k", b"k"],
        [1, 2, 3, 4, -1, 6],
        "t[0]",
    )
    outcome = Outcome().add(batch)
    assert (outcome.events, batch.stream) == (
        [("k", 2_000_000, ["a"]), ("0xff", 4_000_000, ["b"])],
        "t[0]",
    )
    assert outcome.skipped == {"tombstone": 2, "no user": 1}
    assert outcome.kinds == ["no time"]
    assert batch.reject(1, "late").place == "offset 1"


def test_a_stream_that_starts_untimed_stays_so_and_says_so(caplog):
    outcome = decode({"other": 1}, {"user": "u", "item": "a"}, GOOD)
    assert outcome.events == [("u", None, ["a"])] * 2
    assert [each.levelno for each in caplog.records] == [logging.WARNING]


@pytest.mark.parametrize("options", [{"time": "time"}, {"group": DAY}])
def test_one_record_without_a_time_does_not_stop_a_stream_that_needs_them(options):
    outcome = decode({"user": "u", "item": "a"}, GOOD, **options)
    assert (outcome.kinds, outcome.origins) == (["no time"], [1])


def test_a_saved_untimed_input_refuses_a_window():
    decoder = Decoder(Reading())
    decoder.json_records([b'{"user":"u","item":"a"}'], str)
    with pytest.raises(UsageError, match="--window needs times"):
        Decoder(Reading(), "--window").restore(decoder.save())


def test_columns_in_memory_follow_the_same_rules():
    table = {
        "Customer": np.array([7.0, np.nan, 8.0, 9.0, 9.0]),
        "when": ["01/02/2024", "01/02/2024", "13/02/2024", "13/02/2024", "13/02/2024"],
        "sku": [np.array([1, 2]), ["x"], ("y",), ["z"], ["\ud800"]],
        "paid": np.array([True, True, True, False, True]),
    }
    reading = Reading(user="customer", time="when", items=("sku",), where=("paid=true",))
    outcome = Outcome().add(*Decoder(reading).columns(list(table), table.__getitem__, 5))
    assert outcome.events == [
        ("7.0", at("2024-02-01"), ["1", "2"]),
        ("8.0", at("2024-02-13"), ["y"]),
    ]
    assert (outcome.skipped, outcome.kinds) == (
        {"no user": 1, "filtered out": 1},
        ["lone surrogate"],
    )


words = st.sampled_from(["a", " b ", "é", "", "NA", "13/01/2024", "2024-01-05T10:00:00Z", "5"])
scalars = st.none() | st.booleans() | st.integers(-5, 5) | st.floats() | st.integers() | words
keys = st.sampled_from(["user", "time", "item", "items", "User", "e"])
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=6,
)
plain = st.fixed_dictionaries({"user": words, "item": words}, optional={"time": scalars})
objects = plain | st.builds(dict.__or__, plain, st.dictionaries(keys, values, max_size=3))
encoded = objects.map(lambda each: json.dumps(each, ensure_ascii=False).encode())
damaged = st.builds(
    lambda r, n, junk: r[:n] + junk + r[n + 1 :], encoded, st.integers(0, 50), st.binary(max_size=2)
)
readings = st.sampled_from(
    [
        Reading(),
        Reading(time="time", items=("item", "{user}:{e.item}"), where=("items!=a",), group=DAY),
        Reading(time="e[].time", items=("e[].item", "items[].e[]"), where=("e[].user!=a",)),
        Reading(user="e[].user", items=("item", "items"), time_format="%d/%m/%Y"),
    ]
)


@settings(max_examples=150)
@given(st.lists(encoded | damaged | st.binary() | st.none(), max_size=12), readings)
def test_any_bytes_decode_the_same_together_as_one_by_one_with_restarts(records, reading):
    together = Outcome().add(Decoder(reading).json_records(records, str))
    apart, saved = Outcome(), Decoder(reading).save()
    for number, record in enumerate(records):
        decoder = Decoder(reading)
        decoder.restore(json.loads(json.dumps(saved)))
        apart.add(decoder.json_records([record], lambda _, number=number: str(number)))
        saved = decoder.save()
    assert apart == together
    json.dumps([together.events, [r.cause for r in apart.rejected]], ensure_ascii=False).encode()


def naively(record):
    """The rules for one record of simple values, written plainly."""

    def text(value):
        return "" if value is None else str(value).strip()

    items = [*filter(None, map(text, record.get("items", [])))] or [text(record.get("item"))]
    if text(record["user"]) in ("", "NA"):
        return "no user"
    if items == [""]:
        return "no item"
    if record["time"] is None:
        return "no time"
    return text(record["user"]), int(record["time"]) * SECOND, items


simple = st.none() | st.integers() | words
seconds = st.integers(0, 2**32)


@given(
    st.lists(
        st.fixed_dictionaries(
            {"user": simple, "time": st.none() | seconds | seconds.map(str), "item": simple},
            optional={"items": st.lists(simple, max_size=3)},
        )
    )
)
def test_decoding_by_columns_agrees_with_a_plain_reading_of_each_record(records):
    outcome, expected = decode(GOOD, *records), list(map(naively, [GOOD, *records]))
    assert outcome.events == [each for each in expected if isinstance(each, tuple)]
    others = [*outcome.skipped.elements(), *outcome.kinds]
    assert sorted(others) == sorted(each for each in expected if isinstance(each, str))


def test_one_entry_declares_an_extra_column(monkeypatch):
    def texts(field, rows, _):
        return one_text_each(field, rows)

    entry = selection.ExtraField("--shop", lambda _: {"shop": "where.shop"}, texts)
    monkeypatch.setattr(selection, "EXTRAS", [entry])
    # Selections are cached by their options, and no other test has these.
    reading = Reading(group="item", where=("user!=not a customer",))
    shops = ["north", "south", "x" * (MAX_TEXT_LENGTH + 1), None]
    users = ["ann", "not a customer", "bob", "eve"]
    records = [
        json.dumps({"user": user, "items": ["a", "b"], "where": {"shop": shop}}).encode()
        for user, shop in zip(users, shops, strict=True)
    ]
    batch = Decoder(reading).json_records(records, str)
    assert list(batch.events.extras["shop"]) == ["north", "north", "", ""]
    assert [each.cause.partition(":")[0] for each in batch.rejected] == ["shop too long"]
    with pytest.raises(UsageError, match=r"no field 'where' for --shop"):
        Decoder(reading).header(["user", "item"], "the table")
