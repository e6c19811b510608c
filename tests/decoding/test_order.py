"""The options under which a record depends on those around it, however the input is cut."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rnpstream
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.table import forgotten
from rnpstream.errors import UsageError
from rnpstream.model.events import TIE_BREAK
from tests.support.reading import Outcome, at, decode, read_restarting, written


def batch_of(decoder, *records, stream="", **envelope):
    values = [json.dumps(record).encode() for record in records]
    return decoder.json_records(values, f"{stream} at {{}}".format, stream=stream, **envelope)


cell = st.sampled_from(["", "a", "b"])


@given(st.lists(st.tuples(cell, cell, cell, cell), max_size=12), st.integers(1, 5))
def test_fill_down_agrees_with_a_plain_loop_across_restarts(rows, size):
    wanted, above = [], ("",)
    for row in rows:
        if row[0] and row[0] == above[0]:
            row = tuple(own or other for own, other in zip(row, above, strict=True))
        above = _, user, item, status = row
        if user and item and status == "a":
            wanted.append((user, None, [item]))

    reading, outcome, saved = Reading(fill_down="key", where=("status=a",)), Outcome(), {}
    names = "key", "user", "item", "status"
    records = [{n: value for n, value in zip(names, row, strict=True) if value} for row in rows]
    for start in range(0, len(rows), size):
        decoder = Decoder(reading)
        decoder.restore(saved)
        outcome.add(batch_of(decoder, *records[start : start + size]))
        saved = json.loads(json.dumps(decoder.save()))
    assert outcome.events == wanted


def test_fill_down_keeps_partitions_apart_and_nothing_of_an_erased_user():
    decoder = Decoder(Reading(fill_down="order", erase_when=("type=forget",)))
    batch_of(decoder, {"order": 1, "user": "ann", "item": "a"}, stream="p0")
    batch_of(decoder, {"order": 1, "user": "bob", "item": "a"}, stream="p1")
    assert list(batch_of(decoder, {"order": 1, "item": "b"}, stream="p0").events.users) == ["ann"]
    assert "bob" not in json.dumps(forgotten(decoder.save(), ["bob"]))
    batch_of(decoder, {"order": 2, "user": "ann", "type": "forget"}, stream="p2")
    assert ("ann" in json.dumps(decoder.save()), "bob" in json.dumps(decoder.save())) == (
        False,
        True,
    )


def test_the_options_work_on_a_frame():
    times = pd.to_datetime(["2024-01-05", None, "2024-01-06"], utc=True)
    frame = pd.DataFrame({"order": [1, 1, 2], "user": ["u", None, "u"], "time": times})
    frame["item"] = ["tea 1", "mug 2;jam 3", "tea 4"]
    found = rnpstream.mine(frame, 1, fill_down="order", item_separator=";", mask=True, min_length=4)
    assert list(map(str, found)) == ['["jam *" "mug *" "tea *"]["tea *"]']


def test_records_are_numbered_on_across_files_and_restarts(tmp_path):
    paths = [written(tmp_path / f"{n}.csv", "item,note\na,\n,skipped\nb,\n") for n in "12"]
    outcome = read_restarting(*paths, limit=2, user="@record")
    assert [user for user, _, _ in outcome.events] == ["1", "3", "4", "6"]


def test_in_kafka_a_record_is_named_by_its_place():
    batch = batch_of(Decoder(Reading(user="@record")), {}, {"item": "a"}, stream="t[0]")
    assert list(batch.events.users) == ["t[0] at 1"]


@pytest.mark.parametrize(
    "values",
    [
        [-3, "-2.5", 0, "0.000001", 9, "10", 2**62, 2**62 + 1, None],
        ["2024-01-05T12:00+02:00", "2024-01-05T11:00Z", "2024-01-05T11:00:00.000000001Z"],
    ],
)
def test_tie_breaks_ascend_with_the_values_whatever_the_batch(values):
    decoder = Decoder(Reading(group="record", tie_break="n"))
    batches = [batch_of(decoder, {"user": "u", "item": "a", "n": value}) for value in values]
    tie_breaks = [int(batch.events.extras[TIE_BREAK][0]) for batch in batches]
    assert tie_breaks == sorted(set(tie_breaks))


def test_a_tie_break_needs_numbers_or_times_and_records_that_stay_apart():
    records = [{"user": "u", "item": "a", "n": value} for value in ("x", 10**19)]
    assert decode(*records, group="record", tie_break="n").kinds == ["unusable tie-break"] * 2
    with pytest.raises(UsageError, match="--group record"):
        Reading(tie_break="n")


def test_erasures_come_in_order_and_need_only_a_user():
    decoder = Decoder(Reading(where=("type=view",), erase_when=("type=forget", "gone=true")))
    batch = batch_of(
        decoder,
        {"user": "bob", "type": "forget"},
        {"user": "ann", "time": 1, "item": "a", "type": "view"},
        {"user": "ann", "time": 2, "item": "a", "type": "view", "gone": True},
        {"type": "forget"},
    )
    assert (batch.erasures, batch.origins.tolist()) == ([(0, "bob", False), (2, "ann", False)], [1])
    assert batch.skipped == {"erasure": 2, "no user": 1}


def test_users_are_marked_by_records_that_give_no_event():
    batch = batch_of(
        Decoder(Reading(where=("type=view",), by=("total>9",))),
        {"user": "ann", "type": "buy", "total": 10},
        {"user": "bob", "type": "view", "item": "a", "total": 9},
    )
    assert (list(batch.marked), list(batch.events.users)) == (["ann"], ["bob"])


def test_binary_keys_stay_distinct():
    keys = [b"\n", b" ", b"\0\0\0\n", b"\0\0\0 ", b"\xff", b" ann "]
    batch = batch_of(Decoder(Reading(user="@key")), *[{"item": "a"}] * 6, keys=keys)
    assert list(batch.events.users) == ["0x0a", "0x20", "0x0000000a", "0x00000020", "0xff", "ann"]


@pytest.mark.parametrize("field", ["@timestamp", "value.@timestamp"])
def test_a_values_own_timestamp_has_a_spelling(field, caplog):
    record = {"user": "u", "item": "a", "@timestamp": "2024-01-05"}
    batch = batch_of(Decoder(Reading(time=field)), record, record, timestamps=[7, 7])
    own = field.startswith("value")
    assert batch.events.times.tolist() == [at("2024-01-05") if own else 7_000_000] * 2
    assert ("'value.@timestamp'" in caplog.text) != own


def test_a_state_from_before_hex_keys_keeps_the_spellings_that_were_distinct():
    fresh, upgraded = Decoder(Reading(user="@key")), Decoder(Reading(user="@key"))
    upgraded.restore({})
    keys = [b"shop\tann", b"\0\7", b"\0\n"]
    new, old = (
        batch_of(d, *[{"item": "a"}] * 3, keys=keys).events.users for d in (fresh, upgraded)
    )
    assert (new, old) == (["shop\tann", "0x0007", "0x000a"], ["shop\tann", "\0\7", "0x000a"])
